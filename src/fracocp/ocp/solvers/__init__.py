"""The methods that optimise the controls on one mesh."""

from .automatic import Automatic, has_many_decisions
from .casadi_nlp import casadi_backend
from .direct_method import Backend, direct
from .ipopt import INFEASIBLE
from .newton import MAX_DECISIONS, Newton
from .sweep import accelerated_sweep, relaxed_sweep, suits_presolve, sweep_obstacle
from .trust_region import NO_FEASIBLE_POINT, TrustRegion
