"""Finding a table's times: dates, ISO or MMWR weeks, months, or plain numbers."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from epiweeks import Week

from fracocp.dynamics.validation import InputError, one_of

from .cells import Cells, ReadOptions, plain_name
from .dates import DATE_ORDERS, carried_on, date_of, full_year, is_range, month_of, safely, text_of
from .numerals import numbers

CALENDARS = ("iso", "mmwr", "month")
_WEEK = (
    "week|wk|epiweek|weeknumber|woche|kw|meldewoche|kalenderwoche|berichtswoche|semaine|sem|semana|settimana|weeknummer|"
    "vecka|uge|uke|viikko|tydzień|týden|týždeň|teden|hét|hafta|неделя|тиждень|εβδομάδα|週|周|周次|週次|주|주차"
)
_NAMES = {
    "year": (
        r"(.* )?(year|yr|jahr|meldejahr|kalenderjahr|berichtsjahr|année|annee|año|ano|anno|jaar|år|vuosi|rok|leto|év|"
        r"yıl|год|рік|έτος|年|年份|연도|년)( epidemiol\w+)?"
    ),
    "week": rf"(.* )?({_WEEK})( ?(no|nr|number|num|[eé]pid[eé]miol\w+))?\.?",
    "month": r"(month|mon|monat|meldemonat|mois|mes|mês|mese|maand|månad|måned|kuukausi|miesiąc|месяц|月|月份|월)",
    "quarter": r"(quarter|qtr|quartal|trimestre|kwartaal|kvartal|квартал|四半期|季度|분기)",
    "day": r"(day|tag|jour|día|dia|giorno|dag|日|일)",
    "time": r"(t|time|day|days|week|weeks|month|months|year|years|period|step|tag|jour)( ?[(\[].*)?",
}
_ENGLISH = r"(.* )?(year|yr) (.* )?(week|wk|weeknumber)( ?(no|number|num))?\.?"
_OF_DATES = r"dat(e|um)|^data\b|fecha|day|week|woche|semain|semana|month|period|tag\b|jour|d[ií]a\b|giorno|日|날짜|дата"
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d*)?")

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Times:
    """For each row its first day, or a number, or None. `period` is the notation's week, month or quarter."""

    values: list[Any]
    period: str | None
    said: str
    ends: bool = False


def _mostly(values: Sequence[Any], cells: Sequence[Any]) -> bool:
    return sum(value is not None for value in values) > 0.5 * max(sum(cell != "" for cell in cells), 1)


def _serials(cells: list[Any]) -> list[int | None] | None:
    found = [int(match[1]) if (match := _SERIAL.fullmatch(text_of(cell))) else None for cell in cells]
    others = (text_of(cell) for cell, serial in zip(cells, found, strict=True) if serial is None)
    return found if _mostly(found, cells) and not any(map(str.isdecimal, others)) else None


def _day_numbers(name: str, cells: list[Any], day_zero: str) -> Times | None:
    if not (serials := _serials(cells)):
        return None
    zero = dt.date.fromisoformat(day_zero)
    said = f'"{name}" holds a spreadsheet\'s day numbers, counted from {max(zero.year, 1900)}.'
    return Times([serial and zero + dt.timedelta(serial) for serial in serials], None, said, _says_end(name))


def _evenly_spaced(serials: list[int | None]) -> bool:
    """By days, weeks or months, for the most part."""
    gaps = [b - a for a, b in pairwise(sorted({one for one in serials if one}))]
    return bool(serials) and sum(gap in (1, 7, 14, 28, 29, 30, 31) for gap in gaps) >= 0.6 * len(gaps)


def _says_end(name: str) -> bool:
    spaced = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return bool(re.search(r"\b(week|period)?end(ing|ed|e)?(date)?\b", spaced))


def _dates(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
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
    days = readings[said or "day-first"]
    ends = _says_end(name) and not any(map(is_range, cells[:50]))
    words = f'"{name}" holds the {said + " " if said else ""}dates on which periods {"end" if ends else "start"}.'
    return Times(days, None, words, ends) if _mostly(days, cells) else None


def _weeks(pairs: Sequence[tuple[Any, Any] | None], calendar: str, source: str) -> Times:
    def first_day(year: Any, number: Any) -> dt.date:
        digits = re.sub(r"(?i)^(week|wk|kw|[wqts第])\s*|\s*[.週周月주월]$", "", number)
        year = int(re.sub(r"(?<=^[12])[,.\s](?=\d{3}$)|[年년]$", "", str(year)))
        if calendar == "month":
            return dt.date(year, month_of(digits if digits.isdecimal() else number) or 0, 1)
        if calendar == "quarter":
            return dt.date(year, 3 * int(digits) - 2, 1)
        return Week(year, int(digits), "iso" if calendar == "iso" else "cdc").startdate()

    words = {"iso": "ISO weeks, from Monday", "mmwr": "MMWR weeks, from Sunday"}
    days = [safely(first_day, *pair) if pair else None for pair in pairs]
    return Times(days, "week" if calendar in words else calendar, f"{source} {words.get(calendar, calendar + 's')}.")


def _labelled(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
    """A year and a week or month in one cell."""
    texts, lowered = [text_of(cell)[:30] for cell in cells], plain_name(name)
    weekly = (
        hints.calendar if hints.calendar in ("iso", "mmwr") else "mmwr" if re.search("mmwr|epi", lowered) else "iso"
    )
    for form, calendar in (
        (r"(?P<y>\d{4})[-_ /]?(?i:w|kw|week )(?P<n>\d\d?)", weekly),
        (r"(?i:w|kw|week) ?(?P<n>\d\d?),?[-_ /](?P<y>\d{4})", weekly),
        (r"(?P<y>\d{4})[年년] ?第?(?P<n>\d\d?)[週周주]차?", weekly),
        (r"(?P<y>\d{4})[年년] ?(?P<n>\d\d?)[月월]", "month"),
        (r"(?P<y>\d{4})[-_ /.]?(?i:[qt]|quarter )(?P<n>[1-4])", "quarter"),
        (r"(?i:[qt]|quarter )(?P<n>[1-4]),?[-_ /.]?(?P<y>\d{4})", "quarter"),
        (r"(?P<n>[1-4])(?i:\.|st|nd|rd|th)? ?(?i:q|quart[ea][rl])[-_ /.]?(?P<y>\d{4})", "quarter"),
        (r"(?P<n>[^\W\d_]{3,})\.?[-/ ,]+(?P<y>\d{4}|(?<=-)\d\d)", "month"),
        (r"(?P<y>\d{4})[-/ ]?M?(?P<n>[^\W\d_]{3,}|(?<=M)\d\d)", "month"),
        (r"(?P<y>(?:1[89]|20)\d\d)(?:[-/]|(?=\d\d$))(?P<n>\d\d?)", ""),
        (r"(?P<n>\d\d?)[-/.](?P<y>(?:1[89]|20)\d\d)", ""),
    ):
        pairs = [(full_year(found["y"]), found["n"]) if (found := re.fullmatch(form, text)) else None for text in texts]
        if _mostly(pairs, cells) and (calendar or all(1 <= int(pair[1]) <= 53 for pair in pairs if pair)):
            if not calendar:
                is_week = re.search(f"week|woche|semain|semana|(^| )({_WEEK})( |$)", lowered) or any(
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


def _bounded(first: Times, last: Times) -> Times | None:
    """The first column, if the two give the first and the last days of periods that follow each other."""
    pairs = sorted({(a, b) for a, b in zip(first.values, last.values, strict=True) if a and b})
    if not pairs or any(a >= b for a, b in pairs):
        return None
    if all((b - a).days == 6 for a, b in pairs) and all((a - pairs[0][0]).days % 7 == 0 for a, _ in pairs):
        return Times(first.values, "week", first.said.replace("periods end", "periods start"))
    gaps = [(after[0] - before[1]).days for before, after in pairwise(pairs)]
    return first if sum(gap in (0, 1) for gap in gaps) > len(gaps) / 2 else None


def _only(found: dict[str, Times]) -> Times | None:
    """Of several columns of times, the one that starts the periods."""
    varying = {name: one for name, one in found.items() if len(set(one.values) - {None}) > 1} or found
    starts = {
        name: one for name, first in varying.items() for last in varying.values() if (one := _bounded(first, last))
    }
    varying = starts or varying
    varying = {name: one for name, one in varying.items() if not one.ends} or varying
    varying = {name: one for name, one in varying.items() if re.search("start|begin", plain_name(name))} or varying
    if len({tuple(one.values) for one in varying.values()}) > 1:
        raise InputError("", f"The columns {', '.join(varying)} all hold times. Choose one with the option time.")
    return next(iter(varying.values()), None)


def _in_one_column(columns: Columns, beside_numbers: bool, hints: ReadOptions, day_zero: str) -> Times | None:
    """Beside year and week columns, a season or a date of publication is not the time."""
    usable = {
        name: cells
        for name, cells in columns.items()
        if not beside_numbers
        or (len(set(cells)) > 1 and not re.search("publi|updat|as of|extract|releas|stand", plain_name(name)))
    }

    def dates(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
        return (_day_numbers(name, cells, day_zero) if re.search("dat(e|um)", plain_name(name)) else None) or _dates(
            name, cells, hints
        )

    def day_numbers(name: str, cells: list[Any], hints: ReadOptions) -> Times | None:
        """In a column of a less telling name, they must also be evenly spaced."""
        named = re.search(_OF_DATES, plain_name(name)) or (hints.time and plain_name(name) not in ("t", "time", "step"))
        return _day_numbers(name, cells, day_zero) if named and _evenly_spaced(_serials(cells) or []) else None

    for reader in (dates,) if beside_numbers else (dates, _labelled, day_numbers):
        if found := _only({name: one for name, cells in usable.items() if (one := reader(name, cells, hints))}):
            if not hints.dated_at:
                return found
            ends = one_of("The option dated_at", hints.dated_at, ("start", "end"), "an end of a period") == "end"
            return replace(found, ends=ends, said=f"The dates are those on which periods {hints.dated_at}, as given.")
    return None


def _is_week(name: str) -> bool:
    return bool(re.fullmatch(_NAMES["week"], plain_name(name)))


def _under_merged_years(found: Times, years: list[Any]) -> Times:
    """A blank year is the one above, as long as time keeps its direction. At a turn the year may have changed."""
    days = list(found.values)
    blanks = [k for k in range(1, len(days)) if years[k] == "" and days[k] and days[k - 1]]
    rising = sum(days[k] > days[k - 1] for k in blanks) >= sum(days[k] < days[k - 1] for k in blanks)
    for k in [k for k in blanks if days[k] != days[k - 1] and (days[k] > days[k - 1]) != rising]:
        days[k] = None
    return replace(found, values=days, said=found.said + " A blank year is the one above it." * bool(blanks))


def _in_several_columns(columns: Columns, named: dict[str, list[str]], hints: ReadOptions) -> Times | None:
    """A year with a week or a quarter, or with a month and perhaps a day."""
    kind = "month" if named["month"] and (hints.calendar == "month" or not named["week"]) else "week"
    kind = kind if named[kind] else "quarter"
    if not (named["year"] and named[kind]):
        return None
    if len(names := named["year"] + named[kind]) > 2:
        raise InputError("", f"The columns {', '.join(names)} all hold times. Choose two with the option time.")
    year, part = names
    both = plain_name(f"{year} {part}")
    american = "iso" not in both and (re.fullmatch(_ENGLISH, both) or re.search("mmwr|epi", both) or not _is_week(part))
    weekly = hints.calendar or ("mmwr" if american else "iso")
    years = carried_on(map(text_of, columns[year]))
    pairs = list(zip(years, map(text_of, columns[part]), strict=True))
    found = _weeks(pairs, weekly if kind == "week" else kind, f'"{year}" and "{part}" are')
    if "" in columns[year]:
        found = _under_merged_years(found, columns[year])
    if kind != "month" or not named["day"]:
        return found
    days = [
        safely(lambda a, b: a.replace(day=int(text_of(b))), first, day) if first else None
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
    said = f'"{name}" holds the times, as numbers.'
    if _evenly_spaced(_serials([row[column] for row in table.rows]) or []):
        said += ' If they are a spreadsheet\'s day numbers, call the column "date".'
    return Times([None if math.isnan(one) else one for one in values], unit, said)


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
    beside_numbers = bool(named["year"] and named["week"] + named["month"]) and not chosen
    if found := _in_one_column(columns, beside_numbers, hints, table.day_zero):
        return found
    if len(chosen) == 2:
        year, part = (table.header[k] for k in chosen)
        kind = "month" if hints.calendar == "month" or part in named["month"] else "week"
        kind = "quarter" if part in named["quarter"] else kind
        named |= {"year": [year], "week": [], "month": [], kind: [part]}
    if found := _in_several_columns(columns, named, hints):
        return found
    if len(names := list(columns) if len(columns) == 1 else named["time"]) != 1:
        among = ", ".join(list(columns)[:20]) or "the others"
        serials = [name for name, cells in columns.items() if _evenly_spaced(_serials(cells) or [])]
        cause = f' "{serials[0]}" may hold a spreadsheet\'s day numbers.' if serials else ""
        raise InputError("", f"No column of times was recognised among {among}.{cause} Name it with the option time.")
    return _as_numbers(table, names[0], hints)
