"""A column of numbers, with its decimal mark, its thousands separators and its marks for missing."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from fracocp.dynamics.validation import InputError, one_of

from .cells import Cells, ReadOptions, narrow
from .workbooks import UNSAVED, Percentage, fault_in

MISSING = {
    "",
    "x",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "nd",
    "missing",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "...",
    "?",
    "*",
    ":",
    "\\n",
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}


def _bare(cell: str) -> str:
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))", "", narrow(cell).replace("−", "-")).strip("'")
    text = re.sub(r"^([-+(]?)\s*[$€£¥]\s*|\s*[$€£¥%]$", r"\1", text)
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text


def is_number(cell: Any) -> bool:
    """With either decimal mark. A formula that has failed stands where a number should."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float) and not isinstance(cell, bool)
    return bool(_PLAIN.fullmatch(cell) or fault_in(cell)) or any(
        form.fullmatch(_bare(cell)) for form in _FORMS.values()
    )


def _marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    fits = (
        [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
        for cell in cells
        if isinstance(cell, str)
    )
    return {marks[0] for marks in fits if len(marks) == 1}


def _decimal_mark(table: Cells, column: int, hints: ReadOptions) -> str:
    if hints.decimal:
        return one_of("The option decimal", hints.decimal, _FORMS, "a decimal mark")
    own, name = [row[column] for row in table.rows], table.header[column]
    marks = _marks(own)
    if len(marks) > 1:
        raise InputError(f'The column "{name}"', "has both decimal points and decimal commas. Make them alike.")
    unclear = next((cell for cell in own if isinstance(cell, str) and _GROUPED.fullmatch(_bare(cell))), None)
    if marks or unclear is None:
        return marks.pop() if marks else "."
    others = (set(cells) for cells in zip(*table.rows[:2000], strict=True))
    # A month such as 01.2023, or a version number, says nothing of how numbers are written.
    elsewhere = _marks(
        cell
        for cells in others
        if len(cells) > 1
        for cell in cells
        if not re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d?", str(cell))
    )
    if len(elsewhere) == 1 and table.separator != ",":
        return elsewhere.pop()
    if table.separator != "," or "," in elsewhere:
        raise InputError(
            f'The column "{name}"',
            f'has "{unclear}", which may be a decimal or in thousands. Set the option decimal to "." or ",".',
        )
    return "."


def _is_percentage(cell: Any) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and narrow(cell).endswith("%"))


def _say_percentages(table: Cells, column: int, values: list[float]) -> None:
    cells, name = [row[column] for row in table.rows], table.header[column]
    if not any(map(_is_percentage, cells)):
        return
    for cell, value, line in zip(cells, values, table.lines, strict=True):
        if abs(value) > 0 and not _is_percentage(cell) and (isinstance(cell, str) or abs(value) > 1):
            raise InputError(f"line {line}", f'has "{cell}" under "{name}", among percentages. Write them all alike.')
    table.assumptions.append(f'"{name}" has percentages, which are read as shares: 12% is 0.12.')


def _no_number(cell: Any, line: int, name: str) -> InputError:
    if fault_in(cell) == UNSAVED:
        complaint = f'has {cell}, under "{name}". Open the workbook in a spreadsheet program, and save it again.'
    elif fault_in(cell):
        complaint = f'has the error {cell}, under "{name}". Mend the formula, or list the error in the option missing.'
    else:
        complaint = (
            f'has "{str(cell)[:40]}" under "{name}", which is not a number. Correct it, '
            "or list it in the option missing."
        )
    return InputError(f"line {line}", complaint)


def numbers(table: Cells, column: int, hints: ReadOptions) -> list[float]:
    """NaN where a value is missing."""
    own = [row[column] for row in table.rows]
    if not (hints.decimal or hints.missing) and all(isinstance(cell, str) and _PLAIN.fullmatch(cell) for cell in own):
        found = list(map(float, own))
        if not any(map(_GROUPED.fullmatch, own)) and math.isfinite(sum(found)):
            return found
    mark = _decimal_mark(table, column, hints)
    absent = MISSING | {text.strip().casefold() for text in hints.missing}
    found, seen, name = [], set(), table.header[column]
    for row, line in zip(table.rows, table.lines, strict=True):
        cell, value = row[column], math.inf
        if (fault_in(cell) or narrow(str(cell))).casefold() in absent:
            seen.add(f'"{cell}"' if cell != "" else "an empty cell")
            value = math.nan
        elif isinstance(cell, int | float) and not isinstance(cell, bool):
            value = float(cell)
        elif isinstance(cell, str) and _FORMS[mark].fullmatch(text := _bare(cell)):
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            value = float(Decimal(repr(value)) / 100) if _is_percentage(cell) else value
        if math.isinf(value):
            raise _no_number(cell, line, name)
        found.append(value)
    _say_percentages(table, column, found)
    texts = [row[column] for row in table.rows if isinstance(row[column], str)]
    if any("," in text or _GROUPED.fullmatch(text) for text in texts):
        table.assumptions.append(f'In "{name}" the decimal mark is "{mark}", and the other groups thousands.')
    if seen:
        table.assumptions.append(f'In "{name}", {" and ".join(sorted(seen))} is missing, not zero.')
    return found
