"""What is best? Optimal control problems, four solvers for them, one verified solution, and fitting."""

from .adjoint import optimality_system
from .fitting import Fit, FitError, Observations, fit
from .problem import Constraint, Problem
from .search import compare_solvers, pyomo_model, solve, solve_pyomo
from .solution import Solution, SolveError

__all__ = [
    "Constraint",
    "Fit",
    "FitError",
    "Observations",
    "Problem",
    "Solution",
    "SolveError",
    "compare_solvers",
    "fit",
    "optimality_system",
    "pyomo_model",
    "solve",
    "solve_pyomo",
]
