"""What is best? Optimal control problems, three solvers for them, one verified solution, and fitting."""

from ._comparison import compare_solvers
from ._extension import pyomo_model, solve_pyomo
from ._fitting.fit import Fit, FitError, fit
from ._fitting.observations import Observations
from ._optimality import optimality_system
from ._problem import Constraint, Problem
from ._solution import Solution, SolveError
from ._solve import solve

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
