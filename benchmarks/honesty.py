"""The reported error against the true one, which comes from a far tighter solve by another method."""

import random_problems

from fracocp import ocp


def main(count: int = 48) -> None:
    ratios, shares, doubts, missed = [], [], [], []
    for seed in range(count):
        problem = random_problems.problem(seed)
        exact = ocp.solve(problem, tolerance=1e-10, method="sweep", check=False)
        if exact.status == "failed":
            exact = ocp.solve(problem, tolerance=1e-8, method="sweep", check=False)
        doubts.append(exact.error)
        for tolerance in (1e-4, 1e-6):
            found = ocp.solve(problem, tolerance=tolerance, check=False)
            if found.status != "optimal" or not exact.error < tolerance / 10:
                missed.append(f"{seed} at {tolerance:g}: {found.status}, the tighter solve {exact.status}")
                continue
            error = abs(found.objective / exact.objective - 1)
            shares.append(error / tolerance)
            if error > 10 * max(exact.error, 1e-10):
                ratios.append(error / found.error)
    print(f"{count} problems at 1e-4 and 1e-6: the true error is at most {max(shares):.2f} of the tolerance (target 2)")
    print(f"and, where it shows, from {min(ratios):.2f} to {max(ratios):.2f} times the reported error (target 10)")
    print(f"{sum(not doubt <= 1e-10 for doubt in doubts)} tighter solves miss 1e-10, the worst with {max(doubts):.0e}")
    print(f"not compared: {missed}")
