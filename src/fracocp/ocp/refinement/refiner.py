"""From one round to the next: a finer mesh, and a warm start on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import merged, subdivided
from fracocp.dynamics.stepping import Breakdown, DenseOutput
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.transcription import Grid, WarmStart, on_grid
from fracocp.ocp.verification import Verification, control_error

from .mesh_selection import allowed_defect, defects, first_mesh, refined


@dataclass(frozen=True)
class InitialGuess:
    """Where a solve begins. With a `mesh`, the schedules are taken to be nearly optimal on it.

    From a cold start, the barrier first pulls the controls towards the middle of the bounds.
    """

    schedules: Mapping[str, Schedule]
    horizon: float
    mesh: FloatArray | None = None
    warm_start: WarmStart = WarmStart.COLD


def restart_from(found: Verification, warm_start: WarmStart = WarmStart.WARM) -> InitialGuess:
    mesh = found.candidate.grid.mesh
    return InitialGuess(found.candidate.schedules, float(mesh[-1]), mesh, warm_start)


def simulated_on(grid: Grid, schedules: Mapping[str, Schedule], tolerance: float) -> tuple[Grid, DenseOutput]:
    """The grid and its simulation, with more points if the rule's steps have no solution."""
    try:
        return grid, on_grid(grid, schedules)
    except Breakdown:
        system = grid.ocp.system.driven_by(schedules, grid.mesh[-1])
        mesh = merged(grid.mesh, subdivided(first_mesh(grid.ocp, grid.rule, system, tolerance / 100), 2))
        grid = Grid(grid.ocp, grid.rule, mesh)
        return grid, on_grid(grid, schedules)


class Refiner:
    """Holds the `mesh` and the `schedules` from which the next round starts, and how the last one went."""

    def __init__(self, guess: InitialGuess, tolerance: float) -> None:
        self.tolerance, self.rounds = tolerance, 0
        self.shortfall = self.control_error = np.inf
        self.start_from(guess)

    def start_from(self, guess: InitialGuess) -> None:
        assert guess.mesh is not None
        self.mesh, self.schedules, self.warm_start = guess.mesh, dict(guess.schedules), guess.warm_start

    def can_smooth(self, found: Verification) -> bool:
        """Whether the controls are too rough, and a finer mesh may help. Slight roughness that stays is noise."""
        error = control_error(found, self.tolerance).max()
        return bool(error > 1 and not 0.7 * self.control_error < error < 10)

    def refine(self, found: Verification, variants: Sequence[BolzaProblem]) -> None:
        """The next mesh serves all the `variants` of the problem, of which there is usually one."""
        candidate, tolerance, shortfall = found.candidate, self.tolerance, found.shortfall(self.tolerance)
        self.schedules = dict(found.schedules if found.shifts else candidate.schedules)
        for shift in found.shifts:
            self.schedules[shift.control] = shift.switch.moved(self.schedules[shift.control], shift.step)
        warm = shortfall * tolerance < 1e-2 or found.shifts or self.warm_start is not WarmStart.COLD
        self.warm_start, local = WarmStart.WARM if warm else WarmStart.COLD, np.zeros(1)
        for ocp in variants:
            grid, path = candidate.grid, candidate.path
            if path is None or ocp is not grid.ocp:
                grid, path = simulated_on(replace(grid, ocp=ocp), candidate.schedules, tolerance)
            if grid.mesh is not candidate.grid.mesh:
                self.mesh = grid.mesh
                return
            local = np.maximum(local, defects(ocp, path))
        stalled = shortfall > max(self.shortfall / 2, 0.9) and local.max() > tolerance
        excess = local / allowed_defect(found, float(local.max()), tolerance, stalled)
        self.mesh = refined(found, excess, tolerance, self.can_smooth(found))
        self.shortfall, self.control_error = shortfall, control_error(found, tolerance).max()
