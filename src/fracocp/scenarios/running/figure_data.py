"""The numbers behind the figures that [figures] asks for. They go into the JSON, so a study can draw them too."""

from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.policies.evaluation import Evaluation
from fracocp.scenarios import schema

_SAMPLE_PATHS, _POINTS, _BINS = 3, 401, 40


def _histogram(values: FloatArray) -> dict[str, Any]:
    """The outer half per cent on each side is left out, so that one wild path does not squeeze the rest."""
    known = values[np.isfinite(values)]
    if not len(known):
        return {"edges": [], "density": []}
    low, high = np.quantile(known, [0.005, 0.995])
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
        document["paths"] = {name: paths.paths(name)[:_SAMPLE_PATHS] for name in table.paths + paired}
        document["histograms"] = {
            name: _histogram(paths.paths(name)[:, paths.times.argmax()]) for name in table.histograms
        }
    return document
