"""The calendar: dates as days since the start of a model."""

import contextlib
import datetime as dt
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.validation import InputError, finite

Time = float | dt.date
_IN_TEXT = re.compile(r"\[[^\[\]]*\]|(?<![\w.])((?:19|20|21)\d\d-\d\d-\d\d)(?![\w.])")


def as_date(value: object) -> dt.date | None:
    """From a date or a time of Python, NumPy or pandas, or from text such as 2027-01-04."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, str) and re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", value):
        with contextlib.suppress(ValueError):
            return dt.date.fromisoformat(value.strip())
    return value if isinstance(value, dt.date) else None


def days(entry: str, value: Any, start: dt.date | None) -> Any:
    """A date as a time, with its hour if it has one. Anything else stays as it is."""
    if (date := as_date(value)) is None:
        return value
    if start is None:
        raise InputError(entry, f"has the date {date}, but t = 0 has none. Add start = ... under [time].")
    hours = date.hour + date.minute / 60 + date.second / 3600 if isinstance(date, dt.datetime) else 0
    return date.toordinal() - start.toordinal() + hours / 24


def as_times(entry: str, values: Any, start: dt.date | None) -> FloatArray:
    """Numbers or dates, one or an array of them."""
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return array.astype(float)
    items = np.array(values, dtype=object) if array.dtype.kind == "U" else array
    return np.array([finite(entry, days(entry, one, start)) for one in items.ravel()]).reshape(array.shape)


def dates_in(text: str) -> list[str]:
    return [found for found in _IN_TEXT.findall(text) if as_date(found)]


def with_days(text: str, entry: str, start: dt.date) -> str:
    """An expression with each date in it, as in step(t - 2027-03-01), replaced by its time."""

    def replaced(found: re.Match[str]) -> str:
        if found[1] and not as_date(found[1]):
            raise InputError(entry, f"has {found[1]}, which is no date. Write year-month-day.")
        return f"({days(entry, found[1], start)!r})" if found[1] else found[0]

    return _IN_TEXT.sub(replaced, text)


def moments(times: ArrayLike, start: dt.date) -> np.ndarray:
    """Times as NumPy's dates, to the millisecond."""
    return np.datetime64(start, "ms") + np.round(np.asarray(times) * 86_400_000).astype("timedelta64[ms]")


def day_of(time: float, start: dt.date) -> str:
    """The date on which a time falls."""
    return str(moments(time, start).astype("datetime64[D]"))
