"""Everything around one refinement: options, initial guesses, reformulation, levels and infeasibility."""

from .comparison import SolverComparison, compare_methods, compare_solvers
from .driver import checked, solve, solve_with
from .options import METHODS, SolverOptions
from .pyomo_export import pyomo_model, solve_pyomo
from .reformulation import is_large
from .robust import solve_robust, tail_mean
