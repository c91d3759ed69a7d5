"""Figures of states, controls and costates over time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fracocp.dynamics.arrays import Curve
from fracocp.dynamics.dates import day_of
from fracocp.dynamics.expressions import ArrayCall, Name, Node
from fracocp.dynamics.models import Model
from fracocp.dynamics.plotting import MAX_PANELS, Line, draw_lines, moves
from fracocp.dynamics.simulation import Trajectory, plot_times
from fracocp.ocp.problem import Problem
from fracocp.policies.evaluation import TRUSTED
from fracocp.scenarios.output import Plot, number


def _summed_name(tree: Node) -> str | None:
    """The H of H or of sum(H)."""
    if isinstance(tree, ArrayCall) and tree.function == "element" and isinstance(inner := tree.arguments[0], ArrayCall):
        tree = inner.arguments[0] if inner.function == "linear" else tree
    return tree.name if isinstance(tree, Name) else None


def caps(problem: Problem) -> dict[str, list[float]]:
    """The bounds of the path constraints that limit a single state or control, or the sum of its groups."""
    found: dict[str, list[float]] = {}
    for functional in problem.compiled.constraints:
        if functional.path and (name := _summed_name(functional.path.tree)):
            found.setdefault(total_of(problem.model, name), []).append(functional.bound)
    return found


def total_of(model: Model, name: str) -> str:
    """The expression, and so the title, of a name's sum over any groups."""
    return f"sum({name})" if name in model.compiled.over else name


def moving(names: Iterable[str], courses: Mapping[str, Trajectory]) -> list[str]:
    """The controls that change in time on some course."""
    drawable = [course for course in courses.values() if course.dense is not None]
    return [name for name in names if any(moves(one.curve(name)(plot_times(one))) for one in drawable)]


def over_time(
    name: str,
    caption: str,
    courses: Mapping[str, Any],
    names: Sequence[str],
    curve: Callable[[Any, str], Curve],
    marks: Mapping[str, Sequence[float]] | None = None,
    styles: Sequence[str] | None = None,
    bare: bool = False,
) -> list[Plot]:
    """One panel a name and one line a course; no figure if there is nothing to draw.

    `marks` are level lines. Titles are `bare` of units where the curves are not the named quantities themselves.
    """
    drawable = {key: course for key, course in courses.items() if course.dense is not None}

    def line(key: str, course: Trajectory) -> Line:
        times, title = plot_times(course), key if course.status in TRUSTED else f"{key} ({course.status})"
        return Line(title, list(styles or courses).index(key), times, lambda one: curve(course, one)(times))

    def draw(figure: Any) -> None:
        model = next(iter(drawable.values())).model
        lines = [line(*item) for item in drawable.items()]
        draw_lines(figure, names, lines, marks, model.start, titles=model.titles.label if bare else model.titles)

    more = f" The first {MAX_PANELS} of {len(names)} are shown." if len(names) > MAX_PANELS else ""
    return [Plot(name, caption + more, draw)] if drawable and names else []


def when(time: float, model: Model) -> str:
    """As a date, if the model has a calendar."""
    return day_of(time, model.start) if model.start else number(time, 4)


def moment(time: float, model: Model) -> str:
    """For a sentence."""
    return when(time, model) if model.start else f"t = {number(time, 3 + (time >= 100))}"


def status_text(status: str, violations: object) -> str:
    return f"{status}, breaks a limit" if violations and status in TRUSTED else status
