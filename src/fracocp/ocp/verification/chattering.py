"""Chattering: controls that gain by pulsing ever faster as the mesh is refined."""

from .error_estimate import Verification, control_error


def chattering_gain(last: Verification, found: Verification, tolerance: float) -> float:
    """What finer meshes may still gain, if this one gained far more than the `last` verification allowed for.

    The gap holds the states fixed, so it cannot see that pulses pay where they resonate with the states. Each mesh
    then lets the controls pulse faster, and they stay rough. Such gains shrink slowly, so a few more are to come.
    """
    fall = (last.readings[0].value - found.readings[0].value) / found.readings[0].scale
    unsettled = (control_error(found, tolerance).max() > 1 or fall > tolerance) and found.violation <= 10 * tolerance
    foreseen = 0.0 if last.chattering else 3 * last.error
    return 3 * fall if unsettled and fall > max(foreseen, 0.01 * tolerance) else 0.0
