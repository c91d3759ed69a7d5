"""What is best? Optimal control problems, three solvers for them, one verified solution, and fitting."""

from .adjoint.pontryagin import optimality_system
from .fitting.driver import Fit, FitError, fit
from .fitting.observations import Observations
from .problem.statement import Constraint, Problem
from .search.comparison import compare_solvers
from .search.driver import solve
from .search.pyomo_export import pyomo_model, solve_pyomo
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
