"""What any solver proposes on one grid, before it is checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import inner_times, locate
from fracocp.dynamics.stepping import DenseOutput

from .grid import Grid
from .program import WarmStart


@dataclass(frozen=True)
class Touches:
    """Where path limits bind, and their multipliers there (one column a functional)."""

    interval: IntArray = field(default_factory=lambda: np.arange(0))
    place: FloatArray = field(default_factory=lambda: np.zeros(0))
    masses: FloatArray = field(default_factory=lambda: np.zeros((0, 1)))

    def on(self, grid: Grid, path: DenseOutput) -> tuple[IntArray, FloatArray]:
        """The same points as intervals and places of a finer path.

        Ends stay ends: at a low order, the states move noticeably within a rounding error of a jump.
        """
        times = inner_times(grid.mesh[self.interval], grid.mesh[self.interval + 1], self.place)
        interval, place = locate(path.mesh, times)
        return interval, np.where(np.isin(self.place, (0, 1)), self.place, place)


@dataclass(frozen=True)
class Candidate:
    """Controls on a grid. `weights` are the functionals' multipliers: 1 for the objective, positive at an upper bound.

    An `extended` program had further constraints, whose multipliers are not known. `method` is set by a solver that
    may stand in for the one that was chosen.
    """

    grid: Grid
    coefficients: list[FloatArray]
    weights: FloatArray
    iterations: int
    trouble: str = ""
    touches: Touches = field(default_factory=Touches)
    extended: bool = False
    method: str = ""
    path: DenseOutput | None = field(default=None, compare=False)
    """The rule's own simulation, if the solver has it."""

    @cached_property
    def schedules(self) -> dict[str, Schedule]:
        parts = zip(self.grid.ocp.free, self.grid.bases, self.coefficients, strict=True)
        return {name: basis.schedule(values) for name, basis, values in parts}


Optimiser = Callable[[Grid, DenseOutput, float, WarmStart], Candidate]
"""What a solver is: from a simulation on a grid, a tolerance and how good a guess that is, to a candidate."""
