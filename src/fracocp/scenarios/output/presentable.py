"""What every kind of result can do."""

import csv
import io
import itertools
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from fracocp.dynamics.plotting import drawn
from fracocp.dynamics.validation import one_of

from .folder import write_files
from .html import report_html, summary_html
from .page import Cell, Page, Sheet
from .rendering import figure_files


def _cell(value: Cell) -> Cell:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r") else value
    return None if value is None or not math.isfinite(value) else value


def _csv(sheet: Sheet) -> Iterator[bytes]:
    """In UTF-8, with the mark that Excel needs if the text is not ASCII."""
    rows, first = itertools.chain([sheet.columns], sheet.rows()), True
    while chunk := list(itertools.islice(rows, 5000 if first else 1000)):
        stream = io.StringIO()
        csv.writer(stream).writerows([_cell(value) for value in row] for row in chunk)
        text = stream.getvalue()
        yield text.encode("utf-8-sig" if first and not text.isascii() else "utf-8", "replace")
        first = False


class Presentable(ABC):
    """What every result of `scenarios` can do. In Jupyter it shows its answer."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The document that the command prints with `--json`."""

    @abstractmethod
    def _make_page(self) -> Page: ...

    @cached_property
    def page(self) -> Page:
        """Internal: what there is to show."""
        return self._make_page()

    @property
    def trusted(self) -> bool:
        """Whether every answer can be trusted."""
        return True

    def alerts(self) -> list[str]:
        """Internal: what cannot be trusted, and every warning."""
        return self.page.alerts

    def json_chunks(self) -> Iterator[str]:
        """Internal: the JSON document in pieces, so that a large one need not be held whole."""
        yield json.dumps(self.to_dict(), allow_nan=False)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write result.json, CSV tables, figures and report.html, and return the report's path.

        Files from an earlier result are replaced. If any other file is in the way, nothing is written.
        """
        page = self.page
        figures = figure_files(page.plots)
        files: dict[str, Iterable[bytes]] = {f"{name}.csv": _csv(sheet) for name, sheet in page.sheets.items()}
        files |= {f"{name}.{kind}": [data] for name, kinds in figures.items() for kind, data in kinds.items()}
        files |= {f"{name}.svg": [text.encode(errors="replace")] for name, text in page.drawings.items()}
        files["report.html"] = [
            report_html(page, {name: kinds["png"] for name, kinds in figures.items()}).encode(errors="replace")
        ]
        files["result.json"] = map(str.encode, self.json_chunks())
        write_files(Path(folder), files)
        return Path(folder, "report.html")

    def plot(self, name: str | None = None) -> Any:
        """One of the report's figures as a Matplotlib figure: the first, or the one whose files have that name."""
        plots = {plot.name: plot for plot in self.page.plots}
        plots |= {plot.name: plot for plot in self.page.on_request if plot.name not in plots}
        return drawn(plots[one_of("The figure", name or next(iter(plots), ""), plots, "a figure of this result")].draw)

    def to_dataframe(self, name: str | None = None) -> Any:
        """One of the CSV tables as a pandas table: the first, or the one whose file has that name."""
        import pandas as pd

        sheets = self.page.sheets
        sheet = sheets[one_of("The table", name or next(iter(sheets), ""), sheets, "a table of this result")]
        return pd.DataFrame(list(sheet.rows()), columns=list(sheet.columns))

    def _repr_html_(self) -> str:
        return summary_html(self.page)
