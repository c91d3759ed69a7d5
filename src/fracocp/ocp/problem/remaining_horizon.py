"""The rest of a problem from some time on, for planning again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fracocp.dynamics.expressions import parse, time_shifted
from fracocp.dynamics.models import Model, Schedule, part_of
from fracocp.dynamics.stepping import Law
from fracocp.dynamics.validation import InputError

from .statement import Constraint, Problem


def check_restart(problem: Problem, entry: str, time: float) -> None:
    if problem.compiled.free_horizon:
        raise InputError(entry, "needs a fixed horizon. Give time.horizon as a number.")
    for name, control in problem.model.controls.items():
        if control.hold and abs(time / control.hold - round(time / control.hold)) > 1e-9:
            raise InputError(entry, f'is {time:g}, within a period of "{name}". Give a multiple of {control.hold:g}.')


def remaining_problem(problem: Problem, model: Model, now: float, end: float, spent: Mapping[str, float]) -> Problem:
    """The problem from `now` to `end`, for a `model` that goes on from there.

    Each budget loses what has been `spent`. Short of the horizon it is shared out by time, and final targets wait.
    """
    share, limits = (end - now) / (problem.compiled.horizon - now), []
    for functional in problem.compiled.constraints:
        relation = "==" if functional.lower == functional.upper else "<=" if functional.upper < np.inf else ">="
        kind, bound = "path" if functional.path else "final", functional.bound
        if functional.running:
            kind, left = "integral", bound - spent[functional.name]
            bound = share * (0.0 if abs(left) < 1e-6 * abs(bound) else left)
        if kind != "final" or share > 1 - 1e-12:
            limits.append(
                Constraint(
                    name=functional.name,
                    **{kind: f"{time_shifted(functional.expressions[0], now)} {relation} {bound!r}"},
                )
            )

    def moved(law: Law) -> Law:
        if isinstance(law, Schedule):
            return part_of(law, now, end)
        return time_shifted(parse(law, "given"), now) if isinstance(law, str) else law

    running, final = (
        time_shifted(part, now) if part else 0
        for part in (problem.compiled.objective.running, problem.compiled.objective.final)
    )
    given = {name: moved(law) for name, law in problem.given.items()}
    return replace(
        problem, model=model, horizon=end - now, running=running, final=final, constraints=limits, given=given
    )
