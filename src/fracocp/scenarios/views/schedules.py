"""A policy's controls for those who carry it out: in a sentence, and as a table by period."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import span
from fracocp.dynamics.dates import day_of
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.rules import merged
from fracocp.dynamics.simulation import Trajectory
from fracocp.scenarios.output import Cell, Sheet, Table, briefly, number

from .courses import moment, moving

_MOST_PHASES, _MOST_PERIODS, _MOST_COLUMNS = 5, 5000, 20
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _edges(course: Trajectory, controls: list[str], begin: float, step: float) -> FloatArray:
    """Where any of the controls jumps or is decided, and every `step` if one of them changes in between."""
    model, end = course.model.compiled, course.horizon
    holds = {model.controls[name].hold for name in controls}
    marks = [np.arange(0, end, hold) for hold in holds if hold]
    marks += [np.array(course.switching_times(name)) for name in controls if not model.controls[name].hold]
    free = [name for name in controls if not model.controls[name].hold]
    marks += [np.arange(0, end, step)] if moving(free, {"": course}) else []
    inner = merged(np.zeros(1), *marks)
    inner = inner[(inner > begin + 1e-9 * end) & (inner < end * (1 - 1e-9))]
    return np.concatenate([[begin], inner[:: -(-len(inner) // _MOST_PERIODS) or 1], [end]])


def _means(course: Trajectory, name: str, edges: FloatArray) -> FloatArray:
    """By period and group. Each of the course's own intervals is integrated by itself, so that a jump costs nothing."""
    assert course.dense is not None
    cuts = np.union1d(edges, course.dense.mesh.clip(edges[0], edges[-1]))
    widths = np.diff(cuts)
    values = course.curve(name)((cuts[:-1, None] + widths[:, None] * (_NODES + 1) / 2).ravel())
    sums = np.einsum("ijk,j,i->ik", np.reshape(values, (len(widths), 4, -1)), _WEIGHTS / 2, widths)
    return np.asarray(np.add.reduceat(sums, cuts.searchsorted(edges[:-1])) / np.diff(edges)[:, None])


class _Phase(NamedTuple):
    kind: Any
    first: int
    last: int


def _phases(kinds: list[Any], edges: FloatArray, least: float) -> list[_Phase]:
    """Runs of one kind. A run shorter than `least` joins the one before it."""
    found: list[_Phase] = []
    for kind, run in itertools.groupby(range(len(kinds)), kinds.__getitem__):
        first, *_ = periods = list(run)
        brief = edges[periods[-1] + 1] - edges[first] < least and periods[-1] + 1 < len(kinds)
        if found and (found[-1].kind == kind or (brief and kind is None)):
            found[-1] = found[-1]._replace(last=periods[-1])
        else:
            found.append(_Phase(kind, first, periods[-1]))
    return found


def _in_turn(course: Trajectory, words: list[str], phases: list[_Phase], edges: FloatArray) -> str:
    ends = [f" until {moment(edges[one.last + 1], course.model)}" for one in phases[:-1]]
    last = " throughout" if len(phases) == 1 else ""
    # "falls to 1 until May" would be hard to read.
    ends = [
        end.replace("until", "by") if text.startswith(("rises", "falls")) else end
        for text, end in zip(words, ends, strict=False)
    ]
    return ", then ".join(text + end for text, end in zip(words, [*ends, last], strict=True))


def _course_of(course: Trajectory, values: FloatArray, edges: FloatArray, bounds: tuple[float, float]) -> str:
    near = 2e-3 * np.abs(values).max()

    def shown(value: float) -> str:
        return number(0.0 if abs(value) <= near else value, 3 if abs(value) >= 100 else 2)

    def words(kind: Any, part: FloatArray, first: int) -> str:
        if kind is not None:
            return f"is at its upper bound of {number(kind)}" if kind == bounds[1] != 0 else f"is {number(kind)}"
        low, high, top = part.min(), part.max(), moment(edges[first + part.argmax()], course.model)
        if shown(low) == shown(high):
            return f"is {'' if high - low <= 1e-9 * abs(high) else 'about '}{shown(high)}"
        if np.abs(np.diff(part)).sum() < 1.1 * abs(part[-1] - part[0]):
            return f"{'rises' if part[-1] > part[0] else 'falls'} from {shown(part[0])} to {shown(part[-1])}"
        if np.abs(np.diff(part)).sum() < 1.1 * (2 * high - part[0] - part[-1]):
            return f"rises to {shown(high)} at {top} and falls to {shown(part[-1])}"
        return f"varies between {shown(low)} and {shown(high)} (highest at {top})"

    kinds = [next((bound for bound in bounds if abs(value - bound) <= near), None) for value in values]
    phases = _phases(kinds, edges, (edges[-1] - edges[0]) / 150)
    phases = phases if len(phases) <= _MOST_PHASES else [_Phase(None, 0, len(values) - 1)]
    told = [words(kind, values[first : last + 1], first) for kind, first, last in phases]
    return _in_turn(course, told, phases, edges).removesuffix("" if told[0].startswith("is") else " throughout")


def _called(groups: list[str], chosen: Collection[int]) -> str:
    """A label alone stands for all its groups, as 65+ does for that age in every region."""
    if len(chosen) == len(groups):
        return "all groups"
    labels, left, words = [group.split(",") for group in groups], set(chosen), []
    for at, label in dict.fromkeys((at, own[at]) for at in range(len(labels[0])) for own in labels):
        if (members := {k for k, own in enumerate(labels) if own[at] == label}) <= left:
            words.append(label)
            left -= members
    return briefly(words + [groups[k] for k in sorted(left)])


def _by_group(course: Trajectory, groups: list[str], values: FloatArray, edges: FloatArray) -> str:
    """Who has their turn when. Each group is measured against its own peak, so that a small one is not overlooked."""
    sizes = np.abs(values)
    active = (sizes > 0.2 * sizes.max(axis=0)) & (sizes > 1e-3 * sizes.max())
    phases = _phases([tuple(np.flatnonzero(row).tolist()) for row in active], edges, 0.0)
    if len(phases) <= _MOST_PHASES + 1:
        words = [f"goes mainly to {_called(groups, one.kind)}" if one.kind else "is about zero" for one in phases]
        return _in_turn(course, words, phases, edges)
    firsts = {k: int(active[:, k].argmax()) for k in np.flatnonzero(active.any(axis=0)).tolist()}
    turns = [
        f"{_called(groups, [k for k in firsts if firsts[k] == at])} from {moment(edges[at], course.model)}"
        for at in sorted(set(firsts.values()))
    ]
    pauses = [
        f"from {moment(edges[one.first], course.model)} to {moment(edges[one.last + 1], course.model)}"
        for one in phases[1:]
        if not one.kind
    ]
    text = "goes to the groups mainly in this order: " + "; ".join(turns[:8]) + ("; and so on" if turns[8:] else "")
    return text + (f". It is about zero {briefly(pauses)}" if pauses else "")


def in_words(course: Trajectory, begin: float) -> Iterator[str]:
    """A sentence for each of the first controls."""
    model, titles = course.model.compiled, course.model.titles
    for name in model.inputs[:6] if course.dense is not None and begin < course.horizon else ():
        edges = _edges(course, model.members[name], begin, course.horizon / 400)
        values = _means(course, name, edges)
        if name in model.over:
            text = _by_group(course, [group[len(name) + 1 : -1] for group in model.members[name]], values, edges)
        else:
            text = _course_of(course, values[:, 0], edges, span(model.controls[name]))
        yield f'The control "{titles.label(name)}" {text}.'


def _period(horizon: float, calendar: bool) -> float:
    """A week or a day on a calendar, and else a round length that gives from 10 to 25 periods."""
    if calendar and 1 <= horizon <= 7 * _MOST_PERIODS:
        return 7.0 if horizon > 42 else 1.0
    decade = 10.0 ** math.floor(math.log10(horizon / 10))
    return next(step * decade for step in (5, 2, 1) if step * decade <= horizon / 10 * (1 + 1e-9) or step == 1)


def _rows(course: Trajectory, begin: float) -> list[list[Cell]]:
    model, start = course.model.compiled, course.model.start
    edges = _edges(course, list(model.controls), begin, _period(course.horizon, bool(start)))
    if start and all((control.hold or 1) % 1 == 0 for control in model.controls.values()) and course.horizon >= 1:
        edges = np.unique(np.concatenate([edges[[0, -1]], np.round(edges[1:-1]).clip(edges[0], edges[-1])]))
    values = np.hstack([_means(course, name, edges) for name in model.inputs])
    values[np.abs(values) < 1e-5 * np.abs(values).max(axis=0)] = 0.0
    ends: list[list[Cell]] = [[a, b] for a, b in itertools.pairwise(edges.tolist())]
    if start:
        ends = [[day_of(a, start), day_of(max(b - 1e-6, a), start)] for a, b in itertools.pairwise(edges.tolist())]
    return [[*own, *(float(f"{value:.7g}") for value in row)] for own, row in zip(ends, values, strict=True)]


def _columns(course: Trajectory) -> list[str]:
    model = course.model
    return [
        *(("first day", "last day") if model.start else ("from", "to")),
        *map(model.titles, model.compiled.controls),
    ]


def schedule_table(policy: str, course: Trajectory, begin: float) -> list[Table]:
    if course.dense is None or begin >= course.horizon or not 0 < len(course.model.compiled.controls) <= _MOST_COLUMNS:
        return []
    rows = _rows(course, begin)
    peaks = dict(
        zip(
            course.model.compiled.controls,
            np.abs(np.array([row[2:] for row in rows], dtype=float)).max(axis=0),
            strict=True,
        )
    )
    sizes = [max(peaks[group] for group in course.model.compiled.members[split_key(name)[0]]) for name in peaks]
    digits = [max(3 - math.floor(math.log10(size)), 0) if size else 0 for size in sizes]
    cells = [
        [*row[:2], *(f"{round(float(v or 0), n) + 0.0:,.{n}f}" for v, n in zip(row[2:], digits, strict=True))]
        for row in rows
    ]
    return [Table(f'The schedule of "{policy}", as the mean in each period', _columns(course), cells)]


def schedule_sheet(courses: Mapping[str, Trajectory], begin: float) -> dict[str, Sheet]:
    known = {name: one for name, one in courses.items() if one.dense is not None and begin < one.horizon}
    if not known or not (first := next(iter(known.values()))).model.controls:
        return {}
    return {
        "schedule": Sheet(
            ["policy", "status", *_columns(first)],
            lambda: ([name, one.status, *row] for name, one in known.items() for row in _rows(one, begin)),
        )
    }
