"""Parameters that change with time, such as a supply, the school terms or a season."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.dates import as_times
from fracocp.dynamics.strata import Strata, Table, aligned
from fracocp.dynamics.validation import InputError, at_most, finite, one_of, positive

MAX_SERIES = 50_000
_BETWEEN = {"constant": "constant", "step": "constant", "steps": "constant", "linear": "linear"}


@dataclass(frozen=True, eq=False)
class Series:
    """Each of the `values` holds from its time on, and the first also before. `times` are numbers or dates.

    `between="linear"` joins the values by lines. With a `period` the series repeats. With `over`, each value is a table
    over those strata.
    """

    times: Any
    values: Any
    _: KW_ONLY
    between: str = "constant"
    period: float | None = None
    over: str | Sequence[str] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and all(np.array_equal(v, getattr(other, k)) for k, v in vars(self).items())


def checked_series(entry: str, given: Series, strata: Strata, start: dt.date | None) -> Series:
    """With its times as numbers, and its values as an array by time and group."""
    times = np.atleast_1d(as_times(f"{entry}.times", given.times, start))
    rows = [row for _, row in given.values.iterrows()] if hasattr(given.values, "iterrows") else given.values
    if not hasattr(rows, "__len__") or times.ndim != 1 or not 0 < len(times) == len(rows):
        raise InputError(entry, "needs as many values as times, and at least one.")
    at_most(f"{entry}.times", times, MAX_SERIES, "Take fewer.")
    if not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"{entry}.times", "does not rise. Put the times in order, and give each once.")
    if given.over:
        tables = [aligned(f"{entry}.values", Table(given.over, row), strata) for row in rows]
        over, values = tables[0].over, np.array([table.values for table in tables])
    else:
        over, values = (), np.array([finite(f"{entry}.values", value) for value in rows])
    period = None if given.period is None else positive(f"{entry}.period", given.period)
    if period and times[-1] - times[0] >= period:
        raise InputError(f"{entry}.period", f"is {period:g}, but the times span that or more. List one period's only.")
    between = _BETWEEN[one_of(f"{entry}.between", given.between, _BETWEEN, "a way to join values")]
    return Series(times, values, between=between, period=period, over=over)


def knots(series: Series, start: float, end: float) -> tuple[FloatArray, FloatArray]:
    """The times that matter from `start` to `end`, with a row of values for each."""
    times, values = series.times, series.values.reshape(len(series.times), -1)
    if not series.period:
        return times, values
    first, last = (math.floor((time - times[0]) / series.period) for time in (start, end))
    if (last - first) * len(times) > MAX_SERIES:
        raise InputError("A series", f"repeats into more than {MAX_SERIES:,} values. Lengthen its period.")
    turns = np.arange(first, last + 2)
    return (series.period * turns[:, None] + times).ravel(), np.tile(values, (len(turns), 1))


def series_at(series: Series, at: FloatArray) -> FloatArray:
    """By time and group."""
    times, values = knots(series, at.min(), at.max())
    if series.between == "linear":
        return np.column_stack([np.interp(at, times, column) for column in values.T])
    return values[np.maximum(times.searchsorted(at, side="right") - 1, 0)]
