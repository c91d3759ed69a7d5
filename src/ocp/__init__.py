"""What is best? Optimal control problems, three solvers for them, and one verified solution."""

from ._comparison import SolverComparison, compare_solvers
from ._extension import pyomo_model, solve_pyomo
from ._optimality import OptimalitySystem, optimality_system
from ._problem import Constraint, Problem
from ._solution import ConstraintResult, Solution, SolveError
from ._solve import solve

__all__ = [
    "Constraint",
    "ConstraintResult",
    "OptimalitySystem",
    "Problem",
    "Solution",
    "SolveError",
    "SolverComparison",
    "compare_solvers",
    "optimality_system",
    "pyomo_model",
    "solve",
    "solve_pyomo",
]
