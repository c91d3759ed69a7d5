"""A control's switches, which are its jumps and steep passages, and how to move one in time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import merged
from fracocp.ocp.transcription import runs

_STEEP = 10
"""A piece is steep if at its pace the control would cross its range this many times within the horizon."""


class Switch(NamedTuple):
    """A passage from `start` to `end`. When it moves, time stretches between it and `first` and `last`."""

    first: float
    start: float
    end: float
    last: float

    def share(self, times: FloatArray) -> FloatArray:
        """How much of the switch's move each time takes part in."""
        return np.asarray(np.interp(times, self, [0.0, 1.0, 1.0, 0.0]))

    def moved(self, schedule: Schedule, step: float) -> Schedule:
        times = schedule.times + step * self.share(schedule.times)
        kept = np.diff(times) > 0
        return Schedule(times[np.append(True, kept)], schedule.values[kept])

    def after(self, step: float) -> "Switch":
        return self._replace(start=self.start + step, end=self.end + step)


def leaps(schedule: Schedule) -> FloatArray:
    """The change at each time between two pieces."""
    return np.asarray(schedule.values[1:, 0] - schedule.values[:-1, -1])


def _passages(schedule: Schedule) -> Iterator[tuple[float, float]]:
    times, values, size = schedule.times, schedule.values, np.ptp(schedule.values)
    changes = np.empty(2 * len(values) - 1)
    changes[::2], changes[1::2] = np.ptp(values, axis=1), np.abs(leaps(schedule))
    ends = np.repeat(times, 2)[1:-1]
    steep = changes > _STEEP * size * np.diff(ends) / times[-1]
    steep[1::2] |= steep[:-1:2] & steep[2::2]
    for first, last, label in runs(steep):
        if label and changes[first:last].sum() > 0.1 * size:
            yield float(ends[first]), float(ends[last])


def find_switches(schedule: Schedule, fixed: FloatArray) -> Iterator[Switch]:
    """The switches that are clear of the `fixed` times. The moves of two never reach the same time."""
    found = np.reshape(list(_passages(schedule)), (-1, 2))
    stops = merged(schedule.times[[0, -1]], fixed, (found[1:, 0] + found[:-1, 1]) / 2)
    for start, end in found.tolist():
        k = int(stops.searchsorted(start))
        if k > 0 and stops[k] > end:
            yield Switch(float(stops[k - 1]), start, end, float(stops[k]))
