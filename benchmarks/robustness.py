"""Random problems with limits, strata, kinks and peaks: how many end optimal, and whether any of those is wrong."""

import statistics
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import random_problems

from fracocp import ocp, policies

TOLERANCE = 1e-6
SECONDS = 30
SEEDS = range(50_000, 50_116)


class Outcome(NamedTuple):
    """The `verdict` is a status, "wrong", "unchecked" if the replay fails, or "local" if another start does better."""

    verdict: str
    seconds: float


def _replayed(found: ocp.Solution) -> tuple[float, float] | None:
    """The schedule's objective and its worst excess over a limit, by a far finer simulation."""
    for tolerance in (1e-9, 1e-8, 1e-7):  # near order 0.2, rounding errors can stall the first two
        again = policies.evaluate(found.problem, found.schedules, tolerance=tolerance, check=False)
        if again.status != "failed":
            return again.objective, max((one.value / one.bound - 1 for one in again.constraints.values()), default=0)
    return None


def _verdict(found: ocp.Solution) -> str:
    if found.status != "optimal":
        return found.status
    if (replay := _replayed(found)) is None:
        return "unchecked"
    (objective, excess), problem = replay, found.problem
    if abs(objective / found.objective - 1) > 2 * TOLERANCE or excess > 10 * TOLERANCE:
        return "wrong"
    patience = 1 + min(found.seconds, 3)
    tighter = ocp.solve(problem, tolerance=TOLERANCE / 10, guess=found, seconds=patience, check=False)
    if tighter.status == "optimal" and abs(tighter.objective / found.objective - 1) > 2 * TOLERANCE:
        return "wrong"
    guess = {name: 0.1 * control.upper for name, control in problem.model.controls.items()}
    method = "newton" if problem.model.strata else "casadi"  # which would need too long for strata
    other = ocp.solve(problem, method=method, tolerance=1e-3, guess=guess, seconds=1, check=False)
    return "local" if other.status == "optimal" and other.objective < found.objective * (1 - 2e-3) else "optimal"


def judged(problem: ocp.Problem) -> Outcome:
    found = ocp.solve(problem, tolerance=TOLERANCE, seconds=SECONDS, check=False)
    return Outcome(_verdict(found), found.seconds)


def outcome(seed: int) -> Outcome:
    return judged(random_problems.any_problem(seed))


def main(seeds: range = SEEDS, outcome: Callable[[int], Outcome] = outcome) -> None:
    outcomes = {}
    with ProcessPoolExecutor() as pool:
        for seed, one in zip(seeds, pool.map(outcome, seeds), strict=True):
            print(f"problem {seed}: {one.verdict} in {one.seconds:.1f} s", file=sys.stderr)
            outcomes[seed] = one
    print(f"{dict(Counter(one.verdict for one in outcomes.values()))} (target: 99% optimal, and none wrong)")
    print(f"not optimal: { {seed: one.verdict for seed, one in outcomes.items() if one.verdict != 'optimal'} }")
    times = [one.seconds for one in outcomes.values()]
    median, ninth = statistics.median(times), statistics.quantiles(times, n=10)[8]
    print(
        f"median {median:.2f} s; nine in ten under {ninth / median:.0f} times that; slowest {max(times) / median:.0f}"
    )
