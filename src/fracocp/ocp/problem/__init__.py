"""The statement of an optimal control problem, and the values of its objective and constraints."""

from .bolza import BolzaProblem
from .functionals import (
    Reading,
    control_scales,
    evaluate_functional,
    excesses,
    functional_value,
    require_defined,
    state_scales,
)
from .remaining_horizon import check_restart, remaining_problem, spent_along
from .slacks import with_slacks
from .statement import KINDS, Constraint, Functional, Problem
