"""Whether limits can be met at all, which of them conflict, and how near each can come.

Each question is itself an optimal control problem: minimise one slack by which some limits are loosened.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from fracocp.dynamics.expressions.parser import Chain, Expression, Name, Node, Number
from fracocp.dynamics.models.model import Control
from fracocp.ocp.problem.bolza import Task
from fracocp.ocp.problem.functionals import Reading, read
from fracocp.ocp.problem.statement import Goal
from fracocp.ocp.refinement.loop import Attempt, Start

Search = Callable[[Task, float], Attempt]
"""Solves a task to a tolerance."""


@dataclass(frozen=True)
class Verdict:
    """Either a `start` that meets every limit, or the limits that conflict, with a schedule that comes `nearest`."""

    start: Start | None = None
    conflicts: dict[str, float] | None = None
    message: str = ""
    nearest: Attempt | None = None


def _loosened(goal: Goal, slack: str, scale: float) -> list[Goal]:
    """One goal for each finite bound, with the slack's share taken off."""
    goals = []
    for sign, bounds in (("-", {"lower": -math.inf}), ("+", {"upper": math.inf})):
        if math.isfinite(goal.upper if sign == "-" else goal.lower):
            part = goal.path or goal.final
            base: Node = part.tree if part else Number(0.0)
            tree = Chain("+" + sign, (base, Chain("**", (Number(scale), Name(slack)))))
            moved = {"path" if goal.path else "final": Expression(tree, goal.name)}
            goals.append(replace(goal, **bounds, **moved))  # type: ignore[arg-type]
    return goals


class _Questions:
    def __init__(self, task: Task, search: Search, readings: Sequence[Reading], tolerance: float) -> None:
        self.task, self.search, self.tolerance = task, search, tolerance
        self.scales = {one.goal.name: max(one.scale, 1e-2 * one.size) for one in readings}
        self.answers: dict[tuple[tuple[str, bool], ...], Attempt] = {}
        self.slack = "slack"
        while self.slack in task.model._known:
            self.slack += "_"

    def least_slack(self, kept: Sequence[Goal], loose: Collection[str]) -> Attempt:
        key = tuple((goal.name, goal.name in loose) for goal in kept)
        if key not in self.answers:
            self.answers[key] = self._least_slack(kept, loose)
        return self.answers[key]

    def _least_slack(self, kept: Sequence[Goal], loose: Collection[str]) -> Attempt:
        task = self.task
        model = task.model.replace(controls={self.slack: Control(0, math.inf, hold=2 * task.horizons[1])})
        goals = [Goal("objective", final=Expression(Chain("++", (Number(1e-2), Name(self.slack))), "objective"))]
        for goal in kept:
            goals += _loosened(goal, self.slack, self.scales[goal.name]) if goal.name in loose else [goal]
        question = Task(model, task.horizons, goals, task.given)
        found = self.search(question, max(self.tolerance, 1e-3))
        if found.review and 1e-9 < found.review.readings[0].value - 1e-2 < 1e-3:  # a close call
            return self.search(question, max(self.tolerance, 1e-5))
        return found

    def unmet(self, attempt: Attempt, goals: Sequence[Goal]) -> bool:
        """Whether the least slack is above zero by more than its error."""
        if attempt.review is None or attempt.path is None:
            return False
        found = attempt.review
        slack, doubt = found.readings[0].value - 1e-2, found.error * found.readings[0].scale
        return slack > 2 * doubt and max(read(attempt.path, goal, 1e-9).excess for goal in goals) > self.tolerance / 10

    def nearest(self, goal: Goal, kept: Sequence[Goal]) -> tuple[float, Attempt]:
        found = self.least_slack(kept, [goal.name])
        usable = found.review is not None and found.review.violation < 1e-3
        return read(found.path, goal, 1e-9).value if usable and found.path else math.nan, found


def _sentence(limits: Sequence[Goal], conflict: Sequence[Goal], values: dict[str, float], alone: float) -> str:
    if len(conflict) == 1:
        goal, value = conflict[0], values[conflict[0].name]
        text = (
            f'No schedule was found that meets "{goal.name}": its bound is {goal.bound:.9g}, '
            f"and the nearest value that can be reached is {alone:.4g}"
        )
        if len(limits) > 1 and abs(value - alone) > 2e-3 * abs(alone):
            text += f" ({value:.4g} while the other constraints hold)"
        return text + ". Loosen it, or widen the controls' bounds."
    names = ", ".join(f'"{goal.name}"' for goal in conflict[:-1]) + f' and "{conflict[-1].name}"'
    reach = [
        f'"{goal.name}" can reach {values[goal.name]:.4g} (bound {goal.bound:.9g})'
        for goal in conflict
        if math.isfinite(values[goal.name])
    ]
    return (
        f"The constraints {names} conflict. While the others hold, {'; '.join(reach) or 'none comes near'}. "
        "Loosen one of them."
    )


def examine(task: Task, search: Search, readings: Sequence[Reading], tolerance: float) -> Verdict:
    """`readings` of the limits under any schedule give their scales."""
    ask, limits = _Questions(task, search, readings, tolerance), list(task.goals[1:])
    names = [goal.name for goal in limits]
    first = ask.least_slack(limits, names)
    if not ask.unmet(first, limits):
        return Verdict(
            start=replace(first.restart, schedules={k: first.restart.schedules[k] for k in task.free})
            if first.review
            else None
        )
    conflict = limits
    for goal in limits:  # a deletion filter: what can go without making the rest feasible is not part of the conflict
        rest = [other for other in conflict if other is not goal]
        if rest and ask.unmet(ask.least_slack(rest, names), rest):
            conflict = rest
    values, alone = {}, math.nan
    for goal in conflict:
        alone, found = ask.nearest(goal, conflict)
        together = ask.nearest(goal, limits)
        values[goal.name], found = together if math.isfinite(together[0]) else (alone, found)
        first = found if math.isfinite(values[goal.name]) else first
    message = _sentence(limits, conflict, values, alone)
    if len(conflict) < len(limits) and not math.isfinite(together[0]):
        message += " The other constraints conflict as well."
    return Verdict(conflicts=values, message=message, nearest=first)
