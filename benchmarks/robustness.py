"""300 random problems, half of them with limits: how many end optimal, and whether any of those is wrong."""

import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import random_problems

from fracocp import dynamics, ocp

TOLERANCE = 1e-6


class Outcome(NamedTuple):
    """The `verdict` is a status, "wrong", "unchecked" if the replay fails, or "local" if another start does better."""

    verdict: str
    seconds: float


def _replayed(found: ocp.Solution) -> tuple[float, float] | None:
    """The schedule's objective and its worst excess over a limit, by a far finer simulation."""
    problem = found.problem
    for tolerance in (1e-9, 1e-8, 1e-7):  # near order 0.2, rounding errors can stall the first two
        again = dynamics.simulate(problem.model, problem.horizon, found.schedules, tolerance=tolerance, check=False)
        if again.status != "failed":
            break
    else:
        return None
    excess = 0.0
    for limit in problem.constraints:
        side, bound = (limit.path or limit.integral or limit.final).split("<=")
        measure = again.max if limit.path else again.integral if limit.integral else again.final
        excess = max(excess, measure(side) / float(bound) - 1)
    return again.integral(problem.running) + again.final(problem.final), excess


def _verdict(found: ocp.Solution) -> str:
    if found.status != "optimal":
        return found.status
    if (replay := _replayed(found)) is None:
        return "unchecked"
    (objective, excess), problem = replay, found.problem
    if abs(objective / found.objective - 1) > 2 * TOLERANCE or excess > 10 * TOLERANCE:
        return "wrong"
    tighter = ocp.solve(problem, tolerance=TOLERANCE / 10, guess=found, check=False)
    if tighter.error < TOLERANCE and abs(tighter.objective / found.objective - 1) > 2 * TOLERANCE:
        return "wrong"
    guess = {name: 0.1 * control.upper for name, control in problem.model.controls.items()}
    other = ocp.solve(problem, tolerance=1e-3, guess=guess, check=False)
    return "local" if other.status == "optimal" and other.objective < found.objective * (1 - 2e-3) else "optimal"


def outcome(seed: int) -> Outcome:
    found = ocp.solve(random_problems.problem(seed, limits=seed % 2 == 1), tolerance=TOLERANCE, check=False)
    return Outcome(_verdict(found), found.seconds)


def main(count: int = 300) -> None:
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for seed, one in enumerate(pool.map(outcome, range(count))):
            print(f"problem {seed}: {one.verdict} in {one.seconds:.1f} s", file=sys.stderr)
            outcomes.append(one)
    print(f"{dict(Counter(one.verdict for one in outcomes))} (target: 98% optimal, and none wrong)")
    print(f"not optimal: { {seed: one.verdict for seed, one in enumerate(outcomes) if one.verdict != 'optimal'} }")
    for name, some in (("without limits", outcomes[::2]), ("with limits", outcomes[1::2])):
        tenths = statistics.quantiles((one.seconds for one in some), n=10)
        print(f"{name}: half take under {tenths[4]:.1f} s, and nine in ten under {tenths[8]:.1f} s")
