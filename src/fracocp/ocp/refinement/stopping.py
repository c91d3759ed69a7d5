"""When refinement stops: at convergence, or where a presolve hands over to the chosen solver."""

import numpy as np

from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.transcription import WarmStart
from fracocp.ocp.verification import Verification, confirmed

from .refiner import Refiner, restart_from

MAX_ROUNDS = 14
MAX_INTERVALS = 20_000
_COSTLY = 1e6
"""Above this in intervals × states^3, IPOPT takes minutes to confirm a sweep that has been verified anyway."""


class ConvergenceTest:
    """Stops when the tolerance holds or no longer comes nearer. It keeps the `best` round, and once that is
    confirmed by a second simulation, the `answer`.
    """

    def __init__(self, refiner: Refiner) -> None:
        self.refiner, self.tolerance = refiner, refiner.tolerance
        self.best: Verification | None = None
        self.answer: tuple[Verification, DenseOutput] | None = None
        self.smoothing_rounds, self.idle_rounds = 2, 0

    def allows_another_round(self) -> bool:
        size = len(self.refiner.mesh)
        stagnant = self.idle_rounds >= (4 if size < 300 else 2) or (self.best is not None and size > MAX_INTERVALS)
        return not self.answer and not stagnant and self.refiner.rounds < MAX_ROUNDS

    def suffices(self, found: Verification) -> bool:
        """The objective's tolerance is a promise. The controls' is worth two more rounds."""
        if found.shortfall(self.tolerance) > 0.9:
            return False
        self.smoothing_rounds -= 1
        return self.smoothing_rounds < 0 or not self.refiner.can_smooth(found)

    def stops_at(self, found: Verification) -> bool:
        tolerance, shortfall = self.tolerance, found.shortfall(self.tolerance)
        least = self.best.shortfall(tolerance) if self.best else np.inf
        self.idle_rounds = 0 if shortfall < 0.7 * least else self.idle_rounds + 1
        if self.best is None or shortfall <= max(least, 0.9) or found.chattering or found.shifts:
            self.best, least = found, shortfall
        if found.chatters_on or self.suffices(found) or least <= 0.9 < shortfall:
            checked, path = confirmed(self.best, tolerance)
            if found.chatters_on or checked.shortfall(tolerance) <= 1 or checked.state_error > tolerance:
                self.answer = checked, path
        return self.answer is not None


class Handover:
    """Ends a presolve by the sweep, which finds the mesh and a warm start at far less cost than IPOPT."""

    def __init__(self, convergence: ConvergenceTest) -> None:
        self.convergence, self.refiner, self.stalled = convergence, convergence.refiner, False

    def allows_another_round(self) -> bool:
        return not self.stalled and self.refiner.rounds < MAX_ROUNDS // 2 and self.convergence.allows_another_round()

    def stops_at(self, found: Verification) -> bool:
        grid, tolerance = found.candidate.grid, self.refiner.tolerance
        if found.shortfall(tolerance) <= 0.9 and len(grid.widths) * len(grid.ocp.model.states) ** 3 > _COSTLY:
            return self.convergence.stops_at(found)
        if found.constraints.overshoot.max() > tolerance:  # the sweep does not see path constraints
            return True
        if self.convergence.suffices(found):
            self.refiner.start_from(restart_from(found, WarmStart.HOT))
            self.convergence.smoothing_rounds = 0
            return True
        self.stalled = found.shortfall(tolerance) > 0.7 * self.refiner.shortfall > 1
        return False
