"""Quantities over time, as a figure with one panel each or as a table with one column each."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.dates import moments

from .figures import GREY, MAX_PANELS, label, legend, line_style, panels, with_plain_margins


class Line(NamedTuple):
    """One trajectory in every panel. `values` and `band` take a panel's name, and `position` chooses the style."""

    label: str
    position: int
    times: FloatArray
    values: Callable[[str], FloatArray]
    band: Callable[[str], FloatArray] | None = None


class HeatMap(NamedTuple):
    """`values` by time and group."""

    groups: Sequence[str]
    times: FloatArray
    values: FloatArray


def moves(values: ArrayLike) -> bool:
    """Whether values by time, and perhaps by group, change by more than rounding."""
    known = np.ma.masked_invalid(np.asarray(values, dtype=float))
    return bool(known.count() and np.max(known.ptp(axis=0)) > 1e-9 * np.abs(known).max())


def on_axis(times: FloatArray, start: dt.date | None) -> np.ndarray:
    return times if start is None else moments(times, start)


def time_panels(
    figure: Any, titles: Sequence[str], start: dt.date | None, most_columns: int = 3, exact: bool = False
) -> list[Any]:
    """Axes whose times are dates, if there is a `start`."""
    from matplotlib import dates

    axes = panels(figure, titles, "" if start else "time", most_columns, exact)
    for axis in axes if start else ():
        axis.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5 if len(axes) > 2 else 7))
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return axes


def _draw_heat_map(axis: Any, one: HeatMap, start: dt.date | None, span: Sequence[float] = ()) -> Any:
    edges = np.concatenate([one.times[:1], (one.times[1:] + one.times[:-1]) / 2, one.times[-1:]])
    limits = dict(zip(("vmin", "vmax"), span, strict=False))
    values, rows = np.ma.masked_invalid(one.values.T), np.arange(len(one.groups) + 1) - 0.5
    mesh = axis.pcolormesh(on_axis(edges, start), rows, values, cmap="Blues", rasterized=True, **limits)
    ticks = range(0, len(one.groups), -(-len(one.groups) // 16))
    axis.set_yticks(ticks, [label(one.groups[k], 16) for k in ticks], fontsize=6.5 if len(ticks) > 8 else 8)
    axis.grid(False)
    return mesh


def draw_heat_maps(
    figure: Any, maps: Mapping[str, HeatMap], start: dt.date | None, one_scale: bool = False, title: str = ""
) -> None:
    shown = dict(list(maps.items())[:MAX_PANELS])
    axes, values = (
        time_panels(figure, list(shown), start, 2),
        np.concatenate([one.values.ravel() for one in shown.values()]),
    )
    values = np.append(values[np.isfinite(values)], 0.0)
    span = (values.min(), values.max() if values.any() else 1.0) if one_scale else ()
    for axis, one in zip(axes, shown.values(), strict=True):
        mesh = _draw_heat_map(axis, one, start, span)
        if not one_scale or axis is axes[-1]:
            figure.colorbar(mesh, ax=axes if one_scale else axis, label=label(title), format="{x:,.9g}")


def draw_lines(
    figure: Any,
    names: Sequence[str],
    lines: Sequence[Line],
    levels: Mapping[str, Sequence[float]] | None = None,
    start: dt.date | None = None,
    maps: Mapping[str, HeatMap] | None = None,
    titles: Callable[[str], str] = str,
) -> None:
    """`levels` has the heights at which a panel gets a grey line. A name in `maps` gets that in place of the lines."""
    handles = {}
    for axis, name in zip(
        time_panels(figure, [titles(name) for name in names[:MAX_PANELS]], start), names, strict=False
    ):
        if maps and name in maps:
            figure.colorbar(_draw_heat_map(axis, maps[name], start))
            continue
        for line in lines:
            style, order = line_style(line.position), line.times.argsort()
            times, values = on_axis(line.times[order], start), np.asarray(line.values(name), dtype=float)[order]
            values[~(np.abs(values) < 1e200)] = np.nan
            if line.band:
                axis.fill_between(times, *line.band(name)[:, order], color=style["color"], alpha=0.18, linewidth=0)
            (handles[line.label],) = axis.plot(times, values, marker="." if len(times) < 20 else "", **style)
        for level in (levels or {}).get(name, ()):
            axis.axhline(level, color=GREY, linewidth=0.8, zorder=1)
        axis.margins(x=0)
    legend(figure, ((handle, label) for label, handle in handles.items() if label))
    if not maps:
        with_plain_margins(figure)


def time_table(times: FloatArray, columns: Mapping[str, FloatArray], start: dt.date | None) -> Any:
    import pandas as pd

    return pd.DataFrame({**({"date": moments(times, start)} if start else {}), **columns}, pd.Index(times, name="t"))
