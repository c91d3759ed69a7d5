"""Settled policies, followed on many variants of the model."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import with_values
from fracocp.dynamics.parallel import mapped
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import TRUSTED, Sampling, Trial

_CHUNK = 16
TOLERANCE = 1e-5
"""Far below the error of any sample of a size that can be run."""


def _follow(
    trials: Sequence[Trial], steps: int | None, first: int, rows: Sequence[Mapping[str, float]]
) -> list[list[list[float]]]:
    found = []
    for number, values in enumerate(rows, first):
        model, row = with_values(trials[0].problem.model, values), []
        for trial in trials:
            varied = replace(trial, problem=trial.problem.replace(model=model))
            one = varied.evaluate(
                SolverOptions(TOLERANCE, steps=steps if model.noise else None),
                sampling=Sampling(200, number, [varied.horizon]),
            )
            numbers = [one.objective, *one.outcomes.values(), float(bool(one.violations))]
            row.append(numbers if one.status in TRUSTED else [np.nan] * len(numbers))
        found.append(row)
    return found


def propagate(
    trials: Sequence[Trial], rows: Sequence[Mapping[str, float]], executor: Executor | None, steps: int | None = None
) -> FloatArray:
    """By row of values and trial: the objective, each outcome, and whether a constraint is broken; NaN on failure.

    All trials meet the same values and the same noise, so their differences are not blurred by sampling.
    """
    firsts = range(0, len(rows), _CHUNK)
    chunks = mapped(executor, partial(_follow, trials, steps), firsts, [rows[k : k + _CHUNK] for k in firsts])
    return np.array([row for chunk in chunks for row in chunk])
