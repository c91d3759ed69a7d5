"""A table of strategies with their costs and effects."""

import math
from pathlib import Path

from fracocp.dynamics.validation import InputError

from .cells import MAX_BYTES, Contents, ReadOptions, plain_name
from .numerals import numbers
from .text import naming, read_bytes

COLUMNS = ("strategy", "cost", "effect")


def read_strategies(path: Path, hints: ReadOptions) -> tuple[dict[str, list[float]], tuple[str, ...]]:
    """Each strategy's cost and effect, and what was assumed in reading them."""
    with naming(str(path)):
        table = Contents(read_bytes(path, MAX_BYTES), hints).headed(COLUMNS)
        names, *sides = (table.column(name, "The table") for name in COLUMNS)
        while table.rows and (
            all(table.rows[-1][k] == "" for k in sides) or plain_name(table.rows[-1][names]) == "total"
        ):
            table.assumptions.append(
                f'Line {table.lines.pop()} is not a strategy, and was left out: "{str(table.rows.pop()[names])[:50]}".'
            )
        points: dict[str, list[float]] = {}
        for row, line, *point in zip(
            table.rows, table.lines, *(numbers(table, column, hints) for column in sides), strict=True
        ):
            name = str(row[names])
            if not name or math.isnan(sum(point)):
                raise InputError(f"line {line}", "lacks its strategy, cost or effect. Fill it in, or remove the row.")
            if name in points:
                raise InputError(f"line {line}", f'has the strategy "{name}" again. Rename or remove one.')
            points[name] = point
        if not points:
            raise InputError("", "The table has no strategies. Add a row for each.")
        return points, tuple(table.assumptions)
