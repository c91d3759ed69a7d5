"""What a model knows of a course that it goes on from."""

from collections.abc import Callable
from typing import NamedTuple

from fracocp.dynamics.arrays import FloatArray

Course = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""Gives the states and the controls, by time."""


class Earlier(NamedTuple):
    """`past` has the memory's terms at its end, for the states and then the flows that have an order of their own.

    Those terms are the ones for the `horizon`, and `start` has the values at the end. `jumps` are the times at which
    the `course` jumps, on its own clock.
    """

    horizon: float
    past: FloatArray
    start: FloatArray
    course: Course
    jumps: FloatArray
