"""The tables [data] and [fit]."""

import datetime as dt
from typing import Annotated, Any

from pydantic import Field, PlainValidator, Tag
from pydantic_core import PydanticCustomError

from fracocp.ocp.fitting import INTERVALS, LOSSES
from fracocp.scenarios.reading import CALENDARS, DATE_ORDERS

from .fields import BY_SHAPE, Formula, Number, Range, Table, Whole, Word, choice


def _moment(value: Any) -> dt.date | float:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return value
    try:
        return dt.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise PydanticCustomError("date", "") from None


Moment = Annotated[dt.date | float, PlainValidator(_moment, json_schema_input_type=dt.date | float)]


class Observe(Table):
    """One of prevalence, count and cumulative, as an expression."""

    prevalence: str | None = None
    count: str | None = None
    """Integrated over each reporting period."""
    cumulative: str | None = None
    """Integrated from t = 0 to the end of each period."""
    reporting: Formula = 1.0
    weight: Number = 1.0


class Data(Table):
    """A surveillance file."""

    file: str | None = None
    """Relative to the scenario."""
    table: str | None = None
    """In place of a file: its text."""
    start: Moment | None = None
    """The date of t = 0."""
    end: Moment | None = None
    """Periods that start after this are left out."""
    unit: Word | None = choice(("day", "week", "month", "year"), None)
    where: dict[str, Formula] = Field(default={})
    observe: dict[str, Annotated[Annotated[str, Tag("<value>")] | Annotated[Observe, Tag("<table>")], BY_SHAPE]]
    """By column, what it measures."""
    time: Annotated[Any, Field(json_schema_extra={"type": ["string", "array"]})] = None
    """The column of times, or those of year and week or month."""
    calendar: Word | None = choice(CALENDARS, None)
    dates: Word | None = choice(DATE_ORDERS, None)
    dated_at: Word | None = choice(("start", "end"), None)
    repeats: Word | None = choice(["sum"], None)
    decimal: str | None = None
    missing: list[str] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Fit(Table):
    """What is fitted to the data."""

    parameters: dict[str, Range]
    """Parameters, initial values by the state's name, and order."""
    loss: Word = choice(LOSSES, "squares")
    starts: Whole = 4
    seed: Whole = 0
    intervals: Word = choice(INTERVALS, "profile")
    holdout: Number = 0.2
    """The last share of the data on which a fitted order is tested against order 1."""
