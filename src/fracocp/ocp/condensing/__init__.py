"""Condensing: the states eliminated, so that a problem is one in its decisions alone, with exact derivatives."""

from .elimination import Factor, applied
from .pointwise import pattern_of
from .reduced_program import Iterate, ReducedProgram
from .sensitivities import Coupling
from .shared_program import SharedProgram
