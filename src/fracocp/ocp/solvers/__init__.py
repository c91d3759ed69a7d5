"""The methods that optimise the controls on one mesh."""

from .casadi_nlp import casadi_backend
from .direct_method import Backend, direct
from .ipopt import INFEASIBLE
from .newton import Newton
from .sweep import accelerated_sweep, relaxed_sweep, suits_presolve, sweep_obstacle
