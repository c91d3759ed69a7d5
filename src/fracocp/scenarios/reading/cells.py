"""From a CSV, TSV or xlsx file to its header and its rows."""

import csv
import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from fracocp.dynamics.validation import InputError, one_of, suggestion

from .text import decode
from .workbooks import fault_in, is_workbook, read_workbook

MAX_BYTES = 200_000_000
HEAD = 200
"""The header is sought in this many first rows."""
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

Rows = list[tuple[int, list[Any]]]
"""Each row's number in the file, and its cells."""


@dataclass(frozen=True)
class ReadOptions:
    """What a user can settle. Each is found from the file if it is not given."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    time: Sequence[str] = ()
    calendar: str | None = None
    dates: str | None = None
    repeats: str | None = None
    dated_at: str | None = None
    difference: bool = False


_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}


def narrow(text: str) -> str:
    """With ASCII in place of full-width signs, and of the digits of other scripts."""
    return text if text.isascii() else re.sub(r"\d", lambda d: str(unicodedata.decimal(d[0])), text.translate(_NARROW))


def plain_name(name: object) -> str:
    return (
        re.sub(r"[\s_]+", " ", narrow(unicodedata.normalize("NFC", str(name)))).strip().lstrip("#").strip().casefold()
    )


def _answers_to(heading: object) -> set[str]:
    """A heading also goes by its name without a unit in brackets."""
    return {plain_name(heading), plain_name(re.sub(r"[(\[][^()]*[)\]]$", "", str(heading)))}


@dataclass
class Cells:
    """`rows` are text, or from a spreadsheet also numbers and dates. `lines` has each row's number in the file."""

    header: list[str]
    rows: list[list[Any]]
    lines: list[int]
    separator: str
    assumptions: list[str] = field(default_factory=list)
    day_zero: str = "1899-12-30"
    """The date whose serial number is 0."""

    def column(self, name: str, entry: str) -> int:
        found = [k for k, own in enumerate(self.header) if own == name]
        found = found or [k for k, own in enumerate(self.header) if plain_name(own) == plain_name(name)]
        found = found or [k for k, own in enumerate(self.header) if plain_name(name) in _answers_to(own)]
        if len(found) > 1:
            raise InputError(
                entry, f'names "{name}", which heads {len(found)} columns. Rename all but one in the file.'
            )
        return found[0] if found else self.header.index(one_of(entry, name, self.header, "a column"))

    def keep(self, wanted: Sequence[bool]) -> None:
        self.rows, self.lines = list(compress(self.rows, wanted)), list(compress(self.lines, wanted))

    def keep_where(self, where: Mapping[str, Any]) -> None:
        for name, wanted in where.items():
            column = self.column(name, "where")
            cells = [re.sub(r"^(\d+)\.0$", r"\1", str(row[column])) for row in self.rows]
            text = re.sub(r"^(\d+)\.0$", r"\1", str(wanted).strip())
            kept = [cell == text for cell in cells]
            kept = kept if any(kept) else [plain_name(cell) == plain_name(text) for cell in cells]
            if not any(kept):
                raise InputError("", f'No row has {name} = "{text}". {suggestion(text, dict.fromkeys(cells))}')
            self.keep(kept)


def split_lines(text: str, separator: str) -> Iterator[tuple[int, list[Any]]]:
    """A quote that is never closed must not swallow the lines after it, so a title or a comment is read alone."""
    lines = text.split("\n")
    if separator == " ":
        lines = [line.strip() for line in lines]
    at = 0
    while at < len(lines):
        last = at + 1
        if lines[at].count('"') % 2 and re.search(rf'(^|{re.escape(separator)})\s*"[^"]*$', lines[at]):
            last = next((k + 1 for k in range(at + 1, min(at + 20, len(lines))) if lines[k].count('"') % 2), last)
        try:
            row = next(csv.reader(["\n".join(lines[at:last])], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {at + 1}", f"cannot be read ({error}). Check its quotes.") from None
        yield at + 1, [cell.strip() for cell in row]
        at = last


def sheets_of(content: bytes, hints: ReadOptions) -> tuple[dict[str, Rows], dt.date]:
    """With the date whose serial number is 0."""
    sheets, day_zero = read_workbook(content)
    names = [one_of("The sheet", hints.sheet, sheets, "in the workbook")] if hints.sheet else list(sheets)
    return {name: list(enumerate(sheets[name], 1)) for name in names}, day_zero


def _filled(row: list[Any]) -> int:
    return sum(cell != "" for cell in row)


def _header(rows: Rows, wanted: Sequence[str]) -> int | None:
    """The widest of the first rows that name every wanted column."""
    names = {plain_name(name) for name in wanted}
    found = [k for k, (_, row) in enumerate(rows[:HEAD]) if names <= set().union(*map(_answers_to, row))]
    return max(found, key=lambda k: (_filled(rows[k][1]), -k), default=None)


def _no_header(options: list[Rows], wanted: Sequence[str]) -> InputError:
    def likely(rows: Rows) -> tuple[int, list[str]]:
        width, count = max(
            Counter(len(row) for _, row in rows[:HEAD] if len(row) > 1).items(),
            key=lambda pair: pair[1],
            default=(1, 0),
        )
        alike = [row for _, row in rows[:HEAD] if len(row) == width]
        return count, [str(cell) for cell in next((row for row in alike if _filled(row) > width / 2), []) if cell != ""]

    header = max(map(likely, options), key=lambda pair: pair[0], default=(0, []))[1]
    absent = next((name for name in wanted if plain_name(name) not in map(plain_name, header)), wanted[0])
    return InputError(
        "", f'No column is called "{absent}". ' + (suggestion(absent, header) if header else "The file holds no table.")
    )


def given_separator(hints: ReadOptions) -> str | None:
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(hints.separator or "", hints.separator)
    if given is not None and (len(given) != 1 or given in '"\n\r'):
        raise InputError("The separator", f'is "{given}". Give one character, or the word tab.')
    return given


def how_read(encoding: str, separator: str) -> str:
    return f"Read as {encoding}, separated by {_SEPARATORS.get(separator, separator)}."


def is_total(label: object) -> bool:
    return bool(re.fullmatch(r"(grand )?totale?s?|sum(me)?|(ins)?gesamt|all( ages| groups)?|00\+", plain_name(label)))


class Contents:
    """A file's rows in each way that they might be read: by sheet, or by separator. `heads` has the first of each."""

    def __init__(self, content: bytes, hints: ReadOptions, wanted: Sequence[str] = ()) -> None:
        self.workbook = is_workbook(content)
        if self.workbook:
            self.heads, self._day_zero = sheets_of(content, hints)
            return
        self._text, self._encoding = decode(content, hints.encoding, wanted)
        given, head = given_separator(hints), "\n".join(self._text.split("\n", HEAD)[:HEAD])
        self.heads = {mark: list(split_lines(head, mark)) for mark in ([given] if given else _SEPARATORS)}

    def chosen(self, found: Mapping[str, int]) -> str:
        """Of the sheets or separators under which a header was found, in the row that is given."""
        if self.workbook and len(found) > 1:
            raise InputError(
                "", f"The sheets {', '.join(found)} all have these columns. Choose one with the option sheet."
            )
        # Spaces split headings too, so they only win over a mark that splits nothing.
        return max(found, key=lambda key: 1.5 if key == " " else _filled(self.heads[key][found[key]][1]))

    def table(self, key: str, at: int) -> Cells:
        if self.workbook:
            return replace(_table(self.heads[key][at:], "", f'Read the sheet "{key}".'), day_zero=str(self._day_zero))
        return _table(list(split_lines(self._text, key))[at:], key, how_read(self._encoding, key))

    def headed(self, wanted: Sequence[str]) -> Cells:
        """The table whose header has the `wanted` columns."""
        found = {key: at for key, rows in self.heads.items() if (at := _header(rows, wanted)) is not None}
        if not found:
            raise _no_header(list(self.heads.values()), wanted)
        key = self.chosen(found)
        return self.table(key, found[key])


def is_units(row: list[Any]) -> bool:
    """Whether a row under the header only gives the columns' units."""
    unit = r"[-–$€£¥%]|\[\D*\]|\(\D*\)"
    return len(row) > 1 and row[0] == "" and all(re.fullmatch(unit, str(cell)) for cell in row[1:])


def _notes(body: Rows) -> set[int]:
    """The lines of comments and units, and of prose below the table."""
    notes = {number for number, row in body if re.match(r"#(\s|#|$)", str(row[0]))}
    notes |= {number for number, row in body[:1] if is_units(row)}
    for number, row in reversed(body):
        words = [re.findall(r"[^\W\d_]{2,}", str(cell)) for cell in row if cell != ""]
        if not all(words) or any(map(fault_in, row)) or sum(map(len, words)) < 3:
            break
        notes.add(number)
    return notes


def _table(rows: Rows, separator: str, source: str) -> Cells:
    """From the header and what follows it."""
    line, header = rows[0]
    header = [str(cell).lstrip("#").strip() if k == 0 else str(cell) for k, cell in enumerate(header)]
    body = [(number, row) for number, row in rows[1:] if _filled(row) and row != header]
    notes = _notes(body)
    said = [source, *(f"Line {number} is a note, and was left out." for number in sorted(notes)[:5])]
    body = [(number, row) for number, row in body if number not in notes]
    exact = sum(len(row) == len(header) for _, row in body) > len(body) / 2
    for number, row in body:
        if _filled(row[len(header) :]) or (exact and len(row) > len(header)):
            advice = "Quote any cell that holds the separator, such as a decimal comma."
            raise InputError(f"line {number}", f"has {len(row)} cells under a header of {len(header)}. {advice}")
    if line > 1:
        said.append(f"The header is on line {line}.")
    padded = [(row + [""] * len(header))[: len(header)] for _, row in body]
    return Cells(header, padded, [number for number, _ in body], separator, said)
