"""300 random problems, half of them with limits: how many end optimal, and whether any of those is wrong."""

from collections import Counter

import random_problems

import dynamics
import ocp


def outcome(seed: int) -> str:
    """An optimum is wrong if a far finer simulation disagrees, or a solve from elsewhere does better."""
    problem = random_problems.problem(seed, limits=seed % 2 == 1, lowest_order=0.2)
    found = ocp.solve(problem, check=False)
    if found.status != "optimal":
        return found.status
    again = dynamics.simulate(problem.model, problem.horizon, found.schedules, tolerance=1e-9, check=False)
    wrong = abs(again.integral(problem.running) / found.objective - 1) > 2e-6
    for constraint in problem.constraints:
        side, bound = (constraint.path or constraint.integral or constraint.final).split("<=")
        measure = again.max if constraint.path else again.integral if constraint.integral else again.final
        wrong |= measure(side) > float(bound) * (1 + 1e-5)
    other = ocp.solve(problem, tolerance=1e-3, guess=dict.fromkeys(problem.model.controls, 0.1), check=False)
    return (
        "wrong"
        if wrong or (other.status == "optimal" and other.objective < found.objective * (1 - 2e-3))
        else "optimal"
    )


def main(count: int = 300) -> None:
    outcomes = {seed: outcome(seed) for seed in range(count)}
    print(dict(Counter(outcomes.values())), {seed: word for seed, word in outcomes.items() if word != "optimal"})
