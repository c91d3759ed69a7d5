"""Quantities over time, as a figure with one panel each or as a table with one column each."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray

from .figures import GREY, MAX_PANELS, legend, line_style, panels


class Line(NamedTuple):
    """One trajectory in every panel. `values` and `band` take a panel's name, and `position` chooses the style."""

    label: str
    position: int
    times: FloatArray
    values: Callable[[str], FloatArray]
    band: Callable[[str], FloatArray] | None = None


def draw_lines(
    figure: Any, names: Sequence[str], lines: Sequence[Line], levels: Mapping[str, Sequence[float]] | None = None
) -> None:
    """`levels` has the heights at which a panel gets a grey line."""
    handles = {}
    for axis, name in zip(panels(figure, names[:MAX_PANELS]), names, strict=False):
        for line in lines:
            style, order = line_style(line.position), line.times.argsort()
            times, values = line.times[order], np.asarray(line.values(name), dtype=float)[order]
            values[~(np.abs(values) < 1e200)] = np.nan
            if line.band:
                axis.fill_between(times, *line.band(name)[:, order], color=style["color"], alpha=0.18, linewidth=0)
            (handles[line.label],) = axis.plot(times, values, marker="." if len(times) < 20 else "", **style)
        for level in (levels or {}).get(name, ()):
            axis.axhline(level, color=GREY, linewidth=0.8, zorder=1)
        axis.margins(x=0)
    legend(figure, ((handle, label) for label, handle in handles.items() if label))


def time_table(times: FloatArray, columns: Mapping[str, FloatArray]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns, pd.Index(times, name="t"))
