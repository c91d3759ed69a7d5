"""Pontryagin's principle: the costates, and how far a control is from minimising the Hamiltonian."""

from .costates import Adjoint, adjoint
from .duality_gap import Gap, gap, limit_corners
from .pontryagin import optimality_system
