"""Discretisation: controls as piecewise polynomials on a mesh, and the nonlinear program that results."""

from .bang_bang import Arc, arcs, junctions, ramps, runs, sharpened, sides, with_jump_moved
from .candidate import Candidate, Optimiser, Touches
from .collocation import TooLarge, Transcription, check_entries
from .discretisation import Discretisation
from .grid import Basis, Grid, on_grid
from .program import Answer, Entries, Program, Solver, Term, WarmStart
