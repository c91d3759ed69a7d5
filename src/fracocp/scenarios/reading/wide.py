"""Tables whose times run across the columns, turned so that each row has one time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from fracocp.dynamics.validation import InputError, suggestion

from .cells import HEAD, Cells, Contents, Rows, plain_name
from .dates import DATE_ORDERS, carried_on, date_of, month_of, text_of
from .numerals import MISSING, is_number

_YEAR = re.compile(r"(1[89]|20)\d\d")
_WITH_YEAR = re.compile(r"(?i)\d{4}[-_ /.年]?(k?w|week |[qtm]|第)?\d\d?[月週周]?|(k?w ?|week |[qt])?\d\d?[-_ /.]\d{4}")
_NUMBERED = re.compile(r"(?i)(?:(day|week|month|year|wk|kw|w|q)[-_ ]?)?(\d{1,5})")
_UNITS = {"wk": "week", "kw": "kw", "w": "week", "q": "quarter"}


class _Times(NamedTuple):
    """For each column that has a time, the cells that state it under the `headings`."""

    headings: list[str]
    cells: dict[int, list[Any]]


def _unquoted(cell: Any) -> Any:
    """R puts an X before a heading that begins with a digit."""
    return re.sub(r"^X(?=\d)", "", cell) if isinstance(cell, str) else cell


def _is_month(text: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d_]{3,9}\.?", text) and month_of(text))


def _is_dated(cell: Any) -> bool:
    parts = re.split(r"[-/ ,]+", text := text_of(cell))
    named_month = len(parts) == 2 and any(map(_is_month, parts)) and any(map(str.isdecimal, parts))
    numbered = len(text) >= 6 and _WITH_YEAR.fullmatch(text) and _YEAR.search(text)
    return named_month or bool(numbered) or any(date_of(cell, order) for order in DATE_ORDERS)


def _times(row: list[Any], above: list[Any]) -> _Times | None:
    row = list(map(_unquoted, row))
    if len(dated := {k: [cell] for k, cell in enumerate(row) if k and _is_dated(cell)}) >= 2:
        return _Times(["period"], dated)
    texts = list(map(text_of, row))
    months = {k: text for k, text in enumerate(texts) if k and _is_month(text)}
    numbered = {k: found for k, text in enumerate(texts) if k and (found := _NUMBERED.fullmatch(text))}
    parts = months if len(months) > len(numbered) else {k: found[2] for k, found in numbered.items()}
    if len(parts) < 3:
        return None
    prefix = "month" if parts is months else (next(iter(numbered.values()))[1] or "").lower()
    unit = _UNITS.get(prefix, prefix) or texts[min(parts) - 1]
    years = carried_on(text if _YEAR.fullmatch(text) else "" for text in map(text_of, above))
    if max(parts) < len(years) and years[min(parts)]:
        return _Times([_label(above[: min(parts)]) or "year", unit], {k: [years[k], part] for k, part in parts.items()})
    numbers = [int(part) for part in parts.values() if part.isdecimal()]
    if parts is months or len({b - a for a, b in pairwise(numbers)} - {0}) != 1:
        return None
    unit = "year" if all(map(_YEAR.fullmatch, parts.values())) else "day" if min(numbers) > 20_000 else unit
    if not prefix and not re.fullmatch(r"(?i)t|time|day|week|month|year", unit):
        return None
    return _Times(["week" if unit == "kw" else unit], {k: [part] for k, part in parts.items()})


def _label(cells: list[Any]) -> str:
    return next(
        (text for text in map(text_of, cells) if re.fullmatch(r"(?i)(melde)?jahr|année|año|anno|jaar|år", text)), ""
    )


def _holds_counts(row: list[Any], times: _Times) -> bool:
    cells = [row[k] for k in times.cells if k < len(row)]
    return sum(is_number(cell) or str(cell).casefold() in MISSING for cell in cells) > len(times.cells) / 2


def _header(rows: Rows, values: Sequence[str]) -> tuple[int, _Times] | None:
    """A row of times that has rows of numbers under it, and that is itself no header with the wanted columns."""
    names, filled = (
        set(map(plain_name, values)),
        [k for k, (_, row) in enumerate(rows[:HEAD]) if any(one != "" for one in row)],
    )
    found = None
    for before, at, after in zip([None, *filled], filled[:30], filled[1:], strict=False):
        if names <= set(map(plain_name, rows[at][1])):
            break
        times = _times(rows[at][1], [] if before is None else rows[before][1])
        if times and len(times.cells) >= sum(cell != "" for cell in rows[at][1][min(times.cells) :]) / 2:
            if found and len(times.headings) == 1:
                break
            found = (at, times) if _holds_counts(rows[after][1], times) or not found else found
        elif found:
            break
    return (
        found if found and any(_holds_counts(row, found[1]) for _, row in rows[found[0] + 1 : found[0] + 4]) else None
    )


class WideTable(NamedTuple):
    table: Cells
    times: _Times

    def _rows_of(self, name: str, labels: list[int], grouped: bool) -> list[int]:
        rows = self.table.rows
        for same in (text_of, plain_name):
            columns = {k: [at for at, row in enumerate(rows) if same(row[k]) == same(name)] for k in labels}
            if found := max(columns.values(), key=len, default=[]):
                return found
        if grouped:
            return list(range(len(rows)))
        known = dict.fromkeys(str(row[k]) for k in labels for row in rows if row[k] != "" and not is_number(row[k]))
        raise InputError(
            "", f'The times run across the columns, and no row is called "{name}". {suggestion(name, known)}'
        )

    def long(self, name: str, grouped: bool) -> tuple[Cells, list[str]]:
        """The rows of that name, with a row for each time, and the headings of the times.

        If the rows are `grouped` by their labels, the name need not be among those.
        """
        table, (headings, cells) = self
        labels = [k for k in range(min(cells)) if table.header[k] or any(row[k] != "" for row in table.rows)]
        taken = {*map(plain_name, headings), ""}
        names = [f"column {k + 1}" if plain_name(table.header[k]) in taken else table.header[k] for k in labels]
        picked = self._rows_of(name, labels, grouped)
        rows = [
            [*(table.rows[at][k] for k in labels), *time, table.rows[at][k]]
            for at in picked
            for k, time in cells.items()
        ]
        said = [*table.assumptions, "The times run across the columns."]
        lines = [table.lines[at] for at in picked for _ in cells]
        return replace(table, header=[*names, *headings, name], rows=rows, lines=lines, assumptions=said), headings


def wide_table(contents: Contents, values: Sequence[str]) -> WideTable | None:
    found = {key: header for key, rows in contents.heads.items() if (header := _header(rows, values))}
    if not found:
        return None
    key = contents.chosen({key: at for key, (at, _) in found.items()})
    return WideTable(contents.table(key, found[key][0]), found[key][1])
