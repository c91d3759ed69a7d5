"""What local error control cannot see: a narrow window in a state, and a trough that a state leaves again."""

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch

from .dense_output import DenseOutput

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


def troughs(path: DenseOutput) -> np.ndarray:
    """Which states fall far below their peak while they are able to grow again. Only without memory can they."""
    sizes = np.abs(path.states[:, -1])
    low = (sizes < 1e-3 * np.maximum.accumulate(np.abs(path.states).max(axis=1))) & (path.system.orders > 0.999)
    rows, found, growth = np.flatnonzero(low.any(axis=1)), np.zeros(low.shape[1], dtype=bool), 0.0
    if not len(rows):
        return found
    middle = len(path.rule.places) // 2
    point = path.times[rows, middle : middle + 1], path.states[rows, middle], path.inputs[rows, middle]
    jacobians = np.nan_to_num(Batch(path.system.linearised, len(rows))(*point)[1], posinf=0, neginf=0)
    for row, jacobian in zip(rows, jacobians, strict=True):
        rate = np.linalg.eigvals(jacobian[np.ix_(low[row], low[row])]).real.max()
        if rate > 0:
            growth, found = growth + rate * path.widths[row], found | low[row]
    return found & (growth > 2)


def crosses_falsely(path: DenseOutput) -> bool:
    """Whether a state falls below zero although its rate at zero does not push it there.

    A long implicit step then has found a second root, on which an infection that should grow stays near zero.
    """
    below = (path.states < -1e-3 * path.sizes).any(axis=1) & (path.system.start >= 0)
    for column in np.flatnonzero(below.any(axis=0)).tolist():
        k = int((path.states[:, :, column] < 0).any(axis=1).argmax())
        states = path.states[k] * (np.arange(len(path.sizes)) != column)
        rates = Batch(path.system.linearised, len(states))(path.times[k, :, None], states, path.inputs[k])[0]
        if (rates[:, column] >= 0).all():
            return True
    return False
