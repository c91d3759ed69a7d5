"""The [data] table: a file's dates as the model's times, and its columns as observations."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dynamics import InputError
from dynamics._errors import one_of
from ocp import Observations

from . import _format_extras
from ._fields import entries_of
from ._reading.cells import MAX_BYTES, Hints
from ._reading.surveillance import Data, data_from, hints_from, months_on
from ._text import read_bytes

_DAYS, _MONTHS = {"day": 1, "week": 7}, {"month": 1, "year": 12}


@dataclass(frozen=True)
class Observed:
    """`end` is the time at which the data end."""

    data: Data
    observations: dict[str, Observations]
    end: float
    unit: str
    assumptions: tuple[str, ...]


def _clock(time: Any, unit: str) -> float:
    """Months count alike, whatever their length."""
    if not isinstance(time, dt.date):
        return float(time)
    if unit in _DAYS:
        return time.toordinal() / _DAYS[unit]
    length = (months_on(time, 1) - time.replace(day=1)).days or 31
    return (12 * time.year + time.month + (time.day - 1) / length) / _MONTHS[unit]


def _read(table: _format_extras.Data, folder: Path) -> Data:
    if (table.file is None) == (table.table is None):
        raise InputError("data", 'needs exactly one of file and table, as in file = "cases.csv".')
    if not table.observe:
        raise InputError("data.observe", 'is empty. Say what a column measures, as in cases = { count = "incidence" }.')
    if not all(isinstance(name, str) for name in (table.time if isinstance(table.time, list) else [table.time or ""])):
        raise InputError("data.time", "names the column of times. Give its name, or a list of two.")
    hints = hints_from({key: value for key, value in entries_of(table).items() if key in Hints.__annotations__})
    if table.file is None:
        return data_from(
            (table.table or "").encode(errors="replace"), "data.table", list(table.observe), table.where, hints
        )
    return data_from(
        read_bytes(folder / table.file, MAX_BYTES), str(folder / table.file), list(table.observe), table.where, hints
    )


def observed(table: _format_extras.Data, folder: Path, horizon: float) -> Observed:
    data = _read(table, folder)
    dated, said = isinstance(data.times[0], dt.date), list(data.assumptions)
    for key in ("start", "end"):
        if getattr(table, key) is not None and isinstance(getattr(table, key), dt.date) != dated:
            raise InputError(
                f"data.{key}",
                f"does not match the file's times. Give {'a date, as in 2023-05-21' if dated else 'a number'}.",
            )
    if dated and not table.unit and data.period not in _DAYS | _MONTHS:
        raise InputError("data.unit", 'is missing. Give the model\'s unit of time: "day", "week", "month" or "year".')
    unit = (
        one_of("data.unit", table.unit or data.period, _DAYS | _MONTHS, "a unit of time")
        if dated
        else table.unit or "time"
    )
    start = table.start if table.start is not None else data.times[0] if dated else 0.0
    said += [f"t counts {unit}s from {start}."] * dated
    starts, ends = (
        np.round([_clock(time, unit) - _clock(start, unit) for time in times], 9) for times in (data.times, data._ends)
    )
    if not dated and table.unit and data._unit not in (None, table.unit):
        lengths = next((one for one in (_DAYS, _MONTHS) if {unit, data._unit} <= one.keys()), None)
        if not lengths or not data._unit:
            raise InputError(
                "data.unit", f'is "{unit}", but the file counts {data._unit}s. Use that unit, or give dates.'
            )
        starts, ends = (times * lengths[data._unit] / lengths[unit] for times in (starts, ends))
        said.append(f"The file's {data._unit}s are turned into {unit}s.")
    within = (starts >= 0) & np.array([table.end is None or time <= table.end for time in data.times])
    observations = {}
    for column, given in table.observe.items():
        entries = {"prevalence": given} if isinstance(given, str) else entries_of(given)
        kinds = [kind for kind in ("prevalence", "count", "cumulative") if kind in entries]
        if len(kinds) != 1:
            raise InputError(f"data.observe.{column}", "needs exactly one of prevalence, count and cumulative.")
        (kind,), values = kinds, np.array(data.series[column])
        if kind != "prevalence" and data.period == "irregular" and (dated or kind == "count"):
            raise InputError(
                f"data.observe.{column}",
                "is counted by period, but the file's times are not evenly spaced. Correct the odd ones.",
            )
        if kind != "prevalence" and (marks := {*values.tolist()} & {-9, -99, -999, -9999}):
            raise InputError(
                f"data.observe.{column}",
                f'has the count {min(marks):g}. If that means missing, add missing = ["{min(marks):g}"].',
            )
        begin, times = starts, starts if kind == "prevalence" else ends
        if not dated and kind != "prevalence":
            begin, times = 2 * starts - ends, starts
            said.append(f'Each value of "{column}" is for the period that ends at its time.')
        kept = within & (begin >= 0) & (times <= horizon * (1 + 1e-12)) & ~np.isnan(values)
        if dropped := int((~kept & ~np.isnan(values)).sum()):
            said.append(
                f'{dropped:,} values of "{column}" are before the start, or after the end or the horizon, '
                "and are left out."
            )
        periods = begin[kept] if kind == "count" else None
        observations[column] = Observations(
            entries.pop(kind), times[kept], values[kept], kind=kind, starts=periods, **entries
        )
    end = max(float(np.max(one.times, initial=0)) for one in observations.values())
    return Observed(data, observations, end, unit, tuple(said))
