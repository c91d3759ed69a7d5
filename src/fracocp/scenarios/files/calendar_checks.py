"""Warnings about series in time that will not act as their author is likely to expect."""

from collections.abc import Iterator, Mapping

import numpy as np

from fracocp.dynamics.compilation import within_period
from fracocp.dynamics.dates import day_of
from fracocp.dynamics.expressions import reached, split_key
from fracocp.dynamics.models import Priority
from fracocp.ocp.problem import Problem
from fracocp.policies.evaluation import Policy


def _when(time: float, problem: Problem) -> str:
    return day_of(time, problem.model.start) if problem.model.start else f"t = {time:g}"


def _supplies(problem: Problem, policies: Mapping[str, Policy]) -> Iterator[tuple[str, str]]:
    """Each series with a control that it limits: in a path constraint without states, or as a list's supply."""
    model = problem.model.compiled
    for limit in problem.compiled.constraints:
        names = reached(limit.path.names, model.definitions) if limit.path else ()
        used = dict.fromkeys(split_key(name)[0] for name in names)
        if used.keys().isdisjoint(model.compartments):
            yield from ((a, b) for a in used if a in model.series for b in used if b in model.inputs)
    for key, law in (item for policy in policies.values() for item in policy.items()):
        if isinstance(law, Priority) and isinstance(law.supply, str) and law.supply in model.series:
            yield law.supply, split_key(key)[0]


def changes_within_holds(problem: Problem, policies: Mapping[str, Policy]) -> Iterator[str]:
    model = problem.model.compiled
    for name, control in dict.fromkeys(_supplies(problem, policies)):
        series, hold = model.series[name], model.controls[model.members[control][0]].hold
        if not hold or series.between != "constant":
            continue
        times = series.times[1:][np.diff(series.values.reshape(len(series.times), -1), axis=0).any(axis=1)]
        if inside := [time for time in times if 0 < time < problem.compiled.horizon and within_period(time, hold)]:
            yield (
                f'"{name}" changes at {_when(inside[0], problem)}, within a period for which "{control}" is '
                "held. The tighter value then limits that whole period. To use all of it, shorten the hold or move "
                "the date."
            )


def late_beginnings(problem: Problem, from_files: Mapping[str, object]) -> Iterator[str]:
    for name, series in problem.model.compiled.series.items():
        if (
            f"model.parameters.{name}" in from_files
            and series.times[0] > 0
            and series.values[0].any()
            and not series.period
        ):
            yield (
                f'The file of "{name}" begins at {_when(series.times[0], problem)}, so its first value also holds '
                f"before then. If that is not meant, add a row for {_when(0, problem)}."
            )
