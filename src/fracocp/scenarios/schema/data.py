"""Entries that come from files: tables by group, series, [data], and the [fit] to it."""

import datetime as dt
from typing import Annotated, Any

from pydantic import Discriminator, Field, PlainValidator, Tag, model_validator
from pydantic_core import PydanticCustomError

from fracocp.ocp.fitting import INTERVALS, LOSSES
from fracocp.scenarios.reading import CALENDARS, DATE_ORDERS

from .fields import BY_SHAPE, Formula, Number, Range, Table, When, Whole, Word, choice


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


class Source(Table):
    """A file, and how to read it."""

    file: str | None = None
    """Relative to the scenario."""
    where: dict[str, Formula] | None = None
    """Keep only the rows with these values in these columns."""
    groups: dict[str, str] | None = None
    """For series by group: for each stratum, the column that has its labels."""
    time: Annotated[Any, Field(json_schema_extra={"type": ["string", "array"]})] = None
    """The column of times, or those of year and week or month."""
    calendar: Word | None = choice(CALENDARS, None)
    dates: Word | None = choice(DATE_ORDERS, None)
    dated_at: Word | None = choice(("start", "end"), None)
    repeats: Word | None = choice(["sum"], None)
    difference: bool | None = None
    """The file has running totals, which are turned into counts by period."""
    decimal: str | None = None
    missing: list[str] | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Values(Source):
    """A table, as { over, values } or { over, file }; a series, as { times, values } or { file }; or { r0 }."""

    over: str | list[str] | None = None
    """The strata. A contact matrix is over one stratum twice: a row is the person, a column whom they meet."""
    values: Any = None
    """Nested in the order of over, or by label."""
    column: str | None = None
    """The file's column of values, if it has several."""
    labels: list[Formula] | None = None
    """The table's own ages, if it has no labels and they are finer than the model's."""
    band_width: Whole | None = None
    """In place of labels: the table's own ages are bands of this many years from 0."""
    population: str | None = None
    """The parameter by which finer ages are averaged, as rates must be. Without it they are summed."""
    merge: Word | None = choice(["sum"], None)
    transpose: bool | None = None
    reciprocal: bool | None = None
    """Make the contacts between each pair of groups balance."""
    times: list[When] | None = None
    """When each value begins. The first also holds before."""
    between: Word | None = choice(("constant", "linear"), None)
    period: Number | None = None
    """The series repeats after this time."""
    r0: Number | None = None
    """The parameter takes the value that gives this R0."""

    @model_validator(mode="before")
    @classmethod
    def _bare_list(cls, given: Any) -> Any:
        return {"values": given} if isinstance(given, list) else given


BY_GROUP = Discriminator(lambda value: "<values>" if isinstance(value, dict | list | Table) else "<value>")
Amount = Annotated[Annotated[Formula, Tag("<value>")] | Annotated[Values, Tag("<values>")], BY_GROUP]
Parameter = Annotated[Annotated[When, Tag("<value>")] | Annotated[Values, Tag("<values>")], BY_GROUP]


class Data(Source):
    """A surveillance file."""

    table: str | None = None
    """In place of a file: its text."""
    start: Moment | None = None
    """The date of t = 0. By default time.start, or else the file's first."""
    end: Moment | None = None
    """Periods that start after this are left out."""
    unit: Word | None = choice(("day", "week", "month", "year"), None)
    where: dict[str, Formula] = Field(default={})
    observe: dict[str, Annotated[Annotated[str, Tag("<value>")] | Annotated[Observe, Tag("<table>")], BY_SHAPE]]
    """By column, what it measures."""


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
