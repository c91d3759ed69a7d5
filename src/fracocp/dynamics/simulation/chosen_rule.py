"""A chosen rule's own solution. Its error is measured against the default method, not estimated from the rule."""

import math
from dataclasses import replace

import numpy as np

from fracocp.dynamics.rules import RULES, SCHEMES, merged, subdivided
from fracocp.dynamics.stepping import (
    Breakdown,
    DenseOutput,
    System,
    march,
    march_evenly,
    new_times,
    run_explicit,
    stable_steps,
)
from fracocp.dynamics.validation import InputError

from .error_control import Estimate, relative, solve_to_tolerance
from .settings import Settings

_MOST_IMPLICIT, _MOST_EXPLICIT = 20_000, 256_000
"""Where refinement gives up."""


def distance(path: DenseOutput, reference: DenseOutput) -> float:
    """The largest difference between two solutions, at the first one's mesh points and midpoints."""
    halves = np.unique(np.r_[: min(2 * len(path.widths), 50), np.linspace(0, 2 * len(path.widths), 1001).astype(int)])
    times = np.interp(halves / 2, np.arange(len(path.mesh)), path.mesh)
    times = times[times <= reference.mesh[-1]]
    with np.errstate(all="ignore"):
        return relative(path.states_at(times) - reference.states_at(times), reference.model_sizes)


def _explicit(system: System, name: str, steps: int, reference: Estimate) -> Estimate:
    scheme = SCHEMES[name]
    path = run_explicit(system, scheme, steps)
    finite = np.isfinite(path.states[:, -1]).all(axis=1)
    error = distance(path, reference.path) + reference.error if finite.all() else math.inf
    needed = stable_steps(scheme, reference.path) if error > 0.05 else 0
    if finite.all() and (steps >= needed and error < 100):
        return Estimate(path, error)
    wild = ~(np.abs(path.states[:, -1]) <= 2 * reference.path.sizes).all(axis=1)
    last = int(wild.argmax()) if wild.any() else steps
    more = f"more than {float(f'{needed:.2g}'):,.0f} steps" if steps < needed < 1e12 else "more steps"
    fault = "is unstable" if steps < needed or finite.all() else "is unstable or leaves the equations' domain"
    message = (
        f'The explicit rule "{name}" {fault} with {steps:,} '
        f"steps{f', from t = {path.mesh[last]:.4g}' if last < steps else ''}. "
        f'Take {more}, or use an implicit rule: "{scheme.implicit}" or "gauss".'
    )
    parts = {key: getattr(path, key)[:last] for key in ("states", "rates", "inputs")}
    raise Breakdown(message, replace(path, mesh=path.mesh[: last + 1], **parts) if last else None)


def _compared(path: DenseOutput, reference: Estimate) -> Estimate:
    return Estimate(path, distance(path, reference.path) + reference.error)


def by_rule(system: System, settings: Settings) -> Estimate:
    """On `steps` even steps, or else refined to the tolerance."""
    name, steps, tolerance = settings.rule, settings.steps, settings.tolerance
    form = system.form
    explicit = name in SCHEMES and form.integrals_only
    if not explicit and name not in RULES:
        raise InputError(
            "solver.rule",
            f'is "{name}", which is only defined for Caputo equations without a delay. Use one of: {", ".join(RULES)}.',
        )
    precise = steps is None or name == "gauss" or steps > 2000
    reference = solve_to_tolerance(system, max(tolerance / 10, 1e-12) if precise else tolerance)
    if steps is not None:
        if explicit:
            return _explicit(system, name, steps, reference)
        if not system.holds and form.integrals_only:
            return _compared(march_evenly(system, RULES[name], steps), reference)
        mesh = merged(np.linspace(0, system.horizon, steps + 1), *system.holds.values())
        mesh = merged(mesh, new_times(form.delays, mesh, system.horizon))
        return _compared(march(system, RULES[name], mesh), reference)
    if explicit:
        most = _MOST_EXPLICIT
        count = int(min(max(1000, 2 * stable_steps(SCHEMES[name], reference.path)), most))
    else:
        count = 2
        most = max(_MOST_IMPLICIT // len(reference.path.widths), 2)
    power = len(SCHEMES[name].rule.nodes if explicit else RULES[name].nodes)
    while True:
        if explicit:
            found = _explicit(system, name, count, reference)
        else:
            found = _compared(march(system, RULES[name], subdivided(reference.path.mesh, count)), reference)
        if found.error <= tolerance or count == most:
            return found
        count = min(int(1.3 * count * (found.error / tolerance) ** (1 / power)) + 1, most)
