"""Each limit, drawn on what it limits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Expression, split_key
from fracocp.dynamics.plotting import legend, line_style, on_axis, time_panels
from fracocp.dynamics.rules import locate
from fracocp.dynamics.simulation import Trajectory, plot_times
from fracocp.ocp.problem import Functional, Problem
from fracocp.scenarios.output import Plot

_MOST_PANELS = 6


def _values(course: Trajectory, side: Expression, times: FloatArray) -> FloatArray:
    assert course.dense is not None
    return np.asarray(course.dense.values_in(side, *locate(course.dense.mesh, times)))


def _sides(limit: Functional, course: Trajectory, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What is limited, and the limit. An integral is shown as it adds up."""
    used = _values(course, limit.sides[0], times)
    if limit.running:
        used = np.append(0.0, np.cumsum(np.diff(times) * (used[1:] + used[:-1]) / 2))
    return used, _values(course, limit.sides[1], times) if limit.sides[1:] else np.full(len(times), limit.bound)


def _tightest(limits: list[Functional], courses: Mapping[str, Trajectory]) -> Functional:
    """Of one constraint's groups."""

    def excess(limit: Functional) -> float:
        pairs = (_sides(limit, one, np.linspace(0, one.horizon, 200)) for one in courses.values())
        sign = 1 if limit.upper < np.inf else -1
        return max(float(np.max(sign * (used - room)) / (np.abs(room).max() or 1)) for used, room in pairs)

    return max(limits[:200], key=excess) if limits[1:] else limits[0]


def limit_plots(problem: Problem, courses: Mapping[str, Trajectory], best: str | None) -> list[Plot]:
    styles, named = list(courses), dict[str, list[Functional]]()
    courses = {name: one for name, one in courses.items() if one.dense is not None}
    for limit in problem.compiled.constraints:
        if limit.sides and not limit.final:
            grouped = problem.model.strata and split_key(limit.name)[1]
            named.setdefault(limit.name.rpartition("[")[0] if grouped else limit.name, []).append(limit)

    def draw(figure: Any) -> None:
        shown, start, handles = (
            [_tightest(own, {best: courses[best]} if best else courses) for own in list(named.values())[:_MOST_PANELS]],
            problem.model.start,
            {},
        )
        titles = [limit.name + ", added up" * bool(limit.running) for limit in shown]
        for axis, limit in zip(time_panels(figure, titles, start, 2), shown, strict=True):
            for name, course in courses.items():
                times = plot_times(course)
                used, room = _sides(limit, course, times)
                (handles[name],) = axis.plot(on_axis(times, start), used, **line_style(styles.index(name)))
                (mark,) = axis.plot(on_axis(times, start), room, color="#c8c8c8", linewidth=4, zorder=1.5)
            axis.margins(x=0)
        legend(figure, [*((handle, name) for name, handle in handles.items()), (mark, "the limit")])

    caption = (
        "Each limit, and how near each policy comes to it."
        + " Of several groups, the tightest under the best policy is shown." * any(own[1:] for own in named.values())
    )
    return [Plot("limits", caption, draw)] if named and courses else []
