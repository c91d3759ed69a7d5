"""The arcs of a control: where it rests on a bound, and the junctions and switches between them."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import merged


class Arc(NamedTuple):
    """A span of time in which a control is at its "lower" or "upper" bound, or "between" them."""

    start: float
    end: float
    kind: str


class Ramp(NamedTuple):
    """A quick passage between the bounds, and the `time` of the jump that has the same integral."""

    start: float
    end: float
    time: float
    before: float
    after: float


def sides(values: FloatArray, lower: float, upper: float, share: float = 1e-4) -> IntArray:
    """For each row of coefficients: -1 if it rests on the lower bound, 1 on the upper, else 0."""
    near = share * min(upper - lower, np.abs(values).max())
    return np.where(values.max(axis=1) <= lower + near, -1, np.where(values.min(axis=1) >= upper - near, 1, 0))


def runs(labels: np.ndarray) -> list[tuple[int, int, int]]:
    """Each stretch of equal labels, as its first index, the index after its last, and the label."""
    found, first = [], 0
    for label, group in groupby(labels.tolist()):
        found.append((first, first := first + len(list(group)), label))
    return found


def ramps(schedule: Schedule, lower: float, upper: float) -> list[Ramp]:
    times, found = schedule.times, []
    stretches = runs(sides(schedule.values, lower, upper))
    for (_, _, before), (first, last, label), (_, _, after) in zip(
        stretches, stretches[1:], stretches[2:], strict=False
    ):
        if (
            label == 0
            and before != after
            and (
                last - first <= 2 or times[last] - times[first] < min(1e-4 * times[-1], 0.1 * (times[-1] - times[last]))
            )
        ):
            old, new = (lower, upper)[::after]
            share = (schedule.values[first:last].mean(axis=1) - new) / (old - new)
            time = times[first] + share @ np.diff(times[first : last + 1])
            found.append(Ramp(times[first], times[last], float(time), old, new))
    return found


def junctions(schedule: Schedule, lower: float, upper: float) -> list[Ramp]:
    """Quick passages between a bound and an arc that runs between the bounds."""
    times, values, found = schedule.times, schedule.values, []
    labels = sides(values, lower, upper)
    for first, last, label in runs(labels):
        for rest, cells, edge in ((first - 1, np.arange(first, first + 3), -1), (last, last - np.arange(1, 4), 0)):
            if label == 0 and last - first > 2 and 0 <= rest < len(labels):
                bound, arc, steep = values[rest, 0], values[cells[1], edge], cells[:2]
                widths = np.diff(times)[cells]
                if abs(arc - bound) * widths[2] > 3 * np.ptp(values[cells[2]]) * widths[:2].sum():
                    resting = np.clip(
                        (values[steep].mean(axis=1) - arc) / (bound - arc) @ widths[:2], 0, widths[:2].sum()
                    )
                    start, end = times[steep.min()], times[steep.max() + 1]
                    found.append(
                        Ramp(start, end, start + resting, bound, arc)
                        if edge
                        else Ramp(start, end, end - resting, arc, bound)
                    )
    return found


def sharpened(schedule: Schedule, lower: float, upper: float) -> Schedule:
    """The schedule with each ramp replaced by a jump, and exactly on a bound wherever it rests there."""
    found = ramps(schedule, lower, upper)
    labels = sides(schedule.values, lower, upper)[:, None]
    values = np.where(labels < 0, lower, np.where(labels > 0, upper, schedule.values))
    times = merged(schedule.times, [ramp.time for ramp in found])
    middles = (times[:-1] + times[1:]) / 2
    values = values[schedule.times.searchsorted(middles) - 1]
    for ramp in found:
        inside = (middles > ramp.start) & (middles < ramp.end)
        values[inside] = np.where(middles[inside] < ramp.time, ramp.before, ramp.after)[:, None]
    return Schedule(times, values)


def with_jump_moved(schedule: Schedule, old: float, new: float) -> Schedule:
    """The schedule with its jump at `old` moved to `new`, if it is constant in between."""
    times = merged(schedule.times, [new])
    middles = (times[:-1] + times[1:]) / 2
    values = schedule.values[schedule.times.searchsorted(middles) - 1]
    passed = (middles - old) * (middles - new) < 0
    if not passed.any() or np.ptp(values[passed]):
        return schedule
    values[passed] = values[middles.searchsorted(old) - (new > old)]
    return Schedule(times, values)


def arcs(schedule: Schedule, lower: float, upper: float, kinks: FloatArray) -> tuple[Arc, ...]:
    """`kinks` are better estimates of where a smooth control meets a bound than its mesh points are."""
    stretches, times = runs(sides(schedule.values, lower, upper)), schedule.times
    ends = [float(times[0])]
    for _, last, _ in stretches[:-1]:
        near = kinks[(kinks > max(times[max(last - 2, 0)], ends[-1])) & (kinks < times[min(last + 2, len(times) - 1)])]
        ends.append(float(near[np.abs(near - times[last]).argmin()] if len(near) else max(times[last], ends[-1])))
    ends.append(float(times[-1]))
    kinds = {-1: "lower", 0: "between", 1: "upper"}
    return tuple(Arc(ends[k], ends[k + 1], kinds[label]) for k, (_, _, label) in enumerate(stretches))
