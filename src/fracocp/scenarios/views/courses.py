"""Figures of states, controls and costates over time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.expressions.parser import Name
from fracocp.dynamics.plotting.figures import GREY, MAX_PANELS, legend, line_style, panels
from fracocp.dynamics.rules.mesh import merged
from fracocp.dynamics.simulation.trajectory import Curve, Trajectory
from fracocp.ocp.problem.statement import Problem
from fracocp.policies.evaluation.result import TRUSTED
from fracocp.scenarios.output.page import Plot


def plot_times(course: Trajectory) -> FloatArray:
    """An even grid, and both sides of every mesh point, so that jumps are upright and no peak is missed."""
    assert course._path is not None
    mesh = course._path.mesh if len(course._path.mesh) < 5000 else np.zeros(1)
    return merged(np.linspace(0, course.horizon, 500), mesh, mesh * (1 - 1e-10))


def caps(problem: Problem) -> dict[str, list[float]]:
    """The bounds of the path constraints that limit a single state or control."""
    found: dict[str, list[float]] = {}
    for functional in problem._limits:
        if functional.path and isinstance(functional.path.tree, Name):
            found.setdefault(functional.path.tree.name, []).append(functional.bound)
    return found


def over_time(
    name: str,
    caption: str,
    courses: Mapping[str, Any],
    names: Sequence[str],
    curve: Callable[[Any, str], Curve],
    marks: Mapping[str, Sequence[float]] | None = None,
    styles: Sequence[str] | None = None,
) -> list[Plot]:
    """One panel a name and one line a course; no figure if there is nothing to draw. `marks` are level lines."""
    drawable = {key: course for key, course in courses.items() if course._path is not None}

    def draw(figure: Any) -> None:
        axes, lines = panels(figure, names[:MAX_PANELS]), {}
        for key, course in drawable.items():
            times, style = plot_times(course), line_style(list(styles or courses).index(key))
            title = key if course.status in TRUSTED else f"{key} ({course.status})"
            for axis, one in zip(axes, names, strict=False):
                values = np.asarray(curve(course, one)(times), dtype=float)
                values[~(np.abs(values) < 1e200)] = np.nan
                (lines[title],) = axis.plot(times, values, **style)
        for axis, one in zip(axes, names, strict=False):
            for level in (marks or {}).get(one, ()):
                axis.axhline(level, color=GREY, linewidth=0.8, zorder=1)
            axis.margins(x=0)
        legend(figure, ((line, key) for key, line in lines.items()))

    more = f" The first {MAX_PANELS} of {len(names)} are shown." if len(names) > MAX_PANELS else ""
    return [Plot(name, caption + more, draw)] if drawable and names else []
