"""One problem as posed: further starts after a failure, what a failure means, levels, and a multi-start."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from fracocp.dynamics.parallel import mapped
from fracocp.dynamics.simulation.error_control import draft
from fracocp.dynamics.simulation.settings import Settings
from fracocp.dynamics.stepping.dense_output import Path
from fracocp.dynamics.stepping.marching import Breakdown
from fracocp.ocp.problem.bolza import Task
from fracocp.ocp.problem.functionals import read, require_defined
from fracocp.ocp.problem.statement import Problem
from fracocp.ocp.refinement.loop import Attempt, Method, Start, attempt, by_program
from fracocp.ocp.solution import ConstraintResult, Solution, concluded, failure
from fracocp.ocp.solvers import sweep as _sweep
from fracocp.ocp.transcription.candidate import Candidate
from fracocp.ocp.transcription.grid import Grid
from fracocp.ocp.transcription.program import Nearness

from .infeasibility import Verdict, examine
from .initial_guesses import random_starts, usual_starts
from .levels import best_tiers, refuse_unheld
from .options import Plan


def _as_given(grid: Grid, path: Path, tolerance: float, nearness: Nearness) -> Candidate:
    return Candidate(grid, [], np.eye(len(grid.task.goals))[0], 0)


class Search:
    """One call of `solve`."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.iterations = problem, plan, 0

    def first_success(self, task: Task, starts: Iterable[Start], settings: Settings | None = None) -> Attempt:
        """The first attempt that ends with a schedule, or else the first."""
        plan, scout = self.plan, None
        method: Method = by_program(plan.prepare)
        if not task.free and not task.stretches:
            method = _as_given
        elif plan.method == "sweep":
            method = partial(_sweep.textbook, relaxation=plan.relaxation) if plan.relaxation else _sweep.accelerated
        elif plan.scouting and _sweep.can_scout(task):
            scout = partial(_sweep.accelerated, most=40)
        failed = []
        for start in starts:
            found = attempt(task, method, settings or plan, start, scout)
            self.iterations += found.iterations
            if found.review or found.settled or (plan.method == "sweep" and found.iterations):
                return found
            failed.append(found)
        return failed[0]

    def examine(self, task: Task) -> Verdict:
        for start in usual_starts(task):
            try:
                path = draft(task.system.driven_by(start.schedules, start.horizon), 1e-4)
                require_defined(path, task.goals)
            except Breakdown:
                continue
            readings = [read(path, goal, None) for goal in task.goals[1:]]
            return examine(
                task,
                lambda one, tolerance: self.first_success(one, usual_starts(one), Settings(tolerance)),
                readings,
                self.plan.tolerance,
            )
        return Verdict()

    def relaxed(self, task: Task, starts: list[Start]) -> Attempt | Solution:
        """The optimum with any levels ignored, or the solution that says why the limits cannot be met."""
        found = self.first_success(task, starts[:1])
        broken = (
            found.review is not None and self.plan.steps is None and found.review.violation > 10 * self.plan.tolerance
        )
        if found.settled or (found.review and not broken) or (self.plan.method == "sweep" and found.iterations):
            return found
        verdict = self.examine(task) if len(task.goals) > 1 else Verdict()
        if verdict.conflicts and verdict.nearest and (path := verdict.nearest.path):
            readings = [read(path, goal, 1e-9) for goal in task.goals[1:]]
            return replace(
                failure(self.problem, "infeasible", verdict.message),
                conflicts=verdict.conflicts,
                constraints={one.goal.name: ConstraintResult(one.value, one.goal.bound) for one in readings},
                schedules={name: path.system.schedules[name] for name in task.free},
                horizon=float(path.mesh[-1]),
                _path=path,
                _tolerance=1e-5,
            )
        others = ([verdict.start] if verdict.start else []) + ([] if broken else starts[1:])
        again = self.first_success(task, filter(None, others)) if others else found
        return again if again.review else found

    def with_levels(self, task: Task, relaxed: Attempt) -> Solution:
        assert relaxed.review is not None
        tiers = best_tiers(relaxed.review, self.plan.prepare, self.plan.tolerance)
        lowest = relaxed.review.readings[0]
        rest = Task(task.model, task.horizons, task.goals, {**task.given, **tiers.schedules})
        start = replace(relaxed.restart, schedules={name: relaxed.restart.schedules[name] for name in rest.free})
        solution = concluded(self.problem, self.first_success(rest, [start]), self.plan)
        if not tiers.feasible:
            found = solution._review.readings if solution._review else []
            broken = {one.goal.name: one.value for one in found[1:] if one.excess > self.plan.tolerance}
            named = "; ".join(f'"{name}" comes no nearer than {value:.5g}' for name, value in broken.items())
            named = named or ", ".join(f'"{goal.name}"' for goal in task.goals[1:])
            message = (
                f"No schedule of levels was found that meets the constraints ({named}), "
                "though one between the levels does."
            )
            message += f" {tiers.claim if tiers.exhaustive else 'Not all were tried.'} Add levels, or shorten the hold."
            return replace(
                solution, status="infeasible", message=message, objective=math.nan, error=math.nan, conflicts=broken
            )
        if solution.status != "optimal":
            return solution
        room = max(solution.objective - lowest.value, 0) / lowest.scale
        bound = "" if tiers.exhaustive else f" Values between the levels would gain {100 * room:.2g}%."
        return replace(solution, message=tiers.claim + bound)

    def solution(self, task: Task, starts: list[Start]) -> Solution:
        found = self.relaxed(task, starts)
        if isinstance(found, Solution):
            return found
        if found.review:
            refuse_unheld(found.review)
            if task.tiered:
                return self.with_levels(task, found)
        return concluded(self.problem, found, self.plan)

    def best_of_many(self, task: Task, first: Solution) -> Solution:
        """The best local optimum, with the other distinct ones."""
        starts = random_starts(task, self.plan.starts - 1, self.plan.seed)
        alone = replace(self.plan, executor=None)
        found = mapped(self.plan.executor, partial(_from_one_start, self.problem, alone), starts)
        self.iterations += sum(one.iterations for one in found)
        optima: list[Solution] = []
        for one in sorted(
            (one for one in chain([first], found) if one.status == "optimal"), key=lambda one: one.objective
        ):
            if all(_distinct(one, other, self.plan.tolerance) for other in optima):
                optima.append(one)
        if not optima:
            return first
        count = "one local optimum" if len(optima) == 1 else f"{len(optima)} distinct local optima"
        message = f"{self.plan.starts} starts found {count}. {optima[0].message}".strip()
        return replace(optima[0], message=message, alternatives=tuple(optima[1:]))


def _from_one_start(problem: Problem, plan: Plan, start: Start) -> Solution:
    search, task = Search(problem, plan), Task.of(problem)
    found = search.first_success(task, [start])
    solution = search.with_levels(task, found) if task.tiered and found.review else concluded(problem, found, plan)
    return replace(solution, iterations=search.iterations)


def control_distance(one: Solution, other: Solution) -> np.ndarray:
    """By control and time, the difference between two solutions' schedules, against the control's largest size."""
    shares, rows = (np.arange(2000) + 0.5) / 2000, [np.zeros(2000)]
    for name in one.schedules:
        a, b = (solution.schedules[name](shares * solution.horizon) for solution in (one, other))
        rows.append(np.abs(a - b) / (max(np.abs(a).max(), np.abs(b).max()) or 1.0))
    return np.array(rows)


def _distinct(one: Solution, other: Solution, tolerance: float) -> bool:
    apart = abs(one.objective - other.objective) / one._reviewed().readings[0].scale
    return apart > 4 * max(tolerance, one.error, other.error) or control_distance(one, other).mean(axis=1).max() > 0.05
