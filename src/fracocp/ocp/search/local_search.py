"""The search for a local optimum: further guesses after a failure, what a failure means, levels, and a multi-start."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from fracocp.dynamics.parallel import mapped
from fracocp.dynamics.simulation import Settings
from fracocp.dynamics.stepping import MANY_STATES, DenseOutput
from fracocp.ocp.problem import BolzaProblem, Problem, evaluate_functional
from fracocp.ocp.refinement import Attempt, InitialGuess, optimise
from fracocp.ocp.solution import ConstraintResult, Solution, failure, solution_from
from fracocp.ocp.stopwatch import seconds_left, stopped, stopwatch
from fracocp.ocp.transcription import Candidate, Grid, TooLarge, WarmStart

from .infeasibility import Diagnosis, diagnose_infeasibility
from .initial_guesses import default_guesses, random_guesses, typical_path
from .levels import best_levels, refuse_unheld
from .options import AUTO, METHODS, SolverOptions


def _as_given(grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart) -> Candidate:
    return Candidate(grid, [], np.eye(len(grid.ocp.functionals))[0], 0)


def _falls_short(attempt: Attempt, settings: Settings) -> bool:
    """Whether Newton's method has missed the tolerance on a small model, for no cause that lies in the problem."""
    found = attempt.verification
    if found is None or settings.steps or attempt.stopped or found.chattering or found.candidate.method != "newton":
        return False
    return found.error > settings.tolerance and len(found.path.sizes) < MANY_STATES


class LocalSearch:
    """One call of `solve`."""

    def __init__(self, problem: Problem, options: SolverOptions) -> None:
        self.problem, self.options, self.iterations = problem, options, 0

    def first_success(
        self, ocp: BolzaProblem, starts: Iterable[InitialGuess], settings: Settings | None = None
    ) -> Attempt:
        """The first attempt that ends with a schedule, or else the first."""
        options, method = self.options, METHODS[self.options.method]
        decides = bool(ocp.free) or ocp.free_horizon
        optimiser = method.optimiser(options) if decides else _as_given
        presolve = decides and options.presolve and method.presolves(ocp)
        failed = []
        for start in starts:
            found = optimise(ocp, optimiser, settings or options, start, presolve)
            self.iterations += found.iterations
            if options.method == AUTO and _falls_short(found, settings or options):
                found = self._by_full_program(ocp, start, settings or options, found)
            if found.verification or found.settled or (options.method == "sweep" and found.iterations):
                return found
            failed.append(found)
        return failed[0]

    def _by_full_program(self, ocp: BolzaProblem, start: InitialGuess, settings: Settings, first: Attempt) -> Attempt:
        """The better of the `first` attempt and one by IPOPT."""
        method = METHODS["casadi"]
        try:
            second = optimise(ocp, method.optimiser(self.options), settings, start, method.presolves(ocp))
        except TooLarge:
            return first
        self.iterations += second.iterations
        assert first.verification is not None
        found, tolerance = second.verification, settings.tolerance
        if found is None or second.stopped or found.shortfall(tolerance) >= first.verification.shortfall(tolerance):
            return first
        candidate = replace(found.candidate, method=found.candidate.method or "casadi")
        return replace(second, verification=replace(found, candidate=candidate))

    def diagnose_infeasibility(self, ocp: BolzaProblem) -> Diagnosis:
        def search(question: BolzaProblem, tolerance: float, near: Iterable[InitialGuess]) -> Attempt:
            return self.first_success(question, chain(near, default_guesses(question)), Settings(tolerance))

        if (path := typical_path(ocp)) is None:
            return Diagnosis()
        readings = [evaluate_functional(path, functional, None) for functional in ocp.functionals[1:]]
        return diagnose_infeasibility(ocp, search, readings, self.options.tolerance)

    def relaxed(self, ocp: BolzaProblem, starts: list[InitialGuess]) -> Attempt | Solution:
        """The optimum with any levels ignored, or the solution that says why the limits cannot be met."""
        found = self.first_success(ocp, starts[:1])
        broken = (
            found.verification is not None
            and self.options.steps is None
            and found.verification.violation > 10 * self.options.tolerance
        )
        if (
            found.settled
            or stopped()
            or (found.verification and not broken)
            or (self.options.method == "sweep" and found.iterations)
        ):
            return found
        verdict = self.diagnose_infeasibility(ocp) if len(ocp.functionals) > 1 else Diagnosis()
        if stopped():  # a search for the nearest value that was cut short shows nothing
            return found if found.verification else self.first_success(ocp, starts[:1])
        if verdict.conflicts and verdict.nearest and (path := verdict.nearest.path):
            readings = [evaluate_functional(path, functional, 1e-9) for functional in ocp.functionals[1:]]
            return replace(
                failure(self.problem, "infeasible", verdict.message),
                conflicts=verdict.conflicts,
                constraints={
                    one.functional.name: ConstraintResult(one.value, one.functional.bound) for one in readings
                },
                schedules={name: path.system.schedules[name] for name in ocp.free},
                horizon=float(path.mesh[-1]),
                dense=path,
                tolerance=1e-5,
            )
        others = ([verdict.start] if verdict.start else []) + ([] if broken else starts[1:])
        again = self.first_success(ocp, filter(None, others)) if others else found
        return again if again.verification else found

    def with_levels(self, ocp: BolzaProblem, relaxed: Attempt) -> Solution:
        assert relaxed.verification is not None
        tiers = best_levels(relaxed.verification, self.options.backend, self.options.tolerance)
        lowest = relaxed.verification.readings[0]
        rest = BolzaProblem(ocp.model, ocp.horizons, ocp.functionals, {**ocp.given, **tiers.schedules})
        start = replace(relaxed.restart, schedules={name: relaxed.restart.schedules[name] for name in rest.free})
        solution = solution_from(self.problem, self.first_success(rest, [start]), self.options)
        if not tiers.feasible and not stopped():
            found = solution.verification.readings if solution.verification else []
            broken = {one.functional.name: one.value for one in found[1:] if one.excess > self.options.tolerance}
            named = "; ".join(f'"{name}" comes no nearer than {value:.5g}' for name, value in broken.items())
            named = named or ", ".join(f'"{functional.name}"' for functional in ocp.functionals[1:])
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

    def solution(self, ocp: BolzaProblem, starts: list[InitialGuess]) -> Solution:
        found = self.relaxed(ocp, starts)
        if isinstance(found, Solution):
            return found
        if found.verification:
            refuse_unheld(found.verification)
            if ocp.tiered:
                return self.with_levels(ocp, found)
        return solution_from(self.problem, found, self.options)

    def best_of_many(self, ocp: BolzaProblem, first: Solution) -> Solution:
        """The best local optimum, with the other distinct ones."""
        if stopped():
            return first
        starts = random_guesses(ocp, self.options.starts - 1, self.options.seed)
        alone = replace(self.options, executor=None, seconds=self.options.seconds and seconds_left() + 1e-3)
        found = mapped(self.options.executor, partial(_from_one_start, self.problem, alone), starts)
        self.iterations += sum(one.iterations for one in found)
        optima: list[Solution] = []
        for one in sorted(
            (one for one in chain([first], found) if one.status == "optimal"), key=lambda one: one.objective
        ):
            if all(_distinct(one, other, self.options.tolerance) for other in optima):
                optima.append(one)
        if not optima:
            return first
        count = "one local optimum" if len(optima) == 1 else f"{len(optima)} distinct local optima"
        cut = f" {stopped()}, so not all were followed." if stopped() else ""
        message = f"{self.options.starts} starts found {count}.{cut} {optima[0].message}".strip()
        return replace(optima[0], message=message, alternatives=tuple(optima[1:]))


def _from_one_start(problem: Problem, options: SolverOptions, start: InitialGuess) -> Solution:
    search, ocp = LocalSearch(problem, options), BolzaProblem.of(problem)
    with stopwatch(options.seconds):
        found = search.first_success(ocp, [start])
        tiered = ocp.tiered and found.verification
        solution = search.with_levels(ocp, found) if tiered else solution_from(problem, found, options)
    return replace(solution, iterations=search.iterations)


def control_distance(one: Solution, other: Solution) -> np.ndarray:
    """By control and time, the difference between two solutions' schedules, against the control's largest size."""
    shares, rows = (np.arange(2000) + 0.5) / 2000, [np.zeros(2000)]
    for name in one.schedules:
        a, b = (solution.schedules[name](shares * solution.horizon) for solution in (one, other))
        rows.append(np.abs(a - b) / (max(np.abs(a).max(), np.abs(b).max()) or 1.0))
    return np.array(rows)


def _distinct(one: Solution, other: Solution, tolerance: float) -> bool:
    apart = abs(one.objective - other.objective) / one.verified.readings[0].scale
    return apart > 4 * max(tolerance, one.error, other.error) or control_distance(one, other).mean(axis=1).max() > 0.05
