"""Event location: the times at which expressions of time jump, bend or peak, so that no step passes over one."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import (
    JUMPING,
    KINKED,
    NUMPY,
    Algebra,
    Expression,
    Node,
    calls_in,
    evaluate,
    names_in,
    reached,
    walk,
)
from fracocp.dynamics.rules import among, merged
from fracocp.dynamics.validation import InputError

from .compiled import CompiledModel
from .scope import Scope

WATCHED = JUMPING | KINKED | {"exp", "tanh", "erf", "atan", "cosh", "pow"}
MAX_EVENTS = 50_000
_SAMPLES = 20_001


@dataclass(frozen=True)
class Events:
    """Times strictly inside the horizon. `marks` has them all, `jumps` those where a value is not continuous."""

    marks: FloatArray
    jumps: FloatArray


def _arguments(run: Callable[[FloatArray, Algebra], object], times: FloatArray) -> list[tuple[str, Any]]:
    """What decides each call of a watched function, in the order of the calls, and for each group."""
    calls: list[tuple[str, Any]] = []

    def watching(name: str) -> Callable[..., Any]:
        def call(first: Any, *rest: Any) -> Any:
            deciding = first / rest[0] if name == "mod" else first - rest[0] if name in ("min", "max") else first
            kind = "exp" if name == "pow" and np.min(rest[0]) == np.max(rest[0]) > 20 else name
            if np.ndim(deciding) > 1:  # the times come as a row, so that this tells them from a table of constants
                calls.extend((kind, column) for column in deciding.reshape(len(times), -1).T)
            return NUMPY[name](first, *rest)

        return call

    with np.errstate(all="ignore"):
        run(times[None], {**NUMPY, **{name: watching(name) for name in WATCHED}})
    return calls


def _side(name: str, argument: FloatArray) -> FloatArray:
    if name in ("floor", "mod", "ceil"):
        return np.floor(-argument if name == "ceil" else argument)
    return np.asarray(argument >= 0, dtype=float)


def _with_samples(
    argument: Callable[[FloatArray], FloatArray], times: FloatArray, values: FloatArray, more: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The times and the argument's values there, with some more that are not as good as among them."""
    more = merged(more[~among(more, times)])
    if not len(more):
        return times, values
    places = times.searchsorted(more)
    return np.insert(times, places, more), np.insert(values, places, argument(more))


def _extremes(argument: Callable[[FloatArray], FloatArray], times: FloatArray, values: FloatArray) -> FloatArray:
    """The argument's turning points, by ternary search between samples."""
    slope = np.sign(np.diff(values))
    moving = np.flatnonzero(slope)
    turns = np.flatnonzero(slope[moving[1:]] != slope[moving[:-1]])
    low, high, sense = times[moving[turns]], times[moving[turns + 1] + 1], slope[moving[turns]]
    for _ in range(45 if len(turns) else 0):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rising = sense * (argument(right) - argument(left)) > 0
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return (low + high) / 2


def _changes(side: Callable[[FloatArray], FloatArray], times: FloatArray, sides: FloatArray) -> FloatArray:
    """The first time on the far side of each change, by repeated section down to neighbouring floats."""
    at = np.flatnonzero(np.abs(np.diff(sides)) > 0)
    low, high = times[at], times[at + 1]
    parts, rows = int(np.clip(1000 // (len(at) + 1), 2, 256)), np.arange(len(at))
    for _ in range(math.ceil(70 / math.log2(parts))):
        if (np.nextafter(low, np.inf) >= high).all():
            break
        grid = np.linspace(low, high, parts + 1, axis=1)
        changed = side(grid.ravel()).reshape(grid.shape) != sides[at, None]
        changed[:, 0], changed[:, -1] = False, True
        low, high = (grid[rows, changed.argmax(axis=1) + step] for step in (-1, 0))
    return high


def _find_events(run: Callable[[FloatArray, Algebra], object], horizon: float) -> Events:
    """The events of whatever `run(times, algebra)` evaluates."""
    times = np.linspace(0, horizon, _SAMPLES)
    marks, jumps = [np.empty(0)], [np.empty(0)]
    seen: set[tuple[str, bytes]] = set()
    for index, (name, values) in enumerate(_arguments(run, times)):
        if not np.isfinite(values).any() or (key := (name, values.tobytes())) in seen:
            continue
        seen.add(key)

        def argument(at: FloatArray, index: int = index) -> FloatArray:
            return np.asarray(_arguments(run, at)[index][1])

        def side(at: FloatArray, name: str = name) -> FloatArray:
            return _side(name, argument(at))

        # Inner calls come first, so their events are among the samples of the outer ones.
        known = np.concatenate(marks)
        with np.errstate(all="ignore"):
            samples = _with_samples(argument, times, values, np.append(known, known * (1 - 1e-13)))
            turns = _extremes(argument, samples[0], np.nan_to_num(samples[1]))
            at, found = _with_samples(argument, *samples, turns)
            found = _changes(side, at, _side(name, found))
        marks.append(found if name in JUMPING | KINKED else np.append(found, turns if name == "exp" else []))
        if name in JUMPING:
            jumps.append(found)
        if sum(map(len, marks)) > MAX_EVENTS or len(found) > _SAMPLES // 2:
            raise InputError("The forcing", "switches too often to follow. Shorten the horizon or smooth it.")

    def inside(found: list[FloatArray]) -> FloatArray:
        events = merged(*found)
        return events[(events > 1e-14 * horizon) & (events < horizon * (1 - 1e-14))]

    return Events(inside(marks), inside(jumps))


def forcing_events(
    model: CompiledModel,
    definitions: Mapping[str, Expression],
    expressions: Sequence[Expression],
    horizon: float,
    delay: float = 0.0,
) -> Events:
    """The events of those calls in the expressions that depend on time alone, as they are seen after a `delay`."""
    forcing: list[Node] = []
    inner: set[int] = set()
    for _, call in calls_in(expressions, definitions):
        if call.function in WATCHED and id(call) not in inner:
            names = reached(names_in(call), definitions)
            unknown = (k for k in names if k not in definitions and k not in model.constants)
            if set(unknown) == {"t"}:
                forcing.append(call)
                inner.update(map(id, walk(call)))

    def run(times: FloatArray, algebra: Algebra) -> None:
        scope = Scope(model, definitions, algebra)
        scope["t"] = times + (model.clock - delay)
        for call in forcing:
            evaluate(call, scope, algebra)

    return _find_events(run, horizon) if forcing else Events(np.empty(0), np.empty(0))
