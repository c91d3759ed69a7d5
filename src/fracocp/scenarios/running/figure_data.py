"""The numbers behind the figures that [figures] asks for. They go into the JSON, so a study can draw them too."""

from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.dates import days
from fracocp.policies.evaluation import Evaluation
from fracocp.scenarios import schema

_SAMPLE_PATHS, _POINTS, _BINS = 3, 401, 40


def _histogram(values: FloatArray) -> dict[str, Any]:
    """The outer 2.5% on each side are left out, so that a few wild paths do not squeeze the rest."""
    known = values[np.isfinite(values)]
    if not len(known):
        return {"edges": [], "density": []}
    low, high = np.quantile(known, [0.025, 0.975])
    margin = 0.0 if high - low > 1e-9 * abs(high) else max(abs(high), 1.0) / 100
    counts, edges = np.histogram(known, _BINS, (low - margin, high + margin))
    return {"edges": edges, "density": counts / len(known) / np.diff(edges)}


def figure_data(found: Evaluation, table: schema.Figures) -> dict[str, Any]:
    course, paths = found.trajectory, found.ensemble
    if course.dense is None:
        return {}
    paired, times = [name for pair in table.phase for name in pair], np.linspace(0, course.horizon, _POINTS)
    # Further points near the start show a stiff model's first moments.
    times = np.union1d(times, times[1] * np.geomspace(1e-3, 0.8, 20))
    curves = {text: course.curve(text)(times).reshape(len(times), -1).sum(axis=1) for text in table.curves + paired}
    document: dict[str, Any] = {"t": times, "curves": curves}
    if paths:
        wanted = course.horizon if table.at is None else days("figures.at", table.at, course.model.start)
        document["at"] = paths.times[nearest := np.abs(paths.times - wanted).argmin()]
        document["paths"] = {name: paths.paths(name)[:_SAMPLE_PATHS] for name in table.paths + paired}
        document["histograms"] = {name: _histogram(paths.paths(name)[:, nearest]) for name in table.histograms}
    return document
