"""The values of the objective and the constraints along a simulation, and the scales of their errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import span
from fracocp.dynamics.expressions import Batch, Chain, Expression, reached
from fracocp.dynamics.simulation import Measure, first_floor
from fracocp.dynamics.stepping import Breakdown, DenseOutput

from .statement import Functional


@dataclass(frozen=True)
class Reading:
    """A functional's value (for a path, the worst) and the time of it. `size` is how large its terms get."""

    functional: Functional
    value: float
    time: float
    size: float

    @property
    def scale(self) -> float:
        """What an error in the value is measured against: the bound, if that is not as good as zero."""
        bound, size = abs(self.functional.bound), max(self.size, self.functional.least_scale)
        return (max(bound, 1e-6 * self.size) if 0 < bound < math.inf else size) or 1.0

    @property
    def excess(self) -> float:
        """How far the value is beyond its bounds, against the scale; negative if it has room."""
        return float(np.maximum(self.value - self.functional.upper, self.functional.lower - self.value) / self.scale)


def require_defined(path: DenseOutput, functionals: Iterable[Functional]) -> None:
    """Raise `Breakdown` if a functional has no value where an optimiser would read it."""
    for functional in functionals:
        for part, points in (
            (functional.running, np.s_[:, 1:-1]),
            (functional.path or functional.peak, np.s_[:, :]),
            (functional.final, np.s_[-1:, -1:]),
        ):
            if part and (times := path.times[points][~np.isfinite(path.values(part)[points])]).size:
                raise Breakdown(
                    f"{part.entry} is undefined or infinite at t = {times[0]:.5g}. "
                    "Look for a division by zero, an overflow, or a root or logarithm of a negative number.",
                    path,
                )


def state_scales(path: DenseOutput) -> FloatArray:
    """Each state's largest size so far, by interval. An infection that grows from one case is followed throughout."""
    peaks = np.maximum.accumulate(np.abs(path.states).max(axis=1))
    floor, sizes = first_floor(path.system), path.sizes
    if path.system.form.lags:  # each is as large as what it will read
        lags = slice(path.system.form.integrated, None)
        peaks[:, lags] = np.maximum(peaks[:, lags], np.maximum.accumulate(np.abs(path.rates[:, :, lags]).max(axis=1)))
        sizes = peaks[-1]
    return np.maximum(peaks, np.where(sizes > 0, np.minimum(floor, sizes), floor))


def _telling_sizes(path: DenseOutput) -> FloatArray:
    """The size at which each input would move some state by its own size."""
    rows = path.spread(30)
    slopes = Batch(path.system.derivatives.input_slopes, len(rows))(
        path.times[rows, 1:2], path.states[rows, 1], path.inputs[rows, 1]
    )[0]
    reach = (path.system.form.reach(path.mesh[-1]) / state_scales(path)[-1])[: slopes.shape[1]]
    effects = (np.nan_to_num(np.abs(slopes), posinf=0) * reach[:, None]).max(axis=(0, 1))
    return np.divide(1, effects, out=np.full(len(effects), np.inf), where=effects > 1e-300)


def control_scales(path: DenseOutput, count: int) -> FloatArray:
    """For the first inputs: the range, unless that is far beyond both the control's size and the size that tells."""
    ranges = np.array([np.ptp(span(path.system.compiled.controls[name])) for name in path.system.inputs[:count]])
    sizes = np.einsum("kj,kjc->c", path.quadrature, np.abs(path.inputs[:, 1:-1, :count])) / path.mesh[-1]
    telling = _telling_sizes(path)[:count]
    own = np.maximum(sizes, np.where(np.isfinite(telling) | np.isfinite(ranges), telling, 1.0))
    scales = np.where(np.isfinite(ranges), np.minimum(ranges, 1e3 * own), own)
    return np.where(scales > 0, scales, 1.0)


def _nudged(path: DenseOutput, expression: Expression) -> FloatArray:
    """How much an expression moves when each variable does a little: its size where it cancels to zero."""
    system, values, count = path.system, path.values(expression), path.states.shape[2]
    used, total = reached(expression.names, system.definitions), np.zeros(values.shape)
    names = (*system.model.states, *[""] * (count - system.form.count), *system.inputs)
    places = {name: k for k, name in enumerate(names) if name in used}
    for groups in system.compiled.members.values():
        if moved := {places[name]: system.compiled.controls.get(name) for name in groups if name in places}:
            point = np.concatenate([path.states, path.inputs], axis=2)
            point[:, :, list(moved)] *= 1.01
            if idle := {k: control for k, control in moved.items() if control and not point[:, :, k].any()}:
                telling = _telling_sizes(path)
                point[:, :, list(idle)] = [
                    1e-3 * min(c.upper - c.lower, telling[k - count], 1.0) for k, c in idle.items()
                ]
            nudged = system.numbers(expression, path.times, *np.split(point, [count], axis=2))
            total += np.nan_to_num(np.abs(nudged - values), posinf=0.0)
    return total


def excesses(
    path: DenseOutput, functional: Functional, between_nodes: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For a path limit, by interval: the worst value, how far that is beyond the bounds, and its time."""
    assert functional.path is not None
    found = []
    for sign, bound in (("+", functional.upper), ("-", functional.lower)):
        if math.isfinite(bound):
            signed = Expression(Chain(sign, (functional.path.tree,)), functional.path.entry)
            sense = 1 if sign == "+" else -1
            if between_nodes:
                peaks, times = path.peaks(signed)
            else:
                values = path.values(signed)
                peaks = values.max(axis=1)
                times = path.times[np.arange(len(values)), values.argmax(axis=1)]
            found.append(np.array([sense * peaks, peaks - sense * bound, times]))
    worst = np.where(found[0][1] >= found[-1][1], found[0], found[-1])
    return worst[0], worst[1], worst[2]


def evaluate_functional(path: DenseOutput, functional: Functional, tolerance: float | None) -> Reading:
    """Without a tolerance the value is the rule's own; with one, it is followed between the nodes."""
    horizon = float(path.mesh[-1])
    sides = [np.nan_to_num(np.abs(path.values(side)), posinf=0.0) for side in functional.sides]
    if functional.path:
        values, beyond, times = excesses(path, functional, tolerance is not None)
        worst = int(beyond.argmax())
        return Reading(functional, float(values[worst]), float(times[worst]), float(np.max(sides)))
    value, size = path.integral(functional.running, tolerance) if functional.running else (0.0, 0.0)
    for term in _at_one_time(path, functional, tolerance):
        value, size = value + term, size + abs(term)
    if sides:
        return Reading(functional, value, horizon, size if functional.running else float(np.max(sides)))
    floor = float((_nudged(path, functional.running)[:, 1:-1] * path.quadrature).sum()) if functional.running else 0.0
    floor += float(_nudged(path, functional.final)[-1, -1]) if functional.final else 0.0
    return Reading(functional, value, horizon, max(size, floor))


def functional_value(path: DenseOutput, functional: Functional, tolerance: float | None) -> float:
    """Of one that is an integral plus a final value or a peak, where its scale is not needed."""
    running = path.integral(functional.running, tolerance)[0] if functional.running else 0.0
    return running + sum(_at_one_time(path, functional, tolerance))


def _at_one_time(path: DenseOutput, functional: Functional, tolerance: float | None) -> list[float]:
    parts = ("final", functional.final), ("max", functional.peak)
    return [Measure(kind, part).along(path, tolerance) for kind, part in parts if part]
