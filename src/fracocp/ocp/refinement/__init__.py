"""Adaptive mesh refinement: solve, verify and refine, until the tolerance holds."""

from .driver import Attempt, optimise
from .loop import solve_verify_refine
from .refiner import InitialGuess, Refiner
