"""A mesh, and the piecewise polynomials that stand for the controls on it.

Their unknowns are Bernstein coefficients. A polynomial stays within the range of those, so bounds on the
coefficients hold the control within its bounds at every instant.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.models import Schedule, bernstein
from fracocp.dynamics.rules import Rule, among, inner_times
from fracocp.dynamics.stepping import DenseOutput, march
from fracocp.ocp.problem import BolzaProblem


@dataclass(frozen=True, eq=False)
class Basis:
    """Row k of `index` numbers the coefficients of interval k. Neighbours that share one join up."""

    mesh: FloatArray
    index: IntArray
    lower: float
    upper: float

    @property
    def size(self) -> int:
        return int(self.index[-1, -1]) + 1

    @property
    def degree(self) -> int:
        return int(self.index.shape[1]) - 1

    @cached_property
    def reach(self) -> FloatArray:
        """The integral of each basis function."""
        shares = np.repeat(np.diff(self.mesh) / (self.degree + 1), self.degree + 1)
        return np.bincount(self.index.ravel(), shares).astype(float)

    def matrix(self, interval: IntArray, place: FloatArray) -> sparse.coo_array:
        """From coefficients to the values at places in intervals."""
        rows = np.repeat(np.arange(len(place)), self.degree + 1)
        entries = bernstein(self.degree, place).ravel(), (rows, self.index[interval].ravel())
        return sparse.coo_array(entries, (len(place), self.size))

    def fit(self, schedule: Schedule) -> FloatArray:
        """The coefficients of a schedule, exactly if it lies in this basis."""
        places = np.linspace(0, 1, self.degree + 1) if self.degree else np.array([0.5])
        times = inner_times(self.mesh[:-1, None], self.mesh[1:, None], places)
        pieces = np.linalg.solve(bernstein(self.degree, places), schedule(np.minimum(times, schedule.times[-1])).T).T
        weights = np.repeat(np.diff(self.mesh) / (self.degree + 1), self.degree + 1)
        return np.clip(np.bincount(self.index.ravel(), weights * pieces.ravel()) / self.reach, self.lower, self.upper)

    def schedule(self, coefficients: FloatArray, stretch: float = 1.0) -> Schedule:
        fresh = np.diff(self.index[:, -1], prepend=-1) > 0
        values = np.clip(coefficients, self.lower, self.upper)[self.index[fresh]]
        return Schedule(stretch * self.mesh[np.append(fresh, True)], values)


@dataclass(frozen=True, eq=False)
class Grid:
    ocp: BolzaProblem
    rule: Rule
    mesh: FloatArray

    @cached_property
    def widths(self) -> FloatArray:
        return np.diff(self.mesh)

    @cached_property
    def breaks(self) -> np.ndarray:
        """Which intervals begin where controls may jump."""
        return np.asarray(among(self.mesh[:-1], np.append(0.0, self.ocp.jumps)))

    @cached_property
    def bases(self) -> list[Basis]:
        """One a free control.

        They are continuous between breaks, since a rule misjudges a jump that its mesh is not graded for,
        and an optimiser would turn that into a sawtooth.
        """
        ocp, bases = self.ocp, []
        for k, name in enumerate(ocp.free):
            degree = min(len(self.rule.nodes) - 1, 2 if ocp.affine[k] else 3)
            if name in ocp.periods:
                index = ocp.periods[name].searchsorted(self.mesh[:-1] + self.widths / 2)[:, None] - 1
            else:
                ends = np.cumsum(degree + (self.breaks | (degree == 0))) - 1
                index = ends[:, None] + np.arange(-degree, 1)
            bases.append(Basis(self.mesh, index, ocp.lower[k], ocp.upper[k]))
        return bases

    @property
    def decisions(self) -> int:
        return sum(basis.size for basis in self.bases) + self.ocp.free_horizon

    def cell_of(self, mesh: FloatArray) -> IntArray:
        """The interval of this grid that holds each interval of a finer mesh."""
        return np.clip(self.mesh.searchsorted((mesh[:-1] + mesh[1:]) / 2) - 1, 0, len(self.widths) - 1)


def on_grid(grid: Grid, schedules: Mapping[str, Schedule]) -> DenseOutput:
    """The rule's own simulation of the schedules, as the grid represents them."""
    ocp = grid.ocp
    fitted = {
        name: basis.schedule(basis.fit(schedules[name])) for name, basis in zip(ocp.free, grid.bases, strict=True)
    }
    return march(ocp.system.driven_by(fitted, grid.mesh[-1]), grid.rule, grid.mesh, accuracy=1e-10)
