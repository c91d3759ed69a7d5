"""What local error control cannot see: a narrow window in a state, and a trough that a state leaves again."""

from collections.abc import Sequence

import numpy as np

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import Batch, at_rows

from .dense_output import DenseOutput
from .iterated_step import MANY_STATES
from .system import System

DEEP = 1e-280
"""The depth to which a state is followed if it may grow back."""


def may_skip_a_window(event_functions: FloatArray) -> bool:
    """Whether a step passes two thresholds, or turns so near one that it may have crossed it and come back.

    `event_functions` has their values by place in the step. A sign says on which side of its threshold a state is.
    """
    sides = event_functions >= 0
    changes = sides[1:] != sides[:-1]
    if changes.any():
        at, column = np.nonzero(changes)
        before, after = event_functions[at, column], event_functions[at + 1, column]
        return bool(np.ptp(at + before / (before - after)) > 1e-9)
    distances = np.abs(event_functions)
    nearest = distances.min(axis=0)
    return bool(((nearest < np.minimum(distances[0], distances[-1])) & (nearest < np.ptp(distances, axis=0))).any())


def _growth_rates(system: System, point: Sequence[FloatArray], low: np.ndarray) -> FloatArray:
    """At each point, the Jacobian's largest real eigenvalue among the `low` states.

    A lag counts as a stage that is left after the delay on average, which grows if and only if the lag does.
    """
    lagging = system.form.delays > 0
    paces = 1 / np.where(lagging, np.maximum(system.form.delays, 1e-3 * system.horizon), 1.0)
    if len(system.orders) < MANY_STATES:
        jacobians = finite_or_zero(at_rows(system.derivatives.linearised, *point)[1])
        jacobians = (jacobians - np.diag(lagging)) * paces[:, None]
        return np.array(
            [np.linalg.eigvals(one[np.ix_(k, k)]).real.max() for one, k in zip(jacobians, low, strict=True)]
        )
    # The power method. Low states act linearly, and already lie near their leading eigenvector.
    (times, states, inputs), rates = point, Batch(system.derivatives.values, len(low))
    rest, size = states * ~low, 1e-9 * np.abs(states).max(axis=1, keepdims=True).clip(1e-200)
    direction, idle = (np.abs(states) + 1e-300) * low, rates(times, rest, inputs)[0][:, :, 0].copy()
    shift = np.zeros((len(low), 1))
    for _ in range(30):
        direction = direction / direction.sum(axis=1, keepdims=True)
        product = np.nan_to_num(rates(times, rest + size * direction, inputs)[0][:, :, 0] - idle) * low / size
        product = (product - lagging * direction) * paces
        own = np.divide(-product, direction, out=np.zeros(product.shape), where=direction > 1e-12)
        shift = np.maximum(shift, 1.5 * own.max(axis=1, keepdims=True) + np.abs(product).sum(axis=1, keepdims=True))
        direction = np.abs(shift * direction + product) + 1e-300 * low
    return np.asarray(product.sum(axis=1))


def troughs(path: DenseOutput) -> np.ndarray:
    """Which states fall far below their peak while they are able to grow again. Only without memory can they."""
    sizes = np.abs(path.states[:, -1])
    low = (sizes < 1e-3 * np.maximum.accumulate(np.abs(path.states).max(axis=1))) & (path.system.orders > 0.999)
    rows, found, growth = np.flatnonzero(low.any(axis=1)), np.zeros(low.shape[1], dtype=bool), 0.0
    if not len(rows):
        return found
    middle = len(path.rule.places) // 2
    point = path.times[rows, middle : middle + 1], path.states[rows, middle], path.inputs[rows, middle]
    for row, rate in zip(rows, _growth_rates(path.system, point, low[rows]), strict=True):
        if rate > 0:
            growth, found = growth + rate * path.widths[row], found | low[row]
    return found & (growth > 2)


def foldings(path: DenseOutput, like: DenseOutput | None = None) -> FloatArray:
    """By interval, how many times a state in a trough changes by a factor of e. A rule can follow only a few.

    The troughs may be those of another path, which this one is `like`.
    """
    if path.system.orders.max() <= 0.999 or not (deep := troughs(like or path) & path.system.form.whole).any():
        return np.zeros(len(path.widths))
    sizes = np.abs(path.states[:, 1:-1, deep])
    seen = np.abs(path.states[:, :1, deep]) > 0
    return np.asarray((np.abs(path.rates[:, :, deep]) * seen / sizes.clip(1e-300)).max(axis=(1, 2)) * path.widths)


def crosses_falsely(path: DenseOutput) -> bool:
    """Whether a state falls below zero although its rate at zero does not push it there.

    A long implicit step then has found a second root, on which an infection that should grow stays near zero.
    """
    below = (path.states < -1e-3 * path.sizes).any(axis=1) & (path.system.start >= 0) & path.system.form.whole
    for column in np.flatnonzero(below.any(axis=0)).tolist():
        k = int((path.states[:, :, column] < 0).any(axis=1).argmax())
        states = path.states[k] * (np.arange(len(path.sizes)) != column)
        rates = Batch(path.system.derivatives.values, len(states))(path.times[k, :, None], states, path.inputs[k])[0]
        if (rates[:, column] >= 0).all():
            return True
    return False
