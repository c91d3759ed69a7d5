"""Condensing: the states eliminated, so that a problem is one in its decisions alone, with exact derivatives."""

from .reduced_program import Iterate, ReducedProgram
from .shared_program import SharedProgram
