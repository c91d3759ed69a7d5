"""`solve`: from a problem, through any reformulation that it needs, to a solution."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from fracocp.dynamics.models import Schedule, by_group
from fracocp.dynamics.simulation import without_depletion
from fracocp.dynamics.stepping import System, rolled_out
from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.problem import BolzaProblem, Problem
from fracocp.ocp.solution import Solution, SolveError
from fracocp.ocp.stopwatch import stopped, stopwatch

from .initial_guesses import default_guesses, given_guess, typical_path
from .local_search import LocalSearch
from .options import SolverOptions
from .reformulation import as_written, concave_controls, has_kinks, smoothed, with_chords, without_kinks, without_slacks

Guess = Solution | Mapping[str, float | Schedule] | None


def _as_posed(problem: Problem, ocp: BolzaProblem, options: SolverOptions, guess: Guess) -> Solution:
    solver, starts = LocalSearch(problem, options), list(default_guesses(ocp))
    if isinstance(guess, Solution):
        mesh = guess.verification.candidate.grid.mesh if guess.verification and guess.tolerance else None
        known = {**(guess.verification.schedules if guess.verification else {}), **guess.schedules}
        schedules = {name: schedule for name, schedule in known.items() if name in ocp.free}
        starts[:0] = [given_guess(ocp, schedules, guess.horizon, mesh)] if guess.schedules else []
    elif isinstance(guess, Mapping):
        starts.insert(0, given_guess(ocp, by_group(problem.model, guess, "guess"), starts[0].horizon, None))
    elif guess is not None:
        raise InputError("guess", f'is {guess!r}. Give a Solution, or values by control, as in {{"c": 0.3}}.')
    solution = solver.solution(ocp, starts)
    if options.starts > 1:
        solution = solver.best_of_many(ocp, solution)
    return replace(solution, iterations=solver.iterations)


def _by_smoothing(problem: Problem, ocp: BolzaProblem, options: SolverOptions, guess: Guess) -> Solution | None:
    """Round off the kinks less and less, until that no longer shows."""
    path, best, share = typical_path(ocp), None, 1e-2
    while path and share > 1e-9:
        smooth = smoothed(problem, ocp, path, share)
        tolerance = max(options.tolerance / 2, min(share / 100, (best.error if best else 1) / 300))
        guess = _as_posed(
            smooth,
            BolzaProblem.of(smooth),
            replace(options, tolerance=tolerance, starts=1 if best else options.starts),
            guess,
        )
        advice = "The optimum rests on a kink of abs, min or max. Loosen the tolerance."
        found = as_written(guess, problem, ocp, options.tolerance, advice)
        if best and not found.error < best.error:
            break
        best, share = found, share / 10
        if best.status != "inaccurate" or stopped():
            break
    return best


def _with_slacks(problem: Problem, exact: Problem, ocp: BolzaProblem, options: SolverOptions, guess: Guess) -> Solution:
    """If the objective as written shows more error than that with slacks did, it is solved once more, and closer."""
    inner = solve_with(exact, replace(options, tolerance=0.9 * options.tolerance), guess)
    found = without_slacks(inner, problem, ocp, options)
    if inner.status != "optimal" or found.status == "optimal" or stopped():
        return found
    closer = solve_with(exact, replace(options, tolerance=max(options.tolerance / 5, 1e-13), starts=1), inner)
    again = without_slacks(closer, problem, ocp, options)
    return again if again.error < found.error else found


def _within_stocks(found: Solution, problem: Problem, options: SolverOptions) -> Solution:
    """Solve again while the given priority lists would empty a compartment under the optimal controls."""
    for _ in range(6):
        if found.status != "optimal" or found.dense is None:
            break
        system = System(problem.model, found.horizon, {**problem.compiled.given, **found.schedules}, entry="given")
        doses, used = rolled_out(without_depletion(system, options.tolerance)), found.dense.system.schedules
        times = np.linspace(0, found.horizon, 2001)
        if all(np.abs(one(times) - used[k](times)).mean() <= 1e-9 * one.values.max() for k, one in doses.items()):
            break
        found = replace(solve_with(problem.replace(given={**problem.given, **doses}), options, found), problem=problem)
    return found


def solve_with(problem: Problem, options: SolverOptions, guess: Guess = None) -> Solution:
    with stopwatch(options.seconds):
        began, found = time.perf_counter(), _reformulated(problem, options, guess)
    used = found.verification.candidate.method if found.verification else ""
    return replace(found, method=used or options.method, seconds=time.perf_counter() - began)


def _reformulated(problem: Problem, options: SolverOptions, guess: Guess) -> Solution:
    ocp = BolzaProblem.of(problem)
    options.refuse_obstacles(ocp)
    found: Solution | None = None
    if options.method != "sweep" and (exact := without_kinks(problem, ocp)) is not problem:
        found = _with_slacks(problem, exact, ocp, options, guess)
    elif options.steps is None and (concave := concave_controls(ocp)):
        straight = with_chords(problem, ocp, concave)
        advice = (
            f'With its concave cost, "{concave[0]}" gains by switching ever faster, so there is no minimiser. '
            "Give it a hold."
        )
        found = as_written(solve_with(straight, options, guess), problem, ocp, options.tolerance, advice)
    elif options.steps is None and has_kinks(ocp):
        found = _by_smoothing(problem, ocp, options, guess)
    found = found or _as_posed(problem, ocp, options, guess)
    return _within_stocks(found, problem, options) if ocp.system.rollouts else found


def checked(solution: Solution, check: bool) -> Solution:
    if check and solution.status != "optimal":
        raise SolveError(solution)
    return solution


@checks_arguments
def solve(
    problem: Problem,
    *,
    method: str = "auto",
    tolerance: float = 1e-6,
    rule: str = "gauss",
    steps: int | None = None,
    guess: Solution | Mapping[str, float | Schedule] | None = None,
    starts: int = 1,
    seed: int = 0,
    relaxation: float | None = None,
    pyomo_solver: str | None = None,
    executor: Executor | None = None,
    check: bool = True,
    seconds: float | None = None,
) -> Solution:
    """Find a locally optimal schedule, refined until the objective's relative error is within `tolerance`.

    `method` is "auto", "newton", "casadi", "pyomo" (with any `pyomo_solver` that Pyomo finds) or "sweep" (with a
    `relaxation`, the textbook one). After `seconds`, or Ctrl-C, the best schedule so far is given as "inaccurate".
    With `steps` the mesh is even and the values are the rule's own. `guess` is an earlier solution, or
    a number or schedule for some controls. `starts` above 1 adds random starts, drawn from `seed` and run on the
    `executor` if there is one. Raises `SolveError` unless the status is "optimal" or `check` is false.
    """
    chosen = tolerance, rule, steps, method, starts, seed, relaxation, pyomo_solver
    options = SolverOptions(*chosen, executor=executor, seconds=seconds)
    return checked(solve_with(problem, options, guess), check)
