"""Finding a table's times: dates, ISO or MMWR weeks, months, or plain numbers."""

import contextlib
import datetime as dt
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from epiweeks import Week

from fracocp.dynamics.validation import InputError, one_of

from .cells import Cells, ReadOptions, plain_name
from .numerals import numbers

CALENDARS, DATE_ORDERS = ("iso", "mmwr", "month"), ("day-first", "month-first", "year-first")
_MONTHS = [
    "jan|ene",
    "feb|fév|fev",
    "mar|mär|mrz",
    "apr|avr|abr",
    "may|mai",
    "jun|juin",
    "jul|juil",
    "aug|aoû|aou|ago",
    "sep",
    "oct|okt",
    "nov",
    "dec|déc|dez|dic",
]
_NAMES = {
    "year": r"(.* )?(year|yr|jahr|meldejahr|année|annee|año|ano)",
    "week": r"(.* )?(week|wk|epiweek|weeknumber|woche|kw|meldewoche|kalenderwoche|semaine|semana)( ?(no|number|num))?",
    "month": r"(month|mon|monat|mois|mes)",
    "day": r"(day|tag|jour|día|dia)",
    "time": r"(t|time|day|days|week|weeks|month|months|year|years|period|step|tag|jour)( ?[(\[].*)?",
}
_CLOCK = re.compile(r"[T ,]\s*\d{1,2}:\d\d.*$")

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Times:
    """For each row its first day, or a number, or None. `period` is "week" or "month" if the notation says so."""

    values: list[Any]
    period: str | None
    said: str
    ends: bool = False


def _month(word: Any) -> int | None:
    text = str(word).casefold()
    return (
        int(text) if text.isdecimal() else next((k + 1 for k, form in enumerate(_MONTHS) if re.match(form, text)), None)
    )


def _safely(make: Callable[..., Any], *parts: Any) -> Any:
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return make(*parts)
    return None


def _text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else re.sub(r"^(\d+)\.0$", r"\1", str(cell))


def _year(text: str) -> int:
    return int(text) + (len(text) <= 2) * (2000 if int(text) < 69 else 1900)


def date_of(cell: Any, order: str) -> dt.date | None:
    if isinstance(cell, dt.date):
        return dt.date(cell.year, cell.month, cell.day)
    text = _CLOCK.sub("", _text(cell)[:60])
    if found := re.fullmatch(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?|((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return _safely(dt.date, *(int(part) for part in found.groups() if part))
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)", text):
        first, mark, middle, last = found.groups()
        if order == "year-first":
            return (
                _safely(dt.date, _year(first), int(middle), int(last))
                if mark == "-" and len(first) == len(last)
                else None
            )
        return _safely(dt.date, _year(last), *map(int, (middle, first) if order == "day-first" else (first, middle)))
    words, digits = re.findall(r"[^\W\d_]{3,}", text), re.findall(r"\d+", text)
    if 1 <= len(words) <= 2 and len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return _safely(dt.date, _year(year), _month(words[-1]), int(day))
    return None


def _mostly(values: Sequence[Any], cells: Sequence[Any]) -> bool:
    return sum(value is not None for value in values) > 0.5 * max(sum(cell != "" for cell in cells), 1)


def _dates(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
    if re.search(r"dat(e|um)", plain_name(name)) and _mostly(
        serials := [re.fullmatch(r"[2-6]\d{4}", _text(cell)) for cell in cells], cells
    ):
        days = [dt.date(1899, 12, 30) + dt.timedelta(int(found[0])) if found else None for found in serials]
        return Times(days, None, f'"{name}" holds a spreadsheet\'s day numbers.')
    if not any(date_of(cell, order) for cell in cells[:50] for order in DATE_ORDERS):
        return None
    readings = {order: [date_of(cell, order) for cell in cells] for order in DATE_ORDERS}
    said = ""
    if len({tuple(days) for days in readings.values()}) > 1:
        some = [any(days) for days in zip(*readings.values(), strict=True)]
        fits = [order for order, days in readings.items() if list(map(bool, days)) == some]
        if not hints.dates and len({tuple(readings[order]) for order in fits}) != 1:
            example = next(cell for cell, *days in zip(cells, *readings.values(), strict=True) if len(set(days)) > 1)
            cause = f"could be {' or '.join(fits)}" if fits else "is day-first in some rows and month-first in others"
            raise InputError(
                f'The column "{name}"', f'{cause}, as in "{example}". Set the option dates to one of them.'
            )
        said = one_of("The option dates", hints.dates, DATE_ORDERS, "an order") if hints.dates else fits[0]
    spaced = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    days = readings[said or "day-first"]
    ends = bool(re.search(r"\b(week|period)?end(ing|ed|e)?(date)?\b", spaced))
    words = f'"{name}" holds the {said + " " if said else ""}dates on which periods {"end" if ends else "start"}.'
    return Times(days, None, words, ends) if _mostly(days, cells) else None


def _weeks(pairs: Sequence[tuple[Any, Any] | None], calendar: str, source: str) -> Times:
    def first_day(year: Any, number: Any) -> dt.date:
        if calendar == "month":
            return dt.date(int(year), _month(number) or 0, 1)
        return Week(
            int(year), int(re.sub(r"(?i)^(week|wk|kw|w)\s*", "", number)), "iso" if calendar == "iso" else "cdc"
        ).startdate()

    words = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday", "month": "months"}
    days = [_safely(first_day, *pair) if pair else None for pair in pairs]
    return Times(days, "month" if calendar == "month" else "week", f"{source} {words[calendar]}.")


def _labelled(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
    """A year and a week or month in one cell."""
    texts, lowered = [_text(cell)[:30] for cell in cells], plain_name(name)
    weekly = (
        hints.calendar if hints.calendar in ("iso", "mmwr") else "mmwr" if re.search("mmwr|epi", lowered) else "iso"
    )
    for form, calendar in (
        (r"(?P<y>\d{4})[-_ /]?(?i:w|kw|week )(?P<n>\d\d?)", weekly),
        (r"(?i:w|kw|week) ?(?P<n>\d\d?),?[-_ /](?P<y>\d{4})", weekly),
        (r"(?P<n>[^\W\d_]{3,})\.?[-/ ,]+(?P<y>\d{4}|(?<=-)\d\d)", "month"),
        (r"(?P<y>\d{4})[-/ ]?M?(?P<n>[^\W\d_]{3,}|(?<=M)\d\d)", "month"),
        (r"(?P<y>(?:1[89]|20)\d\d)(?:[-/]|(?=\d\d$))(?P<n>\d\d?)", ""),
        (r"(?P<n>\d\d?)[-/.](?P<y>(?:1[89]|20)\d\d)", ""),
    ):
        pairs = [(_year(found["y"]), found["n"]) if (found := re.fullmatch(form, text)) else None for text in texts]
        if _mostly(pairs, cells) and (calendar or all(1 <= int(pair[1]) <= 53 for pair in pairs if pair)):
            if not calendar:
                is_week = re.search("week|woche|semain|semana", lowered) or any(
                    int(pair[1]) > 12 for pair in pairs if pair
                )
                is_month = not is_week and (
                    re.search("mon|mois|mes", lowered) or not all(text.isdecimal() for text in texts if text)
                )
                calendar = hints.calendar or (weekly if is_week else "month" if is_month else "")
            if not calendar:
                raise InputError(
                    f'The column "{name}"', "could hold weeks or months. Set the option calendar to iso, mmwr or month."
                )
            return _weeks(pairs, calendar, f'"{name}" holds')
    return None


def _only(found: dict[str, Times]) -> Times | None:
    """Of several columns of times, the one that starts the periods."""
    varying = {name: one for name, one in found.items() if len(set(one.values) - {None}) > 1} or found
    varying = {name: one for name, one in varying.items() if not one.ends} or varying
    varying = {name: one for name, one in varying.items() if re.search("start|begin", plain_name(name))} or varying
    if len({tuple(one.values) for one in varying.values()}) > 1:
        raise InputError("", f"The columns {', '.join(varying)} all hold times. Choose one with the option time.")
    return next(iter(varying.values()), None)


def _in_one_column(columns: Columns, beside_numbers: bool, hints: ReadOptions) -> Times | None:
    """Beside year and week columns, a season or a date of publication is not the time."""
    usable = {
        name: cells
        for name, cells in columns.items()
        if not beside_numbers
        or (len(set(cells)) > 1 and not re.search("publi|updat|as of|extract|releas|stand", plain_name(name)))
    }
    for reader in (_dates,) if beside_numbers else (_dates, _labelled):
        if found := _only({name: one for name, cells in usable.items() if (one := reader(name, cells, hints))}):
            if not hints.dated_at:
                return found
            ends = one_of("The option dated_at", hints.dated_at, ("start", "end"), "an end of a period") == "end"
            return replace(found, ends=ends, said=f"The dates are those on which periods {hints.dated_at}, as given.")
    return None


def _in_several_columns(columns: Columns, named: dict[str, list[str]], hints: ReadOptions) -> Times | None:
    """A year with a week, or with a month and perhaps a day."""
    kind = "month" if named["month"] and (hints.calendar == "month" or not named["week"]) else "week"
    if not (named["year"] and named[kind]):
        return None
    if len(names := named["year"] + named[kind]) > 2:
        raise InputError("", f"The columns {', '.join(names)} all hold times. Choose two with the option time.")
    year, part = names
    weekly = hints.calendar or ("iso" if "iso" in plain_name(year + part) else "mmwr")
    pairs = [(_text(a), _text(b)) for a, b in zip(columns[year], columns[part], strict=True)]
    found = _weeks(pairs, "month" if kind == "month" else weekly, f'"{year}" and "{part}" are')
    if kind == "week" or not named["day"]:
        return found
    days = [
        _safely(lambda a, b: a.replace(day=int(_text(b))), first, day) if first else None
        for first, day in zip(found.values, columns[named["day"][0]], strict=True)
    ]
    return Times(days, None, f'"{year}", "{part}" and "{named["day"][0]}" are the date.')


def _as_numbers(table: Cells, name: str, hints: ReadOptions) -> Times:
    column, entry = table.header.index(name), f'The column "{name}"'
    rows = [
        [cell if re.search(r"\d", str(cell)) and not re.search(r"[^\W\d_eE]", str(cell)) else "" for cell in row]
        for row in table.rows
    ]
    values = numbers(replace(table, rows=rows, assumptions=[]), column, hints)
    if table.rows and all(map(math.isnan, values)):
        raise InputError(
            entry,
            f'has "{table.rows[0][column]}", which is not a known way to write a time. Write dates as in 2023-05-21.',
        )
    unit = next((unit for unit in ("day", "week", "month", "year") if plain_name(name).startswith(unit)), None)
    steps = [later - earlier for earlier, later in pairwise(values)]
    if (
        unit in ("week", "month")
        and max(values, default=99) <= 53
        and len(set(values)) == len(values)
        and sum(step < 0 for step in steps) == 1 < len(steps)
        and min(values) == 1 != values[0]
    ):
        raise InputError(entry, "starts again from 1, as at a new year. Add a column of years.")
    return Times([None if math.isnan(one) else one for one in values], unit, f'"{name}" holds the times, as numbers.')


def find_times(table: Cells, skipped: Sequence[int], hints: ReadOptions) -> Times:
    """A column of dates wins over week numbers. The columns in `skipped` hold the values."""
    if hints.calendar:
        one_of("The option calendar", hints.calendar, CALENDARS, "a calendar")
    chosen = [table.column(name, "The option time") for name in hints.time]
    if any(k in skipped for k in chosen):
        raise InputError("The option time", "names the column of values. Name the one that holds the times.")
    columns = {
        table.header[k]: [row[k] for row in table.rows] for k in chosen or range(len(table.header)) if k not in skipped
    }
    named = {key: [name for name in columns if re.fullmatch(form, plain_name(name))] for key, form in _NAMES.items()}
    if found := _in_one_column(columns, bool(named["year"] and named["week"] + named["month"]) and not chosen, hints):
        return found
    if len(chosen) == 2:
        year, part = (table.header[k] for k in chosen)
        kind = "month" if hints.calendar == "month" or part in named["month"] else "week"
        named |= {"year": [year], "week": [], "month": [], kind: [part]}
    if found := _in_several_columns(columns, named, hints):
        return found
    if len(names := list(columns) if len(columns) == 1 else named["time"]) != 1:
        among = ", ".join(list(columns)[:20]) or "the others"
        raise InputError("", f"No column of times was recognised among {among}. Name it with the option time.")
    return _as_numbers(table, names[0], hints)
