"""One schedule for all the values that uncertain inputs may have."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule, with_values
from fracocp.dynamics.simulation import SimulationError
from fracocp.dynamics.validation import InputError, checks_arguments, finite, whole
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions, solve_robust, solve_with, tail_mean
from fracocp.ocp.stopwatch import stopwatch
from fracocp.policies.evaluation import OPTIMAL, Trial
from fracocp.policies.uncertainty import Uncertainty, check_uncertainty, propagate


@dataclass(frozen=True)
class Performance:
    """A schedule's objective over fresh samples: its mean, that mean's standard error, and the mean of the worst tail.

    `broken` is the share of samples in which it breaks a constraint.
    """

    mean: float
    mean_error: float
    tail_mean: float
    broken: float
    values: FloatArray


@dataclass(frozen=True)
class Robust:
    """`value` is what the `schedules` minimise over the design's samples. `nominal` plans for the model as given."""

    status: str
    message: str
    schedules: Mapping[str, Schedule]
    value: float
    error: float
    tail: float
    robust: Performance | None = None
    nominal: Performance | None = None


def _performance(numbers: FloatArray, tail: float) -> Performance:
    values = numbers[:, 0]
    share = tail if tail < 1 else 0.1
    return Performance(
        float(values.mean()),
        float(values.std() / math.sqrt(len(values))),
        tail_mean(values, share),
        float(numbers[:, -1].mean()),
        values,
    )


def check_design(samples: int, tail: float, fresh: int) -> None:
    whole("robust.samples", samples, 1, 1000)
    whole("robust.fresh", fresh, 2, 100_000)
    if not 0 < finite("robust.tail", tail) <= 1:
        raise InputError("robust.tail", f"is {tail:g}. Give the worst share to guard against, above 0 and at most 1.")


def robust_schedule(
    trial: Trial,
    design: Sequence[Mapping[str, float]],
    fresh: Sequence[Mapping[str, float]],
    tail: float,
    options: SolverOptions,
    executor: Executor | None,
) -> Robust:
    """For the controls that the trial optimises, from its `today` on."""
    model, options = replace(trial.problem.model, noise={}), SolverOptions(options.tolerance, seconds=options.seconds)
    trial = replace(trial, problem=trial.problem.replace(model=model), outcomes={})
    typical = {name: float(np.mean([values[name] for values in design])) for name in design[0]}
    try:
        own, middle, *variants = (
            trial.remaining(trial.posed.replace(model=with_values(model, values)), options)[0]
            for values in ({}, typical, *design)
        )
    except SimulationError as error:
        return Robust("failed", error.trajectory.message, {}, math.nan, math.nan, tail)
    nominal, start = solve_with(own, options), solve_with(middle, options)
    for one in (nominal, start):
        if one.verification is None:
            return Robust(one.status, one.message, {}, math.nan, math.nan, tail)
    with stopwatch(options.seconds):
        found = solve_robust(variants, start, tail, options.tolerance)
    plans = [trial.after_the_past(one.schedules) for one in (found, nominal)]
    result = Robust(found.status, found.message, plans[0], found.value, found.error, tail)
    if not math.isfinite(found.value):
        return replace(result, schedules={})
    numbers = propagate([Trial(trial.problem.replace(given={}), trial.laws() | one) for one in plans], fresh, executor)
    if failed := int(np.isnan(numbers[:, :, 0]).any(axis=1).sum()):
        return replace(
            result,
            status="inaccurate",
            message=f"{failed} of the fresh samples could not be simulated. Narrow the distributions.",
        )
    return replace(result, robust=_performance(numbers[:, 0], tail), nominal=_performance(numbers[:, 1], tail))


@checks_arguments
def robust_design(
    problem: Problem,
    uncertainty: Uncertainty,
    *,
    samples: int = 30,
    tail: float = 1.0,
    fresh: int = 200,
    tolerance: float = 1e-4,
    seed: int = 0,
    executor: Executor | None = None,
) -> Robust:
    """One schedule that minimises the mean objective of the worst `tail` share of `samples`; at 1, the plain mean.

    Constraints hold in every sample. It is then tried on `fresh` samples, where the tail shown for `tail` = 1 is the
    worst tenth. The result has its own `status`.
    """
    check_design(samples, tail, fresh)
    check_uncertainty(uncertainty, problem.model)
    trial = Trial(
        problem, {name: OPTIMAL for name in problem.model.compiled.controls if name not in problem.compiled.given}
    )
    return robust_schedule(
        trial,
        uncertainty.sample(samples, seed),
        uncertainty.sample(fresh, seed + 1),
        tail,
        SolverOptions(tolerance),
        executor,
    )
