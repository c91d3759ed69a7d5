"""The [data] table: a file's dates as the model's times, and its columns as observations."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Model
from fracocp.dynamics.strata import Table, aligned
from fracocp.dynamics.validation import InputError, one_of, only_one
from fracocp.ocp.fitting import KINDS, Observations
from fracocp.ocp.problem import Problem
from fracocp.scenarios import schema
from fracocp.scenarios.reading import TimeSeries, data_from, is_running_total, months_on
from fracocp.scenarios.schema import entries_of

from .sources import Sources, hints_from

_DAYS, _MONTHS = {"day": 1, "week": 7}, {"month": 1, "year": 12}


@dataclass(frozen=True)
class Observed:
    """`end` is the time at which the data end."""

    data: TimeSeries
    observations: dict[str, Observations]
    end: float
    unit: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


def _clock(time: Any, unit: str) -> float:
    """Months count alike, whatever their length."""
    if not isinstance(time, dt.date):
        return float(time)
    if unit in _DAYS:
        return time.toordinal() / _DAYS[unit]
    length = (months_on(time, 1) - time.replace(day=1)).days or 31
    return (12 * time.year + time.month + (time.day - 1) / length) / _MONTHS[unit]


def _read(table: schema.Data, sources: Sources) -> TimeSeries:
    if (table.file is None) == (table.table is None):
        raise InputError("data", 'needs exactly one of file and table, as in file = "cases.csv".')
    if not table.observe:
        raise InputError("data.observe", 'is empty. Say what a column measures, as in cases = { count = "incidence" }.')
    if table.file is not None:
        return sources.series("data", table)
    content, groups = (table.table or "").encode(errors="replace"), list((table.groups or {}).values())
    return data_from(content, "data.table", list(table.observe), table.where, hints_from(table, "data"), groups)


def _on_calendar(table: schema.Data, data: TimeSeries, start: dt.date | None) -> schema.Data:
    """With time.start, time is in days from then."""
    if start is None:
        return table
    dated = isinstance(data.times[0], dt.date)
    if dated and table.start not in (None, start):
        raise InputError("data.start", f"is {table.start}, but time.start is {start}. Remove data.start.")
    if table.unit not in (None, "day"):
        raise InputError("data.unit", f'is "{table.unit}", but with time.start time is in days. Remove one of them.')
    return table.model_copy(update={"unit": "day"} | ({"start": start} if dated else {}))


def _by_group(entry: str, columns: Mapping[str, Any], groups: Sequence[str], text: str, model: Model) -> FloatArray:
    """By time and the model's groups, from series under names such as cases[old]. Finer ages are added up."""
    strata, over = model.compiled.strata, model.compiled.resolve(text, entry).over
    if sorted(axes := strata.axes("data.groups", groups)) != list(over):
        example = "".join([f", as in sum({text}, {strata.name(k)})" for k in over if k not in axes][:1])
        raise InputError(
            entry,
            f"is over {strata.described(over)}, but data.groups has {strata.described(axes)}. "
            f"Sum over the other strata{example}, or list them in data.groups.",
        )
    keys = [tuple(name[name.rindex("[") + 1 : -1].split(",")) for name in columns]

    def merged(values: Any) -> FloatArray:
        return np.ravel(aligned(entry, Table(groups, dict(zip(keys, values, strict=True)), merge="sum"), strata).values)

    rows = np.column_stack(list(columns.values()))
    return np.array([np.where(merged(np.isnan(row)) > 0, np.nan, merged(np.nan_to_num(row))) for row in rows])


class _Periods:
    """The file's periods on the model's clock. `said` gathers the assumptions."""

    def __init__(self, table: schema.Data, data: TimeSeries) -> None:
        self.data, self.dated, self.said = data, isinstance(data.times[0], dt.date), list(data.assumptions)
        self.differenced = bool(table.difference)
        self.groups, self.warnings = list(table.groups or ()), list[str]()
        for key in ("start", "end"):
            if getattr(table, key) is not None and isinstance(getattr(table, key), dt.date) != self.dated:
                wanted = "a date, as in 2023-05-21" if self.dated else "a number"
                raise InputError(f"data.{key}", f"does not match the file's times. Give {wanted}.")
        if self.dated:
            self.unit, start, stretch = self._calendar_unit(table.unit), table.start or data.times[0], 1.0
            self.said.append(f"t counts {self.unit}s from {start}.")
        else:
            self.unit, start, stretch = table.unit or "time", table.start or 0.0, self._stretch(table.unit)
        self.starts, self.ends = (
            np.round([_clock(time, self.unit) - _clock(start, self.unit) for time in times], 9) * stretch
            for times in (data.times, data.ends)
        )
        self.within = (self.starts >= 0) & np.array([table.end is None or time <= table.end for time in data.times])

    def _calendar_unit(self, unit: str | None) -> str:
        if not unit and self.data.period not in _DAYS | _MONTHS:
            raise InputError("data.unit", 'is missing. Give the unit of the rates: "day", "week", "month" or "year".')
        return one_of("data.unit", unit or self.data.period, _DAYS | _MONTHS, "a unit of time")

    def _stretch(self, unit: str | None) -> float:
        """How many of the model's units the one is that the file's numbers count."""
        own = self.data.unit
        if not unit or not own or own == unit:
            return 1.0
        for lengths in (_DAYS, _MONTHS):
            if {unit, own} <= lengths.keys():
                self.said.append(f"The file's {own}s are turned into {unit}s.")
                return lengths[own] / lengths[unit]
        raise InputError("data.unit", f'is "{unit}", but the file counts {own}s. Use that unit, or give dates.')

    def _spans(self, column: str, kind: str, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each value, when its period begins and when it is taken."""
        if kind == "prevalence":
            return self.starts, self.starts
        entry = f"data.observe.{column}"
        if self.data.period == "irregular" and (self.dated or kind == "count"):
            raise InputError(
                entry, "is counted by period, but the file's times are not evenly spaced. Correct the odd ones."
            )
        if marks := {*values.ravel().tolist()} & {-9, -99, -999, -9999}:
            raise InputError(
                entry, f'has the count {min(marks):g}. If that means missing, add missing = ["{min(marks):g}"].'
            )
        if self.dated:
            return self.starts, self.ends
        self.said.append(f'Each value of "{column}" is for the period that ends at its time.')
        return 2 * self.starts - self.ends, self.starts

    def _check_totals(self, column: str, kind: str, values: FloatArray, earlier: np.ndarray) -> None:
        if kind == "count" and not self.differenced and is_running_total(values.tolist()):
            self.warnings.append(
                f'"{column}" is fitted as a count by period, but hardly ever falls. If it is a running total, set '
                "difference = true under [data], or observe it as cumulative."
            )
        if kind == "cumulative" and (before := np.nanmax(values[earlier], initial=0)) > 0:
            self.warnings.append(
                f'"{column}" had reached {before:g} before t = 0, but the model\'s total begins at 0 then. Set '
                "difference = true under [data], and observe it as a count."
            )

    def observations(self, column: str, given: str | schema.Observe, problem: Problem) -> Observations:
        entries = {"prevalence": given} if isinstance(given, str) else entries_of(given)
        kind = only_one(f"data.observe.{column}", entries, KINDS, '{ count = "incidence" }')
        if self.groups:
            own = {name: one for name, one in self.data.series.items() if name[: name.rindex("[")] == column}
            values = _by_group(f"data.observe.{column}", own, self.groups, entries[kind], problem.model)
        else:
            values = np.array(self.data.series[column])
        begin, times = self._spans(column, kind, values)
        known = ~np.isnan(values).reshape(len(values), -1).all(axis=1)
        kept = self.within & (begin >= 0) & (times <= problem.compiled.horizon * (1 + 1e-12)) & known
        if dropped := int((~kept & known).sum()):
            self.said.append(
                f'{dropped:,} values of "{column}" are before the start, or after the end or the horizon, '
                "and are left out."
            )
        self._check_totals(column, kind, values.reshape(len(values), -1).sum(axis=1), begin < 0)
        starts = begin[kept] if kind == "count" else None
        return Observations(entries.pop(kind), times[kept], values[kept], kind=kind, starts=starts, **entries)


def observed_from(table: schema.Data, sources: Sources, problem: Problem) -> Observed:
    data = _read(table, sources)
    periods = _Periods(_on_calendar(table, data, problem.model.start), data)
    observations = {column: periods.observations(column, given, problem) for column, given in table.observe.items()}
    end = max(float(np.max(one.times, initial=0)) for one in observations.values())
    return Observed(periods.data, observations, end, periods.unit, tuple(periods.said), tuple(periods.warnings))
