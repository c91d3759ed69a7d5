"""A table that is read on its own: a surveillance file, or strategies with their costs and effects."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fracocp.dynamics.validation import checks_arguments
from fracocp.policies.economics import CostEffectiveness, cost_effectiveness
from fracocp.scenarios.output import Page, Presentable
from fracocp.scenarios.reading import (
    MAX_BYTES,
    ReadOptions,
    TimeSeries,
    data_from,
    naming,
    read_bytes,
    read_options,
    read_strategies,
)
from fracocp.scenarios.running import jsonable
from fracocp.scenarios.versions import RESULT_FORMAT
from fracocp.scenarios.views import add_economics, data_page


@dataclass(frozen=True, eq=False)
class Data(TimeSeries, Presentable):
    """`series` maps each column to its values at `times`, with NaN for missing.

    A time is a period's first day, or a number. `period` is "day", "week", "month", "year", "N days", "N months",
    "every N" or "irregular". `assumptions` says how it was read.
    """

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp data --json` prints, for the first series."""
        keys = [time.isoformat() if isinstance(time, dt.date) else f"{time:.15g}" for time in self.times]
        series = dict(zip(keys, next(iter(self.series.values())), strict=True))
        return dict(
            jsonable(
                {"format": RESULT_FORMAT, "series": series, "period": self.period, "assumptions": self.assumptions}
            )
        )

    def _make_page(self) -> Page:
        return data_page(self)


@checks_arguments
def read_data(
    file: str | os.PathLike[str], value: str | Sequence[str], *, where: Mapping[str, Any] | None = None, **options: Any
) -> Data:
    """Read one or more columns of a CSV, TSV or xlsx file, from the rows whose columns match `where`.

    The options `time`, `calendar`, `dates`, `dated_at`, `repeats`, `decimal`, `missing`, `separator`, `encoding` and
    `sheet` are as under [data] in a scenario.
    """
    columns = [value] if isinstance(value, str) else value
    found = data_from(read_bytes(Path(file), MAX_BYTES), str(file), columns, where or {}, read_options(options))
    return Data(**vars(found))


@dataclass(frozen=True, eq=False)
class Comparison(Presentable):
    source: str
    found: CostEffectiveness
    assumptions: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"format": RESULT_FORMAT, **jsonable(self.found), "assumptions": list(self.assumptions)}

    def _make_page(self) -> Page:
        page = Page(f"Cost-effectiveness of {Path(self.source).name}")
        add_economics(page, self.found)
        page.answer += self.assumptions
        return page


def compared(path: Path, hints: ReadOptions, comparator: str | None, willingness_to_pay: float | None) -> Comparison:
    points, assumptions = read_strategies(path, hints)
    with naming(str(path)):
        found = cost_effectiveness(points, comparator=comparator, willingness_to_pay=willingness_to_pay)
    return Comparison(str(path), found, assumptions)
