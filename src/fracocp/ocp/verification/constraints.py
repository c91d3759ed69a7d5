"""Whether a candidate keeps its constraints, such as a cap, at every instant and not only at the solver's nodes."""

from collections.abc import Sequence

import numpy as np

from fracocp.dynamics.arrays import IntArray
from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.problem import Reading, excesses
from fracocp.ocp.transcription import Candidate


class ConstraintCheck:
    """How the constraints fare along `path`, a fresh simulation of the candidate, whose `readings` are given.

    `overshoot` is the path constraints' relative excess in each interval of the grid, which peaks at the times `peaks`.
    `drift` is how far the rule's error has moved a constraint that binds. By complementary slackness, any room or
    excess costs the objective its multiplier: `mismatch` at the solver's own points, and `losses` by interval.
    """

    def __init__(self, candidate: Candidate, path: DenseOutput, readings: Sequence[Reading]) -> None:
        self.losses, self.overshoot, self.peaks = np.zeros((3, len(candidate.grid.widths)))
        self.mismatch = self.drift = 0.0
        cell = candidate.grid.cell_of(path.mesh)
        for k, reading in enumerate(readings[1:], 1):
            if reading.functional.path:
                self._add_overshoot(path, reading, cell)
                self._add_slackness(candidate, path, k, reading, cell)
            else:
                self.mismatch += abs(candidate.weights[k] * reading.excess) * reading.scale
                self.drift = max(self.drift, reading.excess)

    def _add_overshoot(self, path: DenseOutput, reading: Reading, cell: IntArray) -> None:
        _, beyond, times = excesses(path, reading.functional, True)
        beyond = beyond * reading.functional.strictness
        for at in np.argsort(beyond):
            if beyond[at] / reading.scale > self.overshoot[cell[at]]:
                self.overshoot[cell[at]], self.peaks[cell[at]] = beyond[at] / reading.scale, times[at]

    def _add_slackness(self, candidate: Candidate, path: DenseOutput, k: int, reading: Reading, cell: IntArray) -> None:
        grid, touches, limit = candidate.grid, candidate.touches, reading.functional
        if not len(touches.place) or not limit.path:
            return
        masses, count = np.abs(touches.masses[:, k]), len(grid.widths)
        off = np.abs(path.values_in(limit.path, *touches.on(grid, path)) - limit.bound) * (masses != 0)
        self.mismatch += float(masses @ off)
        self.drift = max(self.drift, float(off.max()) * limit.strictness / reading.scale)
        mass = np.bincount(touches.interval, masses, count)
        if grid.ocp.held.all():
            self.losses += mass * self.overshoot * reading.scale / max(limit.strictness, 1)
        else:  # a control that is not held should keep to a binding limit all through the interval
            room = np.abs(path.values(limit.path)[:, 1:-1] - limit.bound)
            self.losses += mass * np.bincount(cell, (room * path.quadrature).sum(axis=1), count) / grid.widths
