"""Meshes: increasing arrays of interval ends on [0, horizon]."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.validation import InputError

ROUNDING = 2e-15
"""Two times that differ by less than this, relative to their size, are one time."""


def merged(*groups: Iterable[float] | FloatArray) -> FloatArray:
    """The sorted union, without times that differ from the next by rounding alone."""
    times = np.unique(np.concatenate([np.array(group, dtype=float, ndmin=1) for group in groups]))
    return times[np.diff(times, append=np.inf) > ROUNDING * np.abs(times)]


def locate(mesh: FloatArray, time: ArrayLike) -> tuple[IntArray, FloatArray]:
    """The interval that each time is in, and its place there from 0 to 1. A mesh point opens its interval."""
    times = np.asarray(time, dtype=float)
    inside = (times >= mesh[0]) & (times <= mesh[-1] * (1 + 1e-12))
    if not inside.all():
        raise InputError(
            "The time", f"{times[~inside].flat[0]:g} is outside the span from {mesh[0]:g} to {mesh[-1]:g}."
        )
    interval = np.minimum(mesh.searchsorted(times, side="right") - 1, len(mesh) - 2)
    start = mesh[interval]
    return interval, np.minimum((times - start) / (mesh[interval + 1] - start), 1.0)


def inner_times(start: ArrayLike, end: ArrayLike, places: ArrayLike) -> FloatArray:
    """The times at `places` in intervals, kept a rounding error inside so that a jump is seen from within."""
    start, end = np.asarray(start), np.asarray(end)
    width = end - start
    times = np.maximum(start + width * places, start + np.minimum(width / 4, 2 * ROUNDING * start))
    return np.asarray(np.minimum(times, end - np.minimum(width / 4, 2 * ROUNDING * end)))


def subdivided(mesh: FloatArray, parts: int | IntArray) -> FloatArray:
    """Each interval cut into equal parts."""
    counts = np.broadcast_to(parts, len(mesh) - 1)
    interval = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(interval)) - np.repeat(np.cumsum(counts) - counts, counts)
    return merged(mesh[interval] + np.diff(mesh)[interval] * rank / counts[interval], mesh[-1:])


def among(times: FloatArray, marks: FloatArray) -> np.ndarray:
    """Which of `times` are, up to rounding, one of the sorted `marks`."""
    slack = 2 * ROUNDING * np.abs(times)
    return marks.searchsorted(times + slack, side="right") > marks.searchsorted(times - slack)
