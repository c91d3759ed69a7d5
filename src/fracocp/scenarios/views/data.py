"""A surveillance file as it was read, and a model fitted to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.dates import day_of
from fracocp.dynamics.plotting import COLOURS, GREY, MAX_PANELS, legend, on_axis, panels, time_panels
from fracocp.ocp.fitting import Fit, ObservedSeries
from fracocp.scenarios.files import Observed
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, listed, number
from fracocp.scenarios.reading import TimeSeries


def data_page(data: TimeSeries) -> Page:
    def draw(figure: Any) -> None:
        for axis, values in zip(panels(figure, list(data.series), "", 1), data.series.values(), strict=True):
            axis.plot(data.times, values, ".-", color=COLOURS[0], markersize=3, linewidth=0.8)
        figure.autofmt_xdate()

    rows: list[list[Cell]] = [
        [str(time), *values] for time, *values in zip(data.times, *data.series.values(), strict=True)
    ]
    missing = sum(map(math.isnan, next(iter(data.series.values()))))
    columns = ["period", *data.series]
    ends = [[number(cell, 12) if isinstance(cell, float) else cell for cell in row] for row in rows[:5] + rows[5:][-5:]]
    answer = [
        f"{len(rows):,} periods ({data.period}) from {data.times[0]} to {data.times[-1]}, "
        f"of which {missing:,} are missing.",
        *data.assumptions,
    ]
    section = Section(
        "As read", [], [Table("First and last periods", columns, ends, brief=True)], [Plot("data", "The series.", draw)]
    )
    return Page(Path(data.source).name, answer, [], [section], {"series": Sheet(columns, lambda: rows)})


def _ahead(series: ObservedSeries, horizon: float) -> ObservedSeries:
    """The series, with further periods up to the horizon."""
    gaps = np.diff(series.times)
    step = float(np.median(gaps)) if len(gaps) else series.times[-1] or horizon
    step = step if series.kind == "count" else max(step, horizon / 400)
    more = series.times[-1] + step * np.arange(1, min(int((horizon - series.times[-1]) / step + 1e-9), 5000) + 1)
    starts = np.append(series.starts, (more - step) * (series.kind == "count"))
    return replace(
        series,
        starts=starts,
        times=np.append(series.times, more.clip(None, horizon)),
        values=np.append(series.values, more * np.nan),
    )


def _bands(found: Fit, horizon: float) -> list[tuple[ObservedSeries, FloatArray, FloatArray, FloatArray]]:
    """For each series: the fitted curve, and 95% bands for it and for a new observation."""
    spread, random = found.region, np.random.default_rng(0)
    assert spread is not None
    search = replace(spread.loose, series=[_ahead(one, horizon) for one in spread.search.series])
    curves = np.array([search.means(search.path(search.shares(values))) for values in (found.parameters, *found.draws)])
    usable = curves[np.isfinite(curves).all(axis=1)] if np.isfinite(curves[0]).all() else np.zeros((1, curves.shape[1]))
    likelihood = replace(spread.best.likelihood, weights=search.likelihood.weights)
    seen = np.array([likelihood.draw(curve, spread.sd, random) for curve in usable for _ in range(20)])
    parts = (curves[0], np.quantile(usable, [0.025, 0.975], axis=0), np.quantile(seen, [0.025, 0.975], axis=0))
    cuts = np.cumsum([len(one.times) for one in search.series])[:-1]
    return list(zip(search.series, *(np.split(part, cuts, axis=-1) for part in parts), strict=True))


def _plots(found: Fit, data: Observed, horizon: float) -> list[Plot]:
    assert found.region is not None
    spread, cache, across = found.region, [], f"time ({data.unit}s)" if data.unit != "time" else "time"  # type: ignore[var-annotated]

    start = found.model.start

    def axes(figure: Any, series: Sequence[ObservedSeries]) -> list[Any]:
        names = [one.name for one in series[:MAX_PANELS]]
        return time_panels(figure, names, start) if start else panels(figure, names, across)

    def against(figure: Any, end: float) -> None:
        cache[:] = cache or _bands(found, horizon)
        for axis, (series, curve, band, wide) in zip(axes(figure, [one[0] for one in cache]), cache, strict=False):
            shown = series.times <= end
            times = on_axis(series.times[shown], start)
            entries = [
                (axis.fill_between(times, *part[:, shown], color=COLOURS[0], alpha=alpha, linewidth=0), name)
                for part, alpha, name in ((wide, 0.13, "new data, 95%"), (band, 0.35, "fit, 95%"))
            ]
            entries += [
                (axis.plot(times, curve[shown], color=COLOURS[0])[0], "fit"),
                (axis.plot(times, series.values[shown], "o", color="black", markersize=3)[0], "data"),
            ]
        legend(figure, entries[::-1])

    def residuals(figure: Any) -> None:
        series = spread.search.series
        values = np.split(
            -spread.best.likelihood.residuals(spread.best.means) / (spread.sd or 1),
            np.cumsum([len(one.times) for one in series])[:-1],
        )
        for axis, one, part in zip(axes(figure, series), series, values, strict=False):
            axis.axhline(0, color=GREY, linewidth=0.8)
            axis.plot(on_axis(one.times, start), part, "o", color="black", markersize=3)

    plots = [
        Plot("fit", "The data and the fit.", lambda figure: against(figure, data.end)),
        Plot("residuals", "Standardised residuals, data less fit.", residuals),
    ]
    return plots + (
        [
            Plot(
                "forecast",
                "The fit carried on to the horizon, with nothing changed.",
                lambda figure: against(figure, horizon),
            )
        ]
        if horizon > 1.05 * data.end
        else []
    )


def add_fit(page: Page, found: Fit, data: Observed, horizon: float) -> None:
    if found.region is None:
        return
    values = listed(f"{name} = {number(value, 4)}" for name, value in list(found.parameters.items())[:8])
    clock = "" if data.unit == "time" else f" Time is in {data.unit}s."
    page.answer.append(f"The fit gives {values}, with a loss of {number(found.loss)}.{clock}")
    columns = ["parameter", "estimate", "95% from", "to", "identification"]
    rows: list[list[Cell]] = [
        [name, value, *found.intervals.get(name, (None, None)), found.identification.get(name, "")]
        for name, value in found.parameters.items()
    ]
    tables = [Table("Fit", columns, rows, brief=True)]
    if test := found.memory:
        words = {"free order": "favours the free order", "order 1": "favours order 1", "neither": "favours neither"}
        page.answer.append(
            f"Does memory earn its place? AIC {words[test.by_aic]}, and the last {test.held_out} points, "
            f"held out, {words[test.by_held_out].replace('favours', 'favour')}."
        )
        rivals: list[list[Cell]] = [
            [name, one.parameters.get("order", 1.0), one.loss, one.aic, one.held_out_loss]
            for name, one in (("free order", test.free_order), ("order 1", test.order_one))
        ]
        tables.append(
            Table("With and without memory", ["model", "order", "loss", "AIC", "held-out loss"], rivals, brief=True)
        )
    page.sections.append(Section("Fit", [" ".join(data.assumptions)], tables, _plots(found, data, horizon)))
    series, start = found.region.search.series, found.model.start
    page.sheets["parameters"] = Sheet(["parameter", "estimate", "lower", "upper", "identification"], lambda: rows)
    page.sheets["fit"] = Sheet(
        ["series", "t", *(["date"] if start else []), "observed", "fitted"],
        lambda: (
            [one.name, time, *([day_of(time, start)] if start else []), *values]
            for one in series
            for time, *values in np.column_stack([one.times, one.values, found.fitted[one.name]]).tolist()
        ),
    )
