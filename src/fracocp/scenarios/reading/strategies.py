"""A table of strategies with their costs and effects."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fracocp.dynamics.validation.errors import InputError
from fracocp.policies.economics.frontier import CostEffectiveness, cost_effectiveness
from fracocp.scenarios.output.page import Page
from fracocp.scenarios.output.presentable import Presentable
from fracocp.scenarios.running.documents import jsonable
from fracocp.scenarios.versions import RESULT_FORMAT

from .cells import MAX_BYTES, ReadOptions, plain_name, read_cells
from .numerals import numbers
from .text import naming, read_bytes

COLUMNS = ("strategy", "cost", "effect")


@dataclass(frozen=True, eq=False)
class Comparison(Presentable):
    source: str
    found: CostEffectiveness
    assumptions: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"format": RESULT_FORMAT, **jsonable(self.found), "assumptions": list(self.assumptions)}

    @cached_property
    def _page(self) -> Page:
        from fracocp.scenarios.views.economics import add_economics

        page = Page(f"Cost-effectiveness of {Path(self.source).name}")
        add_economics(page, self.found)
        page.answer += self.assumptions
        return page


def compared(path: Path, hints: ReadOptions, comparator: str | None, willingness_to_pay: float | None) -> Comparison:
    with naming(str(path)):
        table = read_cells(read_bytes(path, MAX_BYTES), COLUMNS, hints)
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
        found = cost_effectiveness(points, comparator=comparator, willingness_to_pay=willingness_to_pay)
        return Comparison(str(path), found, tuple(table.assumptions))
