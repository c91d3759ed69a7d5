"""A surveillance file as series over regular periods."""

import datetime as dt
import hashlib
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from fracocp.dynamics.strata import tidy_label
from fracocp.dynamics.validation import INTERNAL, InputError, one_of

from .cells import Cells, Contents, ReadOptions, is_total, plain_name
from .numerals import numbers
from .text import naming
from .times import Times, find_times
from .wide import wide_table
from .workbooks import fault_in

_MOST_PERIODS = 1_000_000


def months_on(day: dt.date, count: int) -> dt.date:
    year, month = divmod(12 * day.year + day.month - 1 + count, 12)
    return dt.date(min(year, 9999), month + 1, 1)


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Columns of a file at `times`, where periods begin. `unit` is that of times that are plain numbers."""

    source: str
    times: Sequence[Any] = field(repr=False)
    series: Mapping[str, Sequence[float]] = field(repr=False)
    period: str
    assumptions: tuple[str, ...]
    checksum: str = field(repr=False)
    ends: Sequence[Any] = field(repr=False, metadata=INTERNAL)
    unit: str | None = field(repr=False, metadata=INTERNAL)


def _timed(table: Cells, columns: list[int], labelled: list[int], hints: ReadOptions) -> Times:
    """The rows' times. Notes and totals are dropped, but a row of data without a time is an error."""
    if not table.rows:
        raise InputError("", "The table has a header, but no rows of data. Check the file.")
    times = find_times(table, columns + labelled, hints)
    for time, row, line in zip(times.values, table.rows, table.lines, strict=True):
        if time is None:
            text = " ".join(str(cell) for cell in row if cell != "")
            total = re.search(r"(?i)\b(total|sum|summe|gesamt|all)\b", text)
            counted = any(re.fullmatch(r"[^a-zA-Z]*\d[^a-zA-Z]*", str(row[k])) or fault_in(row[k]) for k in columns)
            if counted and not total:
                raise InputError(
                    f"line {line}",
                    f'has no valid time: "{text[:70]}". {times.said} Correct the row, or set the option calendar.',
                )
            table.assumptions.append(f'Line {line} is not data, and was left out: "{text[:50]}".')
    table.keep([time is not None for time in times.values])
    if not table.rows:
        raise InputError("", "The table has no rows of data. Check the file.")
    return Times([time for time in times.values if time is not None], times.period, times.said, times.ends)


def _repeated(table: Cells, rows: list[int], time: Any, columns: list[int]) -> InputError:
    differing = [
        k for k in range(len(table.header)) if k not in columns and len({str(table.rows[row][k]) for row in rows}) > 1
    ]
    differing.sort(key=lambda k: len({str(row[k]) for row in table.rows}))
    lines = ", ".join(str(table.lines[row]) for row in rows[:4])
    advice = "Remove the extra ones"
    if differing:
        name = table.header[differing[0]]
        values = list(dict.fromkeys(str(table.rows[row][differing[0]]) for row in rows))
        advice = (
            f'They differ in "{name}" ({", ".join(values[:8])}). Choose one with the option where, '
            f'as in --where "{name}={values[0]}"'
        )
    return InputError(
        "",
        f"There are {len(rows)} rows for {time} (lines {lines}). {advice}; or, if they are parts of one total, "
        "set the option repeats to sum.",
    )


def _periods(times: list[Any], notation: str | None, ends: bool) -> tuple[str, list[Any], list[Any], list[Any]]:
    """The period's name, and from the first period to the last: each one's label in the file, start and end."""
    if not isinstance(times[0], dt.date):
        step = min((b - a for a, b in pairwise(times)), default=1.0)
        even = all(abs((time - times[0]) / step - round((time - times[0]) / step)) < 1e-6 for time in times)
        return f"every {step:g}" if even else "irregular", times, times, [time + step for time in times]
    counts = [12 * day.year + day.month for day in times]
    monthly = all(day.day == 1 for day in times) or all(
        day.day > 27 and day < dt.date.max and (day + dt.timedelta(1)).day == 1 for day in times
    )
    if notation in ("month", "quarter") or (monthly and len(times) > 1 and not notation):
        step = {"month": 1, "quarter": 3}[notation] if notation else math.gcd(*(b - a for a, b in pairwise(counts)))
        closing = times[0].day > 1
        starts = [months_on(times[0], k + (1 - step) * closing) for k in range(0, counts[-1] - counts[0] + 1, step)]
        stops = [months_on(day, step) for day in starts]
        return (
            {1: "month", 12: "year"}.get(step, f"{step} months"),
            [day - dt.timedelta(1) for day in stops] if closing else starts,
            starts,
            stops,
        )
    gaps = [(b - a).days for a, b in pairwise(times)]
    step = 7 if notation == "week" else math.gcd(*gaps) or 1
    if (
        not notation
        and gaps
        and (
            (step < statistics.median_low(gaps) and (step < min(gaps) or len(set(gaps)) > 2))
            or (times[-1] - times[0]).days > _MOST_PERIODS
        )
    ):
        return "irregular", times, times, [*times[1:], times[-1] + dt.timedelta(gaps[-1])]
    labels = [times[0] + dt.timedelta(k) for k in range(0, (times[-1] - times[0]).days + 1, step)]
    starts = [day - dt.timedelta((step - 1) * ends) for day in labels]
    return {1: "day", 7: "week"}.get(step, f"{step} days"), labels, starts, [day + dt.timedelta(step) for day in starts]


def _groups(table: Cells, columns: list[int], hints: ReadOptions) -> list[str]:
    """Each row's group, as in [old,hill]. Rows of totals, and of labels that are listed as missing, are dropped."""
    if not columns:
        return [""] * len(table.rows)
    labels = {tidy_label(row[k]) for row in table.rows for k in columns}
    if dropped := {one for one in labels if is_total(one) or plain_name(one) in map(plain_name, hints.missing)}:
        table.assumptions.append(f"The rows of {', '.join(sorted(dropped))} were left out.")
        table.keep([dropped.isdisjoint(tidy_label(row[k]) for k in columns) for row in table.rows])
    if not table.rows:
        raise InputError("", "The table has no rows for groups. Check the option groups.")
    return [f"[{','.join(tidy_label(row[k]) for k in columns)}]" for row in table.rows]


def is_running_total(values: Sequence[float]) -> bool:
    """Whether ten or more values rise or stay, but for a few small corrections."""
    known = [value for value in values if not math.isnan(value)]
    falls = [(a - b) / abs(a or 1) for a, b in pairwise(known) if b < a]
    rises = sum(b > a for a, b in pairwise(known))
    return len(known) >= 10 and rises >= 4 and len(falls) <= len(known) / 20 and max(falls, default=0) < 0.05


def _differenced(series: dict[str, list[float]], hints: ReadOptions) -> list[str]:
    """Turns running totals into counts if that is asked for, and says what was noticed."""
    if not hints.difference:
        return [
            f'"{name}" hardly ever falls, so it may be a running total. If it is, observe it as cumulative, or set the '
            "option difference to get the count in each period."
            for name in [name for name, values in series.items() if is_running_total(values)][:3]
        ]
    for name, values in series.items():
        series[name] = [0.0 if values[0] == 0 else math.nan, *(b - a for a, b in pairwise(values))]
    return ["Running totals were turned into counts by period. The first count is missing, unless its total is 0."]


def _series(table: Cells, values: Sequence[str], hints: ReadOptions, groups: Sequence[str]) -> TimeSeries:
    columns, labelled = ([table.column(name, "The value") for name in names] for names in (values, groups))
    _groups(table, labelled, hints)
    times = _timed(table, columns, labelled, hints)
    rows: dict[str, dict[Any, list[int]]] = {}
    for row, (group, time) in enumerate(zip(_groups(table, labelled, hints), times.values, strict=True)):
        rows.setdefault(group, {}).setdefault(time, []).append(row)
    for time, alike in (item for own in rows.values() for item in own.items() if len(item[1]) > 1):
        if not (hints.repeats and one_of("The option repeats", hints.repeats, ["sum"], "a way to merge rows")):
            raise _repeated(table, alike, time, columns)
    present = list(dict.fromkeys(times.values))
    try:
        period, labels, starts, ends = _periods(sorted(present), times.period, times.ends)
    except (OverflowError, ValueError):
        raise InputError("", "The dates run off the calendar. Correct the first or the last.") from None
    if len(labels) * len(rows) > 20 * _MOST_PERIODS:
        raise InputError("", f"There are {len(rows):,} groups and {len(labels):,} periods. Cut the file down.")
    table.assumptions.append(times.said)
    series, parts = {}, {group: max(map(len, own.values())) for group, own in rows.items()}
    for name, column in zip(values, columns, strict=True):
        found = numbers(table, column, hints)
        for group, own in rows.items():
            series[name + group] = [
                math.fsum(found[row] for row in own[time]) if len(own.get(time, ())) == parts[group] else math.nan
                for time in labels
            ]
    table.assumptions += _differenced(series, hints)
    table.assumptions += [
        f'"{name}" has negative values.' for name, found in series.items() if any(value < 0 for value in found)
    ]
    if present != sorted(present):
        table.assumptions.append("The rows were put in order of time.")
    if (most := max(parts.values())) > 1:
        table.assumptions.append(f"The {most} rows of each period were summed; with any missing, so is the sum.")
    if len(labels) > len(present):
        table.assumptions.append(f"{len(labels) - len(present):,} periods have no row, and are missing.")
    return TimeSeries("", starts, series, period, tuple(table.assumptions), "", ends, times.period)


def data_from(
    content: bytes,
    source: str,
    values: Sequence[str],
    where: Mapping[str, Any],
    hints: ReadOptions,
    groups: Sequence[str] = (),
) -> TimeSeries:
    """With the columns of `groups`, there is a series for each value and group, under a name such as cases[old].

    Where the times run across the columns, the `values` name rows.
    """
    with naming(source):
        contents = Contents(content, hints, [*values, *groups])
        if wide := wide_table(contents, values):
            wide.table.keep_where(where)
            turned = {name: wide.long(name, bool(groups) and len(values) == 1) for name in values}
            parts = [_series(table, [k], replace(hints, time=time), groups) for k, (table, time) in turned.items()]
        else:
            table = contents.headed([*values, *groups])
            table.keep_where(where)
            parts = [_series(table, values, hints, groups)]
    return replace(
        parts[0],
        source=source,
        checksum=hashlib.sha256(content).hexdigest(),
        series={name: one for part in parts for name, one in part.series.items()},
        assumptions=tuple(dict.fromkeys(said for part in parts for said in part.assumptions)),
    )


def read_options(options: Mapping[str, Any]) -> ReadOptions:
    given: dict[str, Any] = {
        one_of("The option", key, ReadOptions.__annotations__, "known"): value
        for key, value in options.items()
        if value is not None
    }
    given |= {key: [given[key]] for key in ("time", "missing") if isinstance(given.get(key), str)}
    given |= {key: given[key].lower() for key in ("calendar", "dates", "repeats", "dated_at") if key in given}
    return ReadOptions(**given)
