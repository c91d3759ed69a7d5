"""A control as a piecewise polynomial of time, which can be cut and joined."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import Series, knots, series_at
from fracocp.dynamics.rules import locate, merged
from fracocp.dynamics.validation import InputError


def bernstein(degree: int, places: FloatArray) -> FloatArray:
    """The Bernstein basis at places in [0, 1], with the basis along a new last axis."""
    k, s = np.arange(degree + 1), places[..., None]
    return np.asarray(special.binom(degree, k) * s**k * (1 - s) ** (degree - k))


class Schedule:
    """A piecewise polynomial that can be called with a time or an array of times.

    `values[k]` holds from `times[k]` until `times[k + 1]`. It is a number, or a row of Bernstein
    coefficients: the piece then runs from the first to the last and stays within their range.
    At a jump the later value counts.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times: FloatArray = np.array(times, dtype=float, ndmin=1)
        rows = np.array(values, dtype=float, ndmin=1)
        self.values: FloatArray = rows[:, None] if rows.ndim == 1 else rows
        if self.times.ndim != 1 or self.values.ndim != 2 or not 0 < len(self.values) == len(self.times) - 1:
            raise InputError("A schedule", "needs one more time than values: each piece's start, and the last end.")
        if not (np.isfinite(self.times).all() and np.isfinite(self.values).all() and np.diff(self.times).min() > 0):
            raise InputError("A schedule", "needs finite values and strictly increasing times.")
        self._range = self.values.min(axis=1), self.values.max(axis=1)

    def __call__(self, time: ArrayLike) -> Any:
        piece, place = locate(self.times, time)
        value = (bernstein(self.values.shape[1] - 1, place) * self.values[piece]).sum(axis=-1)
        return np.minimum(np.maximum(value, self._range[0][piece]), self._range[1][piece])[()]

    def __repr__(self) -> str:
        return f"<Schedule of {len(self.values)} pieces from t = {self.times[0]:g} to {self.times[-1]:g}>"


def jump_times(schedule: Schedule) -> FloatArray:
    return schedule.times[1:-1][schedule.values[1:, 0] != schedule.values[:-1, -1]]


def _piece(row: FloatArray, low: float, high: float) -> FloatArray:
    """The Bernstein coefficients of a polynomial on part of its interval, by de Casteljau's algorithm."""
    found = []
    for k in range(len(row)):
        points = row
        for share in [low] * (len(row) - 1 - k) + [high] * k:
            points = points[:-1] + share * np.diff(points)
        found.append(points[0])
    return np.array(found)


def part_of(schedule: Schedule, start: float, end: float) -> Schedule:
    """The schedule from `start` to `end`, on a clock that starts at `start`."""
    inner = schedule.times[(schedule.times > start + 1e-12 * end) & (schedule.times < end * (1 - 1e-12))]
    times = np.concatenate([[start], inner, [end]])
    pieces = (schedule.times.searchsorted((times[:-1] + times[1:]) / 2) - 1).clip(0, len(schedule.values) - 1)
    shares = (np.array([times[:-1], times[1:]]) - schedule.times[pieces]) / np.diff(schedule.times)[pieces]
    return Schedule(
        times - start, [_piece(schedule.values[k], *ends) for k, ends in zip(pieces, shares.clip(0, 1).T, strict=True)]
    )


def joined(first: Schedule, second: Schedule) -> Schedule:
    """One schedule after another."""
    degree = max(first.values.shape[1], second.values.shape[1]) - 1
    rows = []
    for values in (first.values, second.values):
        own, (j, k) = values.shape[1] - 1, np.ogrid[: values.shape[1], : degree + 1]
        raised = values @ (special.comb(own, j) * special.comb(degree - own, k - j) / special.comb(degree, k))
        rows.append(raised.clip(values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)))
    times = np.append(first.times, first.times[-1] + second.times[1:])
    kept = np.diff(times) > 0
    return Schedule(times[np.append(True, kept)], np.vstack(rows)[kept])


def steps(times: FloatArray, values: FloatArray) -> list[Schedule]:
    """One schedule for each column of values, without the times at which none changes by more than rounding."""
    fresh = np.append(True, ~np.isclose(values[1:], values[:-1], rtol=1e-13, atol=0).all(axis=1))
    return [Schedule(times[np.append(fresh, True)], column) for column in values[fresh].T]


def series_schedules(series: Series, start: float, end: float) -> list[Schedule]:
    """One for each group, from `start` to `end` and on a clock that starts at `start`."""
    inner = knots(series, start, end)[0]
    times = merged([start, end], inner[(inner > start) & (inner < end)])
    times[0] = start
    if series.between == "constant":
        return steps(times - start, series_at(series, (times[:-1] + times[1:]) / 2))
    return [Schedule(times - start, np.column_stack([one[:-1], one[1:]])) for one in series_at(series, times).T]


class Bundle:
    """Schedules with the same times and degree, evaluated together into some `columns` of an array."""

    def __init__(self, schedules: Sequence[Schedule], columns: Sequence[int]) -> None:
        self.times, self.columns = schedules[0].times, list(columns)
        self.values = np.stack([schedule.values for schedule in schedules], axis=-1)
        self.lowest, self.highest = self.values.min(axis=1), self.values.max(axis=1)

    def __call__(self, time: FloatArray) -> FloatArray:
        piece, place = locate(self.times, time)
        if (degree := self.values.shape[1] - 1) == 0:
            return self.values[piece, 0]
        value = (bernstein(degree, place)[..., None] * self.values[piece]).sum(axis=-2)
        return np.minimum(np.maximum(value, self.lowest[piece]), self.highest[piece])
