"""Many noisy paths, and their statistics."""

import datetime as dt
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.analysis import reference_state
from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import as_tables
from fracocp.dynamics.dates import as_times, days
from fracocp.dynamics.expressions import lags_in
from fracocp.dynamics.models import Law, Model
from fracocp.dynamics.parallel import mapped
from fracocp.dynamics.plotting import Line, draw_lines, drawn, moves, time_table
from fracocp.dynamics.reproduction import SteadyStates, VectorField
from fracocp.dynamics.rules import SCHEMES, locate
from fracocp.dynamics.simulation import (
    MAX_EVEN_STEPS,
    Measure,
    check_steps,
    distance,
    solve_to_tolerance,
    with_switches_located,
    without_depletion,
)
from fracocp.dynamics.stepping import Breakdown, System, rolled_out, run_explicit, stable_steps
from fracocp.dynamics.validation import INTERNAL, InputError, checks_arguments, positive, whole

from .euler_maruyama import Paths, Sampler, floored_states, run_paths

MAX_PATHS = 1_000_000
MAX_STORED = 150_000_000
_BATCH, _MOST_BY_DEFAULT = 2048, 32_000


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Paths of a noisy model at `times`. `status` is "simulated", "inaccurate" or "failed"; `message` says why.

    `error` is the largest standard error of a state's mean, against that state's size. `step_error` is what the
    `steps` cost the model without noise. `at_zero` has the share of paths on which each state was held at zero.
    """

    model: Model = field(repr=False)
    status: str
    message: str
    error: float
    step_error: float
    steps: int
    times: FloatArray = field(repr=False)
    at_zero: Mapping[str, float]
    warnings: tuple[str, ...]
    values: FloatArray = field(repr=False, metadata=INTERNAL)
    measures: FloatArray = field(repr=False, metadata=INTERNAL)

    def paths(self, name: str) -> FloatArray:
        """A state or a control, with one row a path and one column a time. Several groups are added up."""
        model = self.model.compiled
        groups = model.groups("ensemble", name, [*model.compartments, *model.inputs], "a state or a control")
        rows = [self._rows[group] for group in groups]
        return (self.values[:, rows].sum(axis=1) if rows[1:] else self.values[:, rows[0]]).T

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: k for k, name in enumerate((*self.model.states, *self.model.compiled.controls))}

    def mean(self, name: str) -> FloatArray:
        """The mean over the paths, by time."""
        return self.paths(name).mean(axis=0)

    def sd(self, name: str) -> FloatArray:
        """The standard deviation over the paths, by time."""
        return self.paths(name).std(axis=0, ddof=1)

    def quantile(self, name: str, share: ArrayLike) -> FloatArray:
        """The quantile at a `share` from 0 to 1, or at each of several, by time."""
        return np.quantile(self.paths(name), np.asarray(share, dtype=float), axis=0)

    def mean_error(self, name: str) -> FloatArray:
        """The Monte Carlo standard error of the mean."""
        return self.sd(name) / math.sqrt(self.values.shape[2])

    def sd_error(self, name: str) -> FloatArray:
        """The Monte Carlo standard error of the standard deviation."""
        squares = (self.paths(name) - self.mean(name)) ** 2
        return squares.std(axis=0) / math.sqrt(len(squares)) / (2 * self.sd(name)).clip(1e-300)

    def quantile_error(self, name: str, share: ArrayLike) -> FloatArray:
        """Half the span of the order statistics one binomial standard deviation either side."""
        shares = np.asarray(share, dtype=float)
        spread = np.sqrt(shares * (1 - shares) / self.values.shape[2])
        return (
            self.quantile(name, (shares + spread).clip(0, 1)) - self.quantile(name, (shares - spread).clip(0, 1))
        ) / 2

    def to_dataframe(self) -> Any:
        """A pandas table of the means, with a column for each state and control, indexed by time."""
        return time_table(self.times, {name: self.mean(name) for name in self._rows}, self.model.start)

    def plot(self) -> Any:
        """A Matplotlib figure with the mean of each state and control, in a band that holds 90% of the paths."""
        names, model = drawn_names([self]), self.model
        return drawn(lambda figure: draw_lines(figure, names, [mean_line(self)], None, model.start, None, model.titles))


def drawn_names(ensembles: Sequence[Ensemble]) -> list[str]:
    """The states, and the controls that change."""
    model = ensembles[0].model.compiled
    return [*model.compartments, *(name for name in model.inputs if any(moves(one.mean(name)) for one in ensembles))]


def mean_line(paths: Ensemble, label: str = "", position: int = 0) -> Line:
    return Line(label, position, paths.times, paths.mean, lambda name: paths.quantile(name, [0.05, 0.95]))


class EnsembleError(RuntimeError):
    """Some paths blew up or could not be followed. `ensemble` holds what was computed."""

    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        self.ensemble = ensemble

    def __str__(self) -> str:
        return self.ensemble.message


def with_equilibrium_values(model: Model) -> Model:
    """The model with the equilibrium that its noise calls S_star, ... filled in."""
    compiled = model.compiled
    used = {name for source in compiled.noise for _, size, _ in source.loadings for name in size.names}
    if not (wanted := sorted(used & compiled.stars.keys())):
        return model
    rhs = VectorField(compiled)
    state = reference_state(SteadyStates(rhs))
    for star in wanted:
        if state is None or compiled.members[compiled.stars[star]][0] not in rhs.states:
            raise InputError(
                "model.noise", f'uses "{star}", but that state has no equilibrium. Give it as a parameter.'
            )
    assert state is not None
    values = as_tables(compiled, rhs.whole(state))
    return model.replace(parameters={star: values[compiled.stars[star]] for star in wanted})


def _on_steps(times: FloatArray, steps: int) -> bool:
    """Whether these shares of the horizon all fall on steps."""
    return bool((np.abs(times * steps - np.round(times * steps)) < 1e-6).all())


def _stepping(system: System, steps: int | None, times: FloatArray) -> tuple[int, float, str, FloatArray]:
    """The steps, their error without noise, what is wrong with them, and the states without noise."""
    scheme = SCHEMES["euler"]
    try:
        system = with_switches_located(system, 1e-4)[0]
        reference = solve_to_tolerance(system, 1e-4).path
    except Breakdown as breakdown:
        return steps or 1000, math.nan, f"Without noise the model fails: {breakdown}", system.start[None]
    needed = stable_steps(scheme, reference)
    count = steps or 1000
    shares = np.concatenate([times, system.events.jumps]) / system.horizon
    while True:
        fitted = steps or next((n for n in range(count, 2 * count) if _on_steps(shares[:500], n)), count)
        error = float(np.nan_to_num(distance(run_explicit(system, scheme, fitted), reference), nan=np.inf))
        if steps or count >= _MOST_BY_DEFAULT or (error < 0.01 and count > 4 * needed):
            break
        count *= 2
    more = (
        f"above {float(f'{needed:.2g}'):,.0f}"
        if fitted < needed < MAX_EVEN_STEPS
        else "higher, or slow the fastest rates"
    )
    unstable = error > 100 or (error > 0.05 and fitted < needed)
    trouble = f"Euler-Maruyama is unstable with {fitted:,} steps. Set solver.steps {more}." if unstable else ""
    return fitted, error, trouble, reference.states_at(np.linspace(0, system.horizon, 50))


def check_size(model: Model, paths: int, seed: int, times: int) -> None:
    whole("ensemble.seed", seed, 0, 2**63 - 1)
    stored = whole("ensemble.paths", paths, 2, MAX_PATHS) * times * (len(model.states) + len(model.compiled.controls))
    if stored > MAX_STORED:
        raise InputError(
            "ensemble.paths",
            f"needs {stored:,} stored values, above the limit of {MAX_STORED:,}. Take fewer paths or report times.",
        )


def _mean_error(states: FloatArray) -> float:
    """The largest standard error of a mean against its state's size, from values by time, state and path."""
    with np.errstate(all="ignore"):
        errors = [
            one.std(axis=1, ddof=1).max() / np.abs(one).mean(axis=1).max().clip(1e-300)
            for one in states.transpose(1, 0, 2)
        ]
    return float(np.max(errors)) / math.sqrt(states.shape[2])


def _runaway(model: Model, values: FloatArray) -> str:
    """Why the means say little, if a few paths that have blown up make most of a large Monte Carlo error."""
    count = values.shape[2]
    few = -(-count // 100)
    for k, name in enumerate(model.states if count >= 10 else ()):
        if _mean_error(values[:, k : k + 1]) <= 0.1:
            continue
        with np.errstate(all="ignore"):
            worst = values[values[:, k].std(axis=1).argmax(), k]
            gaps = np.abs(worst - np.median(worst))
            squares = np.sort(gaps / gaps.max()) ** 2
        if squares[-few:].sum() > (0.6 if count >= 100 else 0.95) * squares.sum():
            return (
                f"A few of the {count:,} paths blow up and rule the means: on one, {name} reaches "
                f"{worst[gaps.argmax()]:.3g} when its median is {np.median(worst):.3g}. Go by the quantiles, or "
                "check the noise."
            )
    return ""


def _path_warnings(model: Model, found: Paths, at_zero: Mapping[str, float]) -> Iterator[str]:
    for name, share in at_zero.items():
        yield f"{name} stepped below zero on {share:.1%} of the paths, and counted as zero while it was there."
    if found.rooted.any():
        yield f"On {found.rooted.mean():.1%} of the paths the root of a negative number was taken as zero."
    for k, name in enumerate(model.states if model.infected else ()):
        if share := (found.values[:, k] < 0).any(axis=0).mean():
            yield f"{name} is negative on {share:.1%} of the paths, which the equations may not be meant for."


def _sampled(job: Sampler, paths: int, step_error: float, executor: Executor | None) -> Ensemble:
    """At the job's kept steps."""
    size = min(_BATCH, max(_BATCH * 100 // len(job.model.states), 16)) if job.model.strata else _BATCH
    counts = [min(size, paths - first) for first in range(0, paths, size)]
    found = Paths.joined(mapped(executor, partial(run_paths, job), range(len(counts)), counts))
    model, times, message = job.model, job.kept * job.horizon / job.steps, ""
    if lost := int(np.isfinite(found.lost_at).sum()):
        message = (
            f"{lost:,} of {paths:,} paths blow up or become undefined, "
            f"the first at t = {found.lost_at.min():.4g}. Raise solver.steps, or check the noise."
        )
        found.values[times >= found.lost_at.min()] = np.nan
    at_zero = {name: float(one.mean()) for name, one in zip(model.states, found.touched, strict=True) if one.any()}
    warnings, error = (
        list(itertools.islice(_path_warnings(model, found, at_zero), 6 if model.strata else None)),
        _mean_error(found.values[:, : len(model.states)]),
    )
    if step_error > 0.02:
        warnings.append(
            f"With {job.steps:,} steps even the model without noise is off by {step_error:.1%}. Raise solver.steps."
        )
    runaway = "" if message else _runaway(model, found.values)
    if error > 0.1 and not runaway:
        warnings.append(f"The means are uncertain by up to {error:.0%}. Take more paths, or look at the quantiles.")
    verdict = "failed" if message else "inaccurate" if runaway else "simulated", message or runaway, error, step_error
    return Ensemble(model, *verdict, job.steps, times, at_zero, tuple(warnings), found.values, found.measures)


def run_ensemble(
    model: Model,
    horizon: float,
    laws: Mapping[str, Law],
    measures: Sequence[Measure] = (),
    *,
    paths: int,
    seed: int,
    steps: int | None,
    times: ArrayLike | None,
    executor: Executor | None,
) -> Ensemble:
    wanted = (
        np.linspace(0, horizon, 201) if times is None else np.atleast_1d(as_times("time.report", times, model.start))
    )
    check_size(model, paths, seed, len(wanted))
    locate(np.array([0, horizon]), wanted)
    check_steps(steps, len(model.states))
    model = with_equilibrium_values(model)
    system = without_depletion(System(model, horizon, laws), 1e-6)
    read = [*system.compiled.expressions, *system.written, *(one.expression for one in measures)]
    if other := system.compiled.other_memory or "a delay" * bool(system.form.lags or lags_in(read, system.definitions)):
        raise InputError("ensemble", f"cannot go with {other}: paths are only drawn for Caputo equations. Remove one.")
    laws = system.laws | rolled_out(system)
    steps, step_error, trouble, states = _stepping(system, steps, wanted)
    if trouble:
        values = np.full((len(wanted), len(model.states) + len(model.compiled.controls), 2), np.nan)
        totals = np.full((len(measures), 2), np.nan)
        return Ensemble(model, "failed", trouble, math.nan, step_error, steps, wanted, {}, (), values, totals)
    kept, slots = np.unique(np.round(wanted / horizon * steps).astype(int), return_inverse=True)
    job = Sampler(model, horizon, laws, steps, kept, measures, floored_states(system, states), seed)
    found = _sampled(job, paths, step_error, executor)
    if not np.array_equal(slots, np.arange(len(kept))):
        found = replace(found, times=found.times[slots], values=found.values[slots])
    if times is None:
        return found
    between = f"Some report times fall between the {steps:,} steps, and take the values of the nearest."
    warnings = found.warnings if _on_steps(wanted / horizon, steps) else (*found.warnings, between)
    return replace(found, times=wanted, warnings=warnings)


@checks_arguments
def ensemble(
    model: Model,
    horizon: float | dt.date,
    controls: Mapping[str, Law] | None = None,
    *,
    paths: int = 1000,
    seed: int = 0,
    steps: int | None = None,
    times: ArrayLike | None = None,
    executor: Executor | None = None,
    check: bool = True,
) -> Ensemble:
    """Simulate the model with its noise (Itô). Controls are as in `simulate`; a feedback rule sees each path's states.

    By default there are 1,000 `steps`, or more if the model without noise needs them, and 201 `times`.
    Raises `EnsembleError` if the paths cannot be trusted, unless `check` is false.
    """
    end = positive("time.horizon", days("time.horizon", horizon, model.start))
    found = run_ensemble(
        model, end, controls or {}, paths=paths, seed=seed, steps=steps, times=times, executor=executor
    )
    if check and found.status != "simulated":
        raise EnsembleError(found)
    return found
