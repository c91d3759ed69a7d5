"""Quadrature rules for the fractional integral, their meshes, and the compression of their memory."""

from .compression import integral_operator
from .convolution import BLOCK, RECTANGLE, TRAPEZOID, Convolution
from .delay import Shift, delayed_places, delayed_times, shift
from .explicit_schemes import SCHEMES, Scheme
from .memory import Archive, Memory, across, shared_memory
from .mesh import ROUNDING, among, inner_times, locate, merged, subdivided
from .product_integration import RULES, Rule, gauss, gauss_legendre, local_weights, misfit_effects
from .semiseparable import Block, blocks_of
