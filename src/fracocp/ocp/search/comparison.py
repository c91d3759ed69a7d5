"""All the solvers on one problem, as a check on each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.problem import Problem
from fracocp.ocp.solution import Solution

from .driver import solve_with
from .local_search import control_distance
from .options import AUTO, METHODS, SolverOptions


@dataclass(frozen=True)
class SolverComparison:
    """By method: its solution, or why it `refused` the problem.

    `control_differences` has the largest difference from the first optimal solution's controls, against their size.
    """

    solutions: Mapping[str, Solution]
    refused: Mapping[str, str]
    control_differences: Mapping[str, float]


def compare_methods(problem: Problem, options: SolverOptions) -> SolverComparison:
    solutions, refused = {}, {}
    for method in (method for method in METHODS if method != AUTO):
        relaxation = options.relaxation if method == "sweep" else None
        own_solver = options.pyomo_solver if method == "pyomo" else None
        try:
            solutions[method] = solve_with(
                problem,
                replace(
                    options, method=method, presolve=False, starts=1, pyomo_solver=own_solver, relaxation=relaxation
                ),
            )
        except InputError as error:
            if error.entry != "solver.method":
                raise
            refused[method] = f"The method {error.complaint.removeprefix('is ').replace(', which', '', 1)}"
    optimal = [solution for solution in solutions.values() if solution.status == "optimal"]
    differences = {one.method: float(control_distance(one, optimal[0]).max()) for one in optimal}
    return SolverComparison(solutions, refused, differences)


@checks_arguments
def compare_solvers(
    problem: Problem, *, tolerance: float = 1e-6, rule: str = "gauss", steps: int | None = None
) -> SolverComparison:
    """Solve with CasADi, Pyomo, the sweep and Newton's method, each from a constant guess and on its own."""
    return compare_methods(problem, SolverOptions(tolerance, rule, steps))
