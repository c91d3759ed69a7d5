"""The cells of an xlsx workbook, with what its formats, formulas and merged ranges say about them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from fracocp.dynamics.validation import InputError

MAX_UNPACKED = 400_000_000
MAX_CELLS = 50_000_000
UNSAVED = "a formula with no stored value"
_BROKEN = re.compile(rf"(#(?:REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!)|{UNSAVED})(?: in cell \w+)?")
_MERGED = re.compile(rb'mergeCell [^>]*ref="([A-Z]+\d+:[A-Z]+\d+)"')


class Percentage(float):
    """A share that the sheet shows with a per cent sign."""


class Workbook(NamedTuple):
    """Each sheet's rows, and the date whose serial number is 0."""

    sheets: dict[str, list[list[Any]]]
    day_zero: dt.date


def fault_in(cell: Any) -> str:
    """The spreadsheet's error that a cell holds, if any."""
    return found[1] if isinstance(cell, str) and (found := _BROKEN.fullmatch(cell)) else ""


def is_workbook(content: bytes) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("", "The file is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    return content.startswith(b"PK\x03\x04")


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return f"{value} in cell {cell.coordinate}" if fault_in(value) else value.strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return Percentage(value)
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
    return "" if value is None else value


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    count = 0
    for row in sheet.iter_rows():
        if (count := count + len(row) + 1) > MAX_CELLS:
            raise ValueError(f"a sheet has more than {MAX_CELLS:,} cells")
        yield row


def _mark_unsaved(rows: list[list[Any]], values: Any, formulas: Any, uncalculated: bool) -> None:
    """A program that writes formulas without working them out stores nothing, or a zero for each."""
    pairs = (pair for both in zip(_cells(values), _cells(formulas), strict=True) for pair in zip(*both, strict=True))
    found = [(stored, written) for stored, written in pairs if written.data_type == "f"]
    placeholders = uncalculated and all(stored.value in (0, None) for stored, _ in found)
    for stored, written in found:
        if placeholders or (stored.value is None and stored.data_type not in ("s", "str")):
            rows[written.row - 1][written.column - 1] = f"{UNSAVED} in cell {written.coordinate}"


def _fill_merged(rows: list[list[Any]], source: bytes) -> None:
    """A year, a date or a label holds for every row that its cell spans. A count is not repeated."""
    from openpyxl.utils import range_boundaries

    for span in _MERGED.findall(source):
        column, top, _, bottom = (k or 1 for k in range_boundaries(span.decode()))
        value = rows[top - 1][column - 1] if top <= len(rows) and column <= len(rows[0]) else ""
        if not isinstance(value, int | float) or re.fullmatch(r"(19|20)\d\d", str(value)):
            for row in rows[top:bottom] if value != "" else ():
                row[column - 1] = value if any(cell != "" for cell in row) else ""


def _read(content: bytes) -> Workbook:
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED:
        raise ValueError(f"it unpacks to more than {MAX_UNPACKED // 10**6} MB")
    reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    reader.read()
    paths, sheets = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}, {}
    uncalculated = b'fullCalcOnLoad="1"' in reader.archive.read(reader.parser.workbook_part_name)
    for sheet in reader.wb.worksheets:
        rows, source = [list(map(_value, row)) for row in _cells(sheet)], reader.archive.read(paths[sheet.title])
        if re.search(rb"<(\w+:)?f[ >/]", source):
            written = load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
            _mark_unsaved(rows, sheet, written[sheet.title], uncalculated)
        width = max((k + 1 for row in rows for k, cell in enumerate(row) if cell != ""), default=0)
        if width * len(rows) > MAX_CELLS:
            raise ValueError(f"a sheet has more than {MAX_CELLS:,} cells")
        sheets[sheet.title] = [row[:width] + [""] * (width - len(row)) for row in rows]
        _fill_merged(sheets[sheet.title], source)
    return Workbook(sheets, reader.wb.epoch.date())


def read_workbook(content: bytes) -> Workbook:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(content)
    except Exception as error:  # zipfile, the XML parser and openpyxl each fail in their own ways
        raise InputError("", f"The file is not a readable xlsx workbook ({str(error)[:80]}). Save it as CSV.") from None
