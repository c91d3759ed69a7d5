"""The verification of one round after another, with the safeguards that a single error estimate lacks."""

from dataclasses import replace

from fracocp.ocp.transcription import Candidate

from .chattering import chattering_gain
from .error_estimate import SwitchShift, Verification, verify
from .restoration import restore_feasibility
from .switching_times import with_switch_shifts


class NoMinimiser(ArithmeticError):
    """The infimum is not attained, so no mesh and no other guess will help."""


def require_minimiser(found: Verification) -> None:
    if control := found.gap.unattained:
        raise NoMinimiser(
            f'The problem has no minimiser: at order 1/2 or below, an ever taller spike of "{control}" at the horizon '
            "moves the final state at ever less cost. Bound the control, give it a hold, or use a running cost"
        )


class Verifier:
    """Remembers the last round's verification, and the switches that have been moved."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance
        self._last: Verification | None = None
        self._shifts: list[SwitchShift] = []

    def __call__(self, candidate: Candidate, restore: bool) -> Verification:
        """`restore` lets the controls give way where they overshoot a path constraint."""
        found, last = verify(candidate, self.tolerance, sharpen=True), self._last
        require_minimiser(found)
        if restore:
            found = restore_feasibility(found, self.tolerance)
        found = with_switch_shifts(found, self.tolerance, self._shifts)
        if last and not found.shifts:
            gain = chattering_gain(last, found, self.tolerance)
            found = replace(found, chattering=gain, chatters_on=gain > 0.3 * last.chattering > 0)
        self._last = found
        self._shifts += found.shifts
        return found
