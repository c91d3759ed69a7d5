"""What the full and the condensed program share: where limits are imposed, the scales, and reading an answer."""

from collections.abc import Sequence

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.problem import Reading, control_scales, evaluate_functional

from .candidate import Candidate, Touches
from .grid import Grid

Points = tuple[IntArray, IntArray]
"""Intervals, and places within them by their position among the rule's."""


class Discretisation:
    """A problem on a grid, scaled from `path`, a simulation on that grid."""

    def __init__(self, grid: Grid, path: DenseOutput, tolerance: float) -> None:
        self.grid, self.path, self.ocp, self.tolerance = grid, path, grid.ocp, tolerance
        self.readings = [evaluate_functional(path, functional, None) for functional in self.ocp.functionals]
        self.control_scales = control_scales(path, len(self.ocp.free))
        cells, places = path.times.shape
        self.nodes: Points = np.repeat(np.arange(cells), places - 2), np.tile(np.arange(1, places - 1), cells)
        self.checks = self._check_points()
        self.end: Points = np.array([cells - 1]), np.array([places - 1])

    def _check_points(self) -> Points:
        """Where path limits are imposed: every node and every interval's end, and its start after a break."""
        places = self.grid.rule.places
        wanted = np.tile(np.diff(places, prepend=-1) > 0, (len(self.grid.widths), 1))
        wanted[:, 0] = self.grid.breaks | (len(places) == 3)
        cell, slot = np.nonzero(wanted & any(functional.path for functional in self.ocp.functionals))
        return cell, slot

    def bounds(self, reading: Reading) -> tuple[float, float]:
        """A margin keeps an interior where a limit can only just be met, or cannot be met at every point."""
        functional, tiers = reading.functional, any(control.levels for control in self.ocp.controls)
        share = 1e-3 if functional.lower < functional.upper else 0.1 if functional.path or tiers else 0.0
        margin = share * self.tolerance * reading.scale
        return functional.lower - margin, functional.upper + margin

    def may_ring(self, k: int) -> bool:
        """Whether the free control `k` gets a price on its variation, far below the tolerance, to stop ringing."""
        ocp = self.ocp
        return bool(ocp.affine[k] and not ocp.held[k] and ocp.lower[k] < ocp.upper[k])

    def candidate_from(
        self, coefficients: Sequence[FloatArray], multipliers: Sequence[FloatArray], stretch: float, iterations: int
    ) -> Candidate:
        """`multipliers` are by limit, in real units; a path limit has one for each of the `checks`."""
        ocp, grid, snapped = self.ocp, self.grid, []
        for k, (basis, found) in enumerate(zip(grid.bases, coefficients, strict=True)):
            # An interior-point method stops just short of a bound.
            near = self.control_scales[k] * (1e-9 if not ocp.affine[k] else 1e-6)
            near = min(near, 1e-4 * np.abs(found).max() or near) if np.abs(found).max() > near else near
            found = np.where(found < basis.lower + near, basis.lower, found)
            snapped.append(np.where(found > basis.upper - near, basis.upper, found))
        masses = np.zeros((len(self.checks[0]), len(ocp.functionals)))
        for k, own in enumerate(multipliers, 1):
            if ocp.functionals[k].path:
                masses[:, k] = own
        weights, binding = np.array([1.0, *(np.sum(own) for own in multipliers)]), masses.any(axis=1)
        touches = Touches(self.checks[0][binding], grid.rule.places[self.checks[1][binding]], masses[binding])
        if ocp.free_horizon:
            grid = Grid(ocp, grid.rule, grid.mesh / grid.mesh[-1] * np.clip(grid.mesh[-1] * stretch, *ocp.horizons))
        return Candidate(grid, snapped, weights, iterations, touches=touches)
