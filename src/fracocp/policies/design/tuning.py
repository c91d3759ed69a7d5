"""The best values of the free numbers in a fixed rule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import parse, substituted
from fracocp.dynamics.models import Law, Model, Priority, Trigger
from fracocp.dynamics.validation import InputError, Range, checked_range, checks_arguments
from fracocp.ocp.problem import Problem, evaluate_functional
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import Evaluation, Policy, Trial, require_trusted

MAX_TUNED = 12


@dataclass(frozen=True)
class Tuned:
    """The best `values` that were found in `simulations` runs, the `policy` with them filled in, and how it does."""

    values: Mapping[str, float]
    policy: Policy
    evaluation: Evaluation
    simulations: int


def filled(model: Model, policy: Policy, values: Mapping[str, float], entry: str) -> dict[str, Law]:
    texts = {name: f"({value!r})" for name, value in values.items()}
    used = set()

    def put(law: Law | None, place: str) -> Law | None:
        if isinstance(law, Trigger | Priority):
            return type(law)(**{key: put(part, f"{place}.{key}") for key, part in vars(law).items()})  # type: ignore[arg-type]
        if (
            not isinstance(law, str)
            or not values.keys() & (expression := parse(model.compiled.undated(law, place), place)).names
        ):
            return law
        used.update(expression.names)
        return values[law.strip()] if law.strip() in values else substituted(expression.tree, texts)

    found = {name: put(law, f"{entry}.{name}") for name, law in policy.items()}
    for name in values.keys() - used:
        raise InputError(entry, f'does not use "{name}", which is to be tuned. Use it, or remove it.')
    return found  # type: ignore[return-value]


def middle(problem: Problem, ranges: Mapping[str, Range], entry: str) -> dict[str, float]:
    """Checks the ranges, and returns a point within them."""
    if not 1 <= len(ranges) <= MAX_TUNED or not problem.compiled.has_objective:
        raise InputError(entry, f"needs an objective, and from 1 to {MAX_TUNED} numbers to tune.")
    for name in ranges.keys() & problem.model.compiled.names.keys():
        raise InputError(
            f"{entry}.{name}", "is already a name of the model. Give the number to be tuned a name of its own."
        )
    ends = {name: checked_range(f"{entry}.{name}", pair) for name, pair in ranges.items()}
    return {name: low + (high - low) * (0.5 - 0.01 * k) for k, (name, (low, high)) in enumerate(ends.items())}


def tune_policy(template: Trial, policy: Policy, ranges: Mapping[str, Range], options: SolverOptions) -> Tuned:
    """`template` is the trial of the policy at any values."""
    from scipy.stats import qmc

    if template.optimises:
        raise InputError(template.entry, 'has an "optimal" control. Tune a policy whose controls all follow rules.')
    lower, upper = np.array(list(ranges.values()), dtype=float).T
    functionals = template.problem.compiled.functionals
    seen: dict[tuple[float, ...], FloatArray] = {}

    def trial_at(shares: FloatArray) -> tuple[dict[str, float], Trial]:
        values = dict(zip(ranges, (lower + (upper - lower) * np.clip(shares, 0, 1)).tolist(), strict=True))
        return values, replace(template, policy=filled(template.problem.model, policy, values, template.entry))

    def measure(shares: FloatArray) -> FloatArray:
        """The objective, and how far each limit is exceeded."""
        if (key := tuple(shares.tolist())) not in seen:
            seen[key] = np.full(len(functionals), np.inf)
            try:
                trial = trial_at(shares)[1]
                course = trial.simulate(options, trial.horizon, trial.laws())
            except InputError:  # such as a trigger whose levels meet
                return seen[key]
            if course.status == "simulated" and course.dense:
                cost, *limits = (
                    evaluate_functional(course.dense, functional, options.tolerance / 10) for functional in functionals
                )
                seen[key] = np.nan_to_num([cost.value, *(one.excess for one in limits)], nan=np.inf, posinf=np.inf)
        return seen[key]

    def rank(key: tuple[float, ...]) -> tuple[float, float]:
        return float(np.maximum(seen[key][1:] - 3 * options.tolerance, 0).sum()), float(seen[key][0])

    for shares in qmc.Sobol(len(ranges), seed=options.seed).random_base2(math.ceil(math.log2(16 * len(ranges)))):
        measure(shares)
    for start in sorted(seen, key=rank)[:2]:
        scale = abs(seen[start][0]) or 1.0
        limits = (
            [optimize.NonlinearConstraint(lambda x: measure(x)[1:].clip(None, 1e3), -np.inf, 0)]
            if len(functionals) > 1
            else []
        )
        settings = {"initial_tr_radius": 0.1, "final_tr_radius": 1e-5, "maxfev": 60 * len(ranges) + 40}
        if math.isfinite(scale):
            bounds = [(0, 1)] * len(ranges)
            optimize.minimize(
                lambda x, s=scale: min(measure(x)[0] / s, 1e3),
                start,
                method="COBYQA",
                bounds=bounds,
                constraints=limits,
                options=settings,
            )
    values, trial = trial_at(np.array(min(seen, key=rank)))
    return Tuned(values, trial.policy, trial.without_noise(options), len(seen))


@checks_arguments
def tune(
    problem: Problem, policy: Policy, ranges: Mapping[str, Range], *, tolerance: float = 1e-6, seed: int = 0
) -> Tuned:
    """Minimise the objective, within the constraints if it can be done, over names that a policy's rules use.

    `ranges` maps each such name to (lower, upper). A scan of that box is followed by a local search, without noise.
    """
    template = Trial(problem, filled(problem.model, policy, middle(problem, ranges, "tuning"), "policy"))
    found = tune_policy(template, policy, ranges, SolverOptions(tolerance, seed=seed))
    require_trusted(found.evaluation)
    return found
