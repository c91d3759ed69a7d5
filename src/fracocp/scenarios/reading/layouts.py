"""Which cells of a grid are labels and which are values: with or without labels, wide or long."""

import copy
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from fracocp.dynamics.strata import band, fit_of, tidy_label
from fracocp.dynamics.validation import InputError

from .cells import Cells, ReadOptions, is_total, plain_name
from .grids import take_header
from .numerals import MISSING, is_number, numbers

Axis = tuple[str, Sequence[str]]
"""A stratum's name and labels."""


class ByGroup(NamedTuple):
    """`values` go by a tuple of labels or, if the file has no labels, are nested lists."""

    values: Any
    assumptions: list[str]


def _counts(labels: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether labels such as 0, 1, 2 or V1, V2, V3 only number the rows or the columns."""
    found = [re.fullmatch(r"(?i)(?:[vx]|col(?:umn)? ?)?(\d+)", label) for label in labels]
    numbers = [int(one[1]) for one in found if one]
    in_turn = numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))
    return in_turn and (labels[0][0].isalpha() or len(labels) == len(wanted)) and not set(labels) <= set(wanted)


class _Layout:
    def __init__(self, grid: Cells, over: Sequence[Axis], column: str | None) -> None:
        self.grid, self.over = grid, over
        self.known = {label.casefold() for _, labels in over for label in labels}
        if not grid.header and len(grid.rows) > 1 and (column or self._begins_with_labels()):
            take_header(grid)
        self.headed = bool(grid.header)
        grid.header = grid.header or [f"column {k + 1}" for k in range(len(grid.rows[0]))]
        self._drop_totals()
        self.cells = [
            [one if isinstance(one, str) and is_number(one) else tidy_label(one) for one in cells]
            for cells in zip(*grid.rows, strict=True)
        ]
        self.chosen = None if column is None else grid.column(column, "The option column")
        self.text = [k for k in range(len(self.cells)) if k != self.chosen and self._is_text(k)]
        self.numeric = [k for k in range(len(self.cells)) if k not in self.text and not self._is_total(grid.header[k])]
        self.keys = self._label_columns()
        self.values = [k for k in self.numeric if k not in self.keys] if self.chosen is None else [self.chosen]
        if not self.across:  # a year that is the same in every row
            years = [k for k in self.values if re.fullmatch(r"(19|20)\d\d", "".join(set(self.cells[k])))]
            self.values = [k for k in self.values if k not in years] or self.values

    def _begins_with_labels(self) -> bool:
        """Whether a first row with numbers, such as ages or years, is a header."""
        rows = self.grid.rows
        corner, *rest = map(tidy_label, rows[0])
        if not all(map(is_number, rest)) and all(map(is_number, rows[1][1:])):
            return not any(is_number(one) and not one.isdecimal() for one in rest) and corner not in self.known
        if not is_number(corner):
            return not (band(corner) or corner.casefold() in self.known or is_total(corner)) and len(rest) > 0
        ages = [int(one) for one in (corner, *rest) if one.isdecimal()]
        rising = len(ages) == len(rest) + 1 and ages[0] <= 1 and ages == sorted(set(ages))
        if len(self.over) == 1:
            return rising and (len(rows) == 2 < len(ages) or (not rest and len(rows) == len(self.over[0][1]) + 1))
        return rising and len(rows) - 1 in (len(ages), len(self.over[0][1])) and len(rows) != len(self.over[0][1])

    def _is_total(self, label: object) -> bool:
        return is_total(label) and str(label).casefold() not in self.known

    def _drop_totals(self) -> None:
        """A column that says "Total" in every row only describes the table."""
        grid = self.grid
        varying = [k for k in range(len(grid.header)) if len({row[k] for row in grid.rows}) > 1]
        totals = [any(isinstance(row[k], str) and self._is_total(row[k]) for k in varying) for row in grid.rows]
        if any(totals) and not all(totals):
            grid.assumptions.append(f"Rows of totals, as on line {grid.lines[totals.index(True)]}, were left out.")
            grid.keep([not total for total in totals])

    def _is_text(self, k: int) -> bool:
        words = [cell for cell in self.cells[k] if not is_number(cell)]
        words = [word for word in words if word.casefold() not in MISSING or word.casefold() in self.known]
        return len(words) > len(self.cells[k]) / 2 or any(band(word) or word.casefold() in self.known for word in words)

    def _score(self, k: int, axis: Axis) -> float:
        """How well a column serves as a stratum's labels."""
        named = plain_name(axis[0]) in re.split(r"[\W_]+", plain_name(self.grid.header[k]))
        named = named or plain_name(axis[0]) == plain_name(self.grid.header[k])
        cells = list(dict.fromkeys(self.cells[k]))
        varies = len(cells) > 1 or len(axis[1]) == 1
        return (2 * fit_of(cells, axis[1]) + named + 0.1 + (k in self.text)) * varies - 1e-3 * k

    def _numbers_are_labels(self) -> list[int]:
        """The columns of whole numbers, such as ages, that the shape of the table leaves no other use for."""
        rows, numeric, sizes = len(self.grid.rows), self.numeric, [len(labels) for _, labels in self.over]
        whole = [k for k in numeric[: -1 if self.chosen is None else None] if all(map(str.isdecimal, self.cells[k]))]
        whole = [k for k in whole if k != self.chosen and len(set(self.cells[k])) > 1]
        if len(sizes) == 1 or self.chosen is not None:
            return whole
        if fit_of([self.grid.header[k] for k in numeric], self.over[-1][1]) > 0.5 and self.headed:
            return [k for k in whole if not max(fit_of([self.grid.header[k]], labels) for _, labels in self.over)]
        if not self.text and sorted([rows, len(numeric)]) == sorted(sizes) and not self.headed:
            return []
        if len(numeric) + len(self.text) <= len(sizes) + 2 and rows >= math.prod(sizes):
            return whole
        fits = len(numeric) - 1 in (rows, *sizes) and len(numeric) != rows and not self.text
        return [k for k in whole[:1] if k == numeric[0] and (fits or self.grid.header[k] == "")]

    def _label_columns(self) -> list[int]:
        """In the order of the strata, for as many as have one."""
        free = self.text + self._numbers_are_labels()
        picked: dict[int, int] = {}
        pairs = sorted(
            ((self._score(k, axis), -at, k) for k in free for at, axis in enumerate(self.over)), reverse=True
        )
        for score, at, k in pairs:
            fitting = score > 2 or not picked or len(picked) < len(self.over) - (len(self.numeric) > 1)
            if (
                score > 0
                and (fitting or (k not in self.text and score > 1))
                and -at not in picked
                and k not in picked.values()
            ):
                picked[-at] = k
        self.numeric = [k for k in self.numeric if k not in free or self.grid.header[k] != ""]
        order = sorted(picked)
        self.across = [axis for at, axis in enumerate(self.over) if at not in picked]
        same = len({self.over[at][0] for at in order}) < len(order)
        return sorted(picked.values()) if same and len(order) == 2 else [picked[at] for at in order]

    def _numbers(self, hints: ReadOptions) -> list[list[float]]:
        """By row. All the columns together decide the decimal mark."""
        grid, count = self.grid, len(self.values)
        rows = [[row[k]] for row in grid.rows for k in self.values]
        lines = [line for line in grid.lines for _ in self.values]
        name = grid.header[self.values[0]] if count == 1 else "the values"
        found = numbers(Cells([name], rows, lines, grid.separator, grid.assumptions), 0, hints)
        for at in (at for at, value in enumerate(found) if math.isnan(value)):
            raise InputError(
                f"line {lines[at]}", f'has no number under "{grid.header[self.values[at % count]]}". Fill it in.'
            )
        return [found[at : at + count] for at in range(0, len(found), count)]

    def _sides(self) -> tuple[list[tuple[str, ...]] | None, list[tuple[str, ...]] | None]:
        """The labels of the rows and of the columns, where there are any."""
        grid, wanted = self.grid, self.over[0][1]
        down = list(zip(*(self.cells[k] for k in self.keys), strict=True)) or None
        if down and len(self.keys) == 1 and _counts(self.cells[self.keys[0]], wanted):
            down = None
        if not self.across or (len(self.over) == 1 == len(self.values) and len(grid.rows) > 1):
            if len(self.values) > 1:
                names = ", ".join(grid.header[k] for k in self.values[:8])
                raise InputError(
                    "", f"There are several columns of numbers: {names}. Choose one with the option column."
                )
            return down, [()]
        heads = [grid.header[k] for k in self.values]
        labelled = self.headed and not _counts(heads, self.across[-1][1])
        if len(self.over) == 1 and len(grid.rows) > 1:
            raise InputError(
                "",
                f"The table has {len(grid.rows)} × {len(heads)} values, but is over {self.over[0][0]} alone. "
                "Choose with the option column or where, or add a stratum to over.",
            )
        return [()] if len(self.over) == 1 else down, [(head,) for head in heads] if labelled else None

    def _filled_in(self, side: Any, other: Any, size: int) -> Any:
        """A side without labels has those of the other side of a matrix, or else its stratum's."""
        if side is not None:
            return side
        twice = len({name for name, _ in self.over}) < len(self.over)
        rest = min(self.over, key=lambda axis: fit_of([key[-1] for key in other], axis[1]))
        found = list(dict.fromkeys(key[-1:] for key in other)) if twice else [(label,) for label in rest[1]]
        if len(found) != size:
            names = " and ".join(name for name, _ in self.over)
            raise InputError(
                "", f"The table has {size} rows or columns without labels, where {names} need {len(found)}. Label them."
            )
        return found

    def read(self, hints: ReadOptions) -> Any:
        if not self.values:
            raise InputError("", "The table has labels but no column of numbers. Check its separator.")
        (down, across), table = self._sides(), self._numbers(hints)
        if not any(side and side[0] for side in (down, across)):
            self.grid.assumptions.append("It has no labels, so its values are taken in order.")
            return table[0] if len(self.over) == 1 == len(table) else table
        down, across = self._filled_in(down, across, len(table)), self._filled_in(across, down, len(table[0]))
        if len(self.keys) > 1 and len({name for name, _ in self.over}) < len(self.over):
            person, met = (self.grid.header[k] for k in self.keys[-2:])
            self.grid.assumptions.append(f'"{person}" is the person, and "{met}" those whom they meet.')
        found: dict[tuple[str, ...], float] = {}
        spelt = {label.casefold(): label for _, labels in self.over for label in labels}
        spelt = spelt if len(spelt) == len({label for _, labels in self.over for label in labels}) else {}
        down = [tuple(spelt.get(label.casefold(), label) for label in key) for key in down]
        for line, left, row in zip(self.grid.lines, down, table, strict=True):
            for key, value in zip((left + top for top in across), row, strict=True):
                if key in found and hints.repeats != "sum":
                    advice = 'Remove one, choose rows with the option where, or add them up with repeats = "sum".'
                    raise InputError(f"line {line}", f'has the label "{",".join(key)}" again. {advice}')
                found[key] = found.get(key, 0.0) + value
        return found


def by_group_from(grid: Cells, over: Sequence[Axis], column: str | None, hints: ReadOptions) -> ByGroup:
    own = copy.copy(grid)
    own.assumptions = list(grid.assumptions)
    return ByGroup(_Layout(own, over, column).read(hints), own.assumptions)
