"""The rest of a problem from some time on, for planning again."""

import math
from collections.abc import Mapping
from dataclasses import replace

from fracocp.dynamics.compilation import within_period
from fracocp.dynamics.models import Model, Priority, Schedule, part_of
from fracocp.dynamics.simulation import Measure
from fracocp.dynamics.stepping import DenseOutput, System, rolled_out
from fracocp.dynamics.validation import InputError

from .statement import Problem

_PEAK = ""


def spent_along(problem: Problem, path: DenseOutput, tolerance: float | None) -> dict[str, float]:
    """What each budget has spent so far, and the height that the objective's peak has reached."""
    limits, peak = problem.compiled.constraints, problem.compiled.objective.peak
    found = {limit.name: path.integral(limit.running, tolerance)[0] for limit in limits if limit.running}
    return found | ({_PEAK: Measure("max", peak).along(path, tolerance)} if peak else {})


def check_restart(problem: Problem, entry: str, time: float) -> None:
    if problem.compiled.free_horizon:
        raise InputError(entry, "needs a fixed horizon. Give time.horizon as a number.")
    for name, control in problem.model.compiled.controls.items():
        if control.hold and within_period(time, control.hold):
            raise InputError(entry, f'is {time:g}, within a period of "{name}". Give a multiple of {control.hold:g}.')


def remaining_problem(problem: Problem, model: Model, now: float, end: float, spent: Mapping[str, float]) -> Problem:
    """The problem from `now` to `end`, for a `model` that goes on from there.

    Each budget loses what has been `spent`. Short of the horizon it is shared out by time, and final targets wait.
    """
    share, limits, laws = (end - now) / (problem.compiled.horizon - now), [], dict(problem.compiled.given)
    for limit in problem.compiled.constraints:
        if limit.running:
            left = limit.bound - spent[limit.name]
            left = share * (0.0 if abs(left) < 1e-6 * abs(limit.bound) else left)
            lower, upper = (left if math.isfinite(bound) else bound for bound in (limit.lower, limit.upper))
            limits.append(replace(limit, lower=lower, upper=upper))
        elif limit.path or share > 1 - 1e-12:
            limits.append(limit)
    if any(isinstance(law, Priority) for law in laws.values()):
        laws |= rolled_out(System(problem.model, problem.compiled.horizon, laws, entry="given"))
    given = {name: part_of(law, now, end) if isinstance(law, Schedule) else law for name, law in laws.items()}
    peak = f"max({problem.max}, {spent[_PEAK]!r})" if _PEAK in spent else problem.max
    return problem.replace(model=model, horizon=end - now, constraints=limits, given=given, max=peak)
