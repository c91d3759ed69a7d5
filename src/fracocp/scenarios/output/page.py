"""What a result has to show, apart from where it is shown: a terminal, a report, a folder or a notebook."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from fracocp.dynamics.plotting import printable

Cell = str | float | int | None


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "–"
    if min(1e4, 10**digits) <= abs(rounded := float(f"{value:.{max(digits, 1)}g}")) < 1e12:
        return f"{rounded:,.{max(digits, 12)}g}"
    return f"{value + 0.0:.{digits}g}"


def shown(cell: Cell) -> str:
    return printable(cell) if isinstance(cell, str) else f"{cell:,}" if isinstance(cell, int) else number(cell)


def listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def briefly(words: Sequence[str]) -> str:
    """The first few."""
    return listed(words if len(words) <= 8 else [*words[:6], f"{len(words) - 6:,} more"])


@dataclass(frozen=True)
class Table:
    """A `brief` table is shown in the terminal too."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    brief: bool = False

    def numeric(self, column: int) -> bool:
        cells = (row[column] for row in self.rows)
        return all(not isinstance(cell, str) or cell[:1] in "0123456789-+–" for cell in cells)


@dataclass(frozen=True)
class Plot:
    """`draw` fills a Matplotlib figure. `name` is the stem of its files."""

    name: str
    caption: str
    draw: Callable[[Any], None]


@dataclass(frozen=True)
class Section:
    """`drawing` names one of the page's drawings. `explorer` has a study's runs, for the reader to move through."""

    title: str
    text: Sequence[str] = ()
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    code: str = ""
    drawing: str = ""
    explorer: dict[str, Any] | None = None


@dataclass(frozen=True)
class Sheet:
    """A tidy table for a CSV file, whose rows are made when they are needed."""

    columns: Sequence[str]
    rows: Callable[[], Iterable[Sequence[Cell]]]


@dataclass
class Page:
    """`answer` is a few plain sentences, and `alerts` is what cannot be trusted. The first sheet is the main one.

    `summary` comes before the answer, and has sentences under headings. `drawings` are SVG, by their files' stems.
    `on_request` has figures that the report leaves out, but that a program may ask for by name.
    """

    title: str
    answer: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    sheets: dict[str, Sheet] = field(default_factory=dict)
    summary: dict[str, list[str]] = field(default_factory=dict)
    drawings: dict[str, str] = field(default_factory=dict)
    on_request: list[Plot] = field(default_factory=list)

    @property
    def plots(self) -> list[Plot]:
        return [plot for section in self.sections for plot in section.plots]
