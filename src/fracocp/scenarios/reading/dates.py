"""The ways in which one date, or a range of dates, is written."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable, Iterable
from typing import Any

from .cells import narrow

DATE_ORDERS = ("day-first", "month-first", "year-first")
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
_CLOCK = re.compile(r"[T ,]\s*\d{1,2}:\d\d.*$")

_BETWEEN = re.compile(r"\s*[-–—~〜/]\s*|\s+(?:to|bis|au|al?|tot)\s+")


def month_of(word: Any) -> int | None:
    text = str(word).casefold()
    return (
        int(text) if text.isdecimal() else next((k + 1 for k, form in enumerate(_MONTHS) if re.match(form, text)), None)
    )


def safely(make: Callable[..., Any], *parts: Any) -> Any:
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        return make(*parts)
    return None


def text_of(cell: Any) -> str:
    return (
        str(int(cell))
        if isinstance(cell, float) and cell.is_integer()
        else re.sub(r"^(\d+)\.0$", r"\1", narrow(str(cell)))
    )


def carried_on(texts: Iterable[str]) -> list[str]:
    """Each blank takes the text before it, as the cells of a merged range do."""
    filled: list[str] = []
    for text in texts:
        filled.append(text or (filled[-1] if filled else ""))
    return filled


def full_year(text: str) -> int:
    return int(text) + (len(text) <= 2) * (2000 if int(text) < 69 else 1900)


def _single(cell: Any, order: str) -> dt.date | None:
    if isinstance(cell, dt.date):
        return dt.date(cell.year, cell.month, cell.day)
    text = _CLOCK.sub("", text_of(cell)[:60])
    if found := re.fullmatch(r"(\d{4})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[日일.]?|((?:19|20)\d\d)(\d\d)(\d\d)", text):
        return safely(dt.date, *(int(part) for part in found.groups() if part))
    if found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)", text):
        first, mark, middle, last = found.groups()
        if order == "year-first":
            return (
                safely(dt.date, full_year(first), int(middle), int(last))
                if mark == "-" and len(first) == len(last)
                else None
            )
        return safely(dt.date, full_year(last), *map(int, (middle, first) if order == "day-first" else (first, middle)))
    words, digits = re.findall(r"[^\W\d_]{3,}", text), re.findall(r"\d+", text)
    if 1 <= len(words) <= 2 and len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return safely(dt.date, full_year(year), month_of(words[-1]), int(day))
    return None


def _range_start(text: str, order: str) -> dt.date | None:
    """The first of two dates. It may leave out the year and the month that the second has, or the other way round."""
    for mark in _BETWEEN.finditer(text):
        left, right = text[: mark.start()], text[mark.end() :]
        if month := re.fullmatch(r"([^\W\d_]{3,}\.? )\d\d?", left):  # Jan 2-8, 2023
            right = month[1] + right if right[:1].isdecimal() else right
        start, end = _single(left, order), _single(right, order)
        if start and not end and re.fullmatch(r"\d\d?[-/.月]\d\d?日?", right) and left[:4].isdecimal():
            return start
        if end and not start:
            joint = " " if re.search(r"[^\W\d_]", left) else "."
            options = [_single(f"{left.rstrip('.')}{joint}{year}", order) for year in (end.year, end.year - 1)]
            options += (
                [safely(dt.date, end.year, end.month, int(day[1]))]
                if (day := re.fullmatch(r"(\d\d?)\.?", left))
                else []
            )
            start = next((day for day in options if day and day <= end), None)
        if start and end and 0 <= (end - start).days <= 366:
            return start
    return None


def is_range(cell: Any) -> bool:
    return any(date_of(cell, order) and not _single(cell, order) for order in DATE_ORDERS)


def date_of(cell: Any, order: str) -> dt.date | None:
    """A date, or the first day of a range."""
    text = text_of(cell)[:80]
    return _single(cell, order) or (_range_start(text, order) if len(text) > 10 else None)
