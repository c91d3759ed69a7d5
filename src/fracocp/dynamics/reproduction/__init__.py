"""Equilibria and the reproduction number, by which a model can also set one of its parameters."""

from .next_generation import NextGeneration
from .reproduction_number import FORCED, ReproductionNumber, calibrated, effective_number, split_along_a_run
from .root_finding import Root, RootFinder
from .steady_states import MOST_FOR_JACOBIAN, SteadyStates
from .vector_field import VectorField
