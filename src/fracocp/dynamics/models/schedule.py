"""A control as a function of time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.rules.mesh import locate
from fracocp.dynamics.validation.errors import InputError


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

    def _jumps(self) -> FloatArray:
        return self.times[1:-1][self.values[1:, 0] != self.values[:-1, -1]]
