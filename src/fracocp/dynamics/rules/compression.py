"""A rule's weights as a sparse linear operator, for use inside a nonlinear program.

On a short mesh that is W itself. On a long one, each block of intervals sees the earlier ones through a few
summaries of the past: the directions in the sum of exponentials that its future can tell apart.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray, IntArray

from .memory import Memory
from .product_integration import Rule

_DENSE_NODES, _BLOCK_NODES = 48, 16
"""Where MUMPS factorised fastest. Dense weights on 120 nodes already took five times as long."""


@dataclass(frozen=True)
class IntegralOperator:
    """[X - x0; z] = matrix @ [F; z], where summary z[k] belongs to the start of interval `summaries[k]`."""

    matrix: sparse.coo_array
    summaries: IntArray


def integral_operator(
    rule: Rule, order: float, mesh: FloatArray, interval: IntArray, place: FloatArray, accuracy: float
) -> IntegralOperator:
    """The operator for targets at `place` in `interval`, which are sorted, good to about `accuracy`."""
    cells, nodes, targets = len(mesh) - 1, len(rule.nodes), len(interval)
    length = 1 if order == 1 else cells if cells * nodes <= _DENSE_NODES else _BLOCK_NODES // nodes
    memory, widths = Memory(np.array([order]), mesh[-1]), np.diff(mesh)
    pieces: list[tuple[IntArray, IntArray, FloatArray]] = []
    summaries: list[int] = []
    basis, held = np.zeros((len(memory.rates), 0)), np.arange(0)  # the past is basis @ z[held]
    for first in range(0, cells, length):
        last = min(first + length, cells)
        rows = np.arange(*interval.searchsorted([first, last]))
        columns = np.append(cells * nodes + held, np.arange(first * nodes, last * nodes))
        delays = mesh[interval[rows]] - mesh[first] + place[rows] * widths[interval[rows]]
        near = rule.weights(order, mesh[first : last + 1], interval[rows] - first, place[rows])
        pieces.append((rows, columns, np.hstack([memory.fading(delays) @ basis, near.reshape(len(rows), -1)])))
        if last == cells:
            break
        # Rates are weighed by width^order, their effect on the state, so that the cut is in the state's units.
        effects = np.repeat(widths[first:last] ** order, nodes)
        fading = memory.fading(mesh[last] - mesh[first : last + 1])[:, :, None]
        taken = [memory.shares * fading[k + 1] * memory.uptake(rule, w) for k, w in enumerate(widths[first:last])]
        past = np.hstack([fading[0] * basis, np.hstack(taken) / effects])
        future = np.append(0.0, np.geomspace(0.03 * widths[last], mesh[-1] - mesh[last], 60 * (order < 1)))
        _, strengths, directions = np.linalg.svd(memory.fading(future) @ past, full_matrices=False)
        kept = directions[strengths > accuracy * strengths[0]]
        weights = kept * np.append(np.ones(len(held)), effects)
        basis, held = past @ kept.T, len(summaries) + np.arange(len(kept))
        pieces.append((targets + held, columns, weights))
        summaries += [last] * len(kept)
    row = np.concatenate([np.repeat(rows, len(columns)) for rows, columns, _ in pieces])
    column = np.concatenate([np.tile(columns, len(rows)) for rows, columns, _ in pieces])
    value = np.concatenate([values.ravel() for _, _, values in pieces])
    shape = (targets + len(summaries), cells * nodes + len(summaries))
    used = value != 0
    return IntegralOperator(
        sparse.coo_array((value[used], (row[used], column[used])), shape), np.array(summaries, dtype=int)
    )
