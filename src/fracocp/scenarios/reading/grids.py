"""From a file to a rectangle of labels and numbers, which need not have a header."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from fracocp.dynamics.strata import band, tidy_label
from fracocp.dynamics.validation import InputError

from .cells import Cells, ReadOptions, Rows, given_separator, how_read, is_units, sheets_of, split_lines
from .numerals import is_number
from .text import decode
from .workbooks import is_workbook

_MARKS = ("\t", ";", "|", ",", " ")
"""In the order in which they are tried, since the later ones also occur within a cell."""


def _separator(text: str, hints: ReadOptions) -> str:
    lines = [line.strip(" ") for line in text[:1_000_000].split("\n")[:300]]
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"[\d.][\W\s]*$", line) and line[0] != "#"]
    marks = (mark for mark in _MARKS if mark != hints.decimal and sum(mark in line for line in lines) > len(lines) / 2)
    return given_separator(hints) or next(marks, ";" if hints.decimal == "," else ",")


def _rows(content: bytes, hints: ReadOptions) -> tuple[Rows, str, str]:
    """With the separator, and how they were read."""
    if not is_workbook(content):
        text, encoding = decode(content, hints.encoding)
        mark = _separator(text, hints)
        return list(split_lines(text, mark)), mark, how_read(encoding, mark)
    sheets = sheets_of(content, hints)[0]
    names = [name for name, rows in sheets.items() if any(is_number(cell) for _, row in rows for cell in row)]
    if len(names) > 1:
        raise InputError("", f"The sheets {', '.join(names[:12])} all have numbers. Choose one with the option sheet.")
    return (sheets[names[0]], "", f'Read the sheet "{names[0]}".') if names else ([], "", "")


def _plain(cell: Any) -> Any:
    """As JSON can hold it."""
    return cell if isinstance(cell, str | int | float) and not isinstance(cell, bool) else str(cell)


def _trimmed(row: list[Any]) -> list[Any]:
    return row[: max((k + 1 for k, cell in enumerate(row) if cell != ""), default=0)]


def _body(rows: Rows) -> tuple[int, int]:
    """Where the rows of values begin and end. One with a flaw counts if it is among them, or begins with an age."""
    numeric = [k for k, (_, row) in enumerate(rows) if any(map(is_number, row[1:] or row))]
    numeric = numeric or [k for k, (_, row) in enumerate(rows) if is_number(row[0])]
    if not numeric:
        raise InputError("", "The file holds no table of numbers. Check its separator, or set the option separator.")
    width = Counter(len(rows[k][1]) for k in numeric).most_common(1)[0][0]
    whole = [k for k in numeric if len(rows[k][1]) >= width or sum(map(is_number, rows[k][1])) > 1]
    aged = [k for k, (_, row) in enumerate(rows) if k > whole[-1] and band(tidy_label(row[0]))]
    first, labels = whole[0], {row[0] for _, row in rows[whole[0] :] if not is_number(row[0])}

    def flawed(row: list[Any]) -> bool:
        aged = band(tidy_label(row[0])) and labels and not all(band(tidy_label(cell)) for cell in row[1:] or [""])
        return len(row) <= width and bool(aged or (row[0] in labels and not labels.issuperset(row[1:] or [None])))

    while first and rows[first - 1][1][0] != "" and flawed(rows[first - 1][1]):
        first -= 1
    return first, max(whole + aged) + 1


def _refuse_dates(rows: Rows) -> None:
    for line, row in rows:
        for cell in row if any(band(tidy_label(own[0])) for _, own in rows[:4] if not is_number(own[0])) else ():
            if isinstance(cell, dt.date) or re.fullmatch(r"\d\d?[-. ]+[A-Z][a-z]{2}|[A-Z][a-z]{2}[- ]\d\d", str(cell)):
                raise InputError(
                    f"line {line}",
                    f'has "{cell}". A spreadsheet seems to have turned an age band such as 5-9 into a date. '
                    "Format the labels as text, and type it again.",
                )


def read_grid(content: bytes, where: Mapping[str, Any], hints: ReadOptions) -> Cells:
    """The header is empty if no row of text stands above the values. A header of numbers is then the first row."""
    rows, separator, source = _rows(content, hints)
    rows = [(line, _trimmed(row)) for line, row in rows if not re.match(r"#(\s|#|$)", str(row[0]) if row else "#")]
    rows = [(line, row) for line, row in rows if row and not is_units(row)]
    first, last = _body(rows)
    _refuse_dates([(line, row[:1]) for line, row in rows[first:last]])
    width = max(len(row) for _, row in rows[first:last])
    header = rows[first - 1][1] if first else []
    if len(header) == width - 1 > 1 and not any(
        is_number(row[0]) and "." in str(row[0]) for _, row in rows[first:last]
    ):
        header = ["", *header]  # R leaves the corner out
    header = header if len(header) >= width else []
    notes = [line for line, _ in rows[: first - bool(header)] + rows[last:]]
    width = max(width, len(header))
    cells = [
        list(map(_plain, row)) + [""] * (width - len(row)) for row in [header, *(row for _, row in rows[first:last])]
    ]
    used = [k for k in range(width) if any(row[k] != "" for row in cells)]
    names, *body = ([row[k] for k in used] for row in cells)
    said = [source, *(f"Line {line} is a title or a note, and was left out." for line in notes[:5])]
    grid = Cells(list(map(str, names)) if header else [], body, [line for line, _ in rows[first:last]], separator, said)
    if where:
        if not header:
            take_header(grid)
        grid.keep_where(where)
    return grid


def take_header(grid: Cells) -> None:
    grid.header = list(map(tidy_label, grid.rows[0]))
    grid.keep([k > 0 for k in range(len(grid.rows))])
