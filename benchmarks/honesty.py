"""The reported error against the true one, which comes from a far tighter solve by another method."""

import random_problems

import ocp


def main(count: int = 48) -> None:
    ratios, shares = [], []
    for seed in range(count):
        problem = random_problems.problem(seed)
        exact = ocp.solve(problem, tolerance=1e-10, method="sweep").objective
        for tolerance in (1e-4, 1e-6):
            found = ocp.solve(problem, tolerance=tolerance)
            error = abs(found.objective / exact - 1)
            shares.append(error / tolerance)
            if error > 1e-9:
                ratios.append(error / found.error)
    print(f"{count} problems at 1e-4 and 1e-6: the true error is at most {max(shares):.2f} of the tolerance (target 2)")
    print(f"and, where above 1e-9, from {min(ratios):.2f} to {max(ratios):.2f} times the reported error (target 10)")
