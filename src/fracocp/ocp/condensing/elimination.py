"""The linearised implicit step, (I - W A) Z = R, for many right-hand sides at once.

In a model with many groups, most states lie on no cycle once a few are cut out, such as the infectious. Those others
are eliminated level by level, and only the few need a dense factor.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.stepping import MANY_STATES

_MOST_LEVELS = 40


def _feedback_set(links: np.ndarray) -> np.ndarray:
    """States without which the others have no cycle, chosen greedily."""
    left, chosen = np.ones(len(links), dtype=bool), np.zeros(len(links), dtype=bool)
    inward, outward = links.sum(axis=1), links.sum(axis=0)
    while left.any():
        gone = np.flatnonzero(left & (inward * outward == 0))
        if not len(gone):
            gone = np.array([np.argmax(left * inward * outward)])
            chosen[gone] = True
        left[gone] = False
        inward, outward = inward - links[:, gone].sum(axis=1), outward - links[gone].sum(axis=0)
    return chosen


def levels_of(pattern: np.ndarray) -> list[IntArray]:
    """The states that need a dense factor, and then levels that depend only on themselves and on those before.

    `pattern` says whether a state's rate (row) depends on a state (column).
    """
    everything, links = np.arange(len(pattern)), pattern & ~np.eye(len(pattern), dtype=bool)
    if len(pattern) < MANY_STATES:
        return [everything]
    done = _feedback_set(links)
    done[0] |= not done.any()
    levels = [np.flatnonzero(done)]
    while not done.all():
        levels.append(np.flatnonzero(~done & ~links[:, ~done].any(axis=1)))
        done[levels[-1]] = True
    return levels if len(levels) <= _MOST_LEVELS and len(levels[0]) < 0.7 * len(pattern) else [everything]


def _inverse(matrix: FloatArray) -> FloatArray:
    factor, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return np.asarray(lapack.dgetri(factor, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0].T)


def applied(matrices: FloatArray, kinds: IntArray, values: FloatArray) -> FloatArray:
    """Each state's matrix, of those for each order, times its `values` along the first axis."""
    flat = values.reshape(len(values), values.shape[1] * values.shape[2])
    result = (matrices[0] @ flat).reshape(matrices.shape[1], *values.shape[1:])
    for kind in range(1, len(matrices)):
        result[:, kinds == kind] = np.tensordot(matrices[kind], values[:, kinds == kind], 1)
    return result


class Factor:
    """Arrays are by node, state and right-hand side, with the states in the order of their levels, which have `ends`.

    `weights` has W for each order, and `kinds` says which is a state's.
    """

    def __init__(self, jacobian: FloatArray, weights: FloatArray, kinds: IntArray, ends: Sequence[int]) -> None:
        self.jacobian, self.weights, self.kinds = jacobian, weights, kinds
        self.kept, self.levels = slice(0, ends[0]), [slice(*pair) for pair in pairwise(ends)]
        nodes, size = len(jacobian), len(jacobian) * ends[0]
        if self.levels:
            own = np.diagonal(jacobian, axis1=1, axis2=2).T[:, None]
            self.inverses = np.linalg.inv(np.eye(nodes) - weights[kinds] * own)
            self.responses = np.zeros((nodes, len(kinds), size))
            self.responses[:, self.kept] = np.eye(size).reshape(nodes, -1, size)
            coupling = self._pushed(self.kept, self._substituted(self.responses))
        else:
            coupling = weights[kinds].transpose(1, 0, 2)[..., None] * jacobian.transpose(1, 0, 2)
        self.inverse = _inverse(np.eye(size) - coupling.reshape(size, size))

    def _pushed(self, rows: slice, values: FloatArray) -> FloatArray:
        """Some rows of W A, times values for the first states."""
        return applied(self.weights, self.kinds[rows], self.jacobian[:, rows, : values.shape[1]] @ values)

    def _pulled(self, rows: slice, values: FloatArray, width: int) -> FloatArray:
        """The transpose of that."""
        turned = applied(self.weights.transpose(0, 2, 1), self.kinds[rows], values)
        return np.asarray(self.jacobian[:, rows, :width].transpose(0, 2, 1) @ turned)

    def _substituted(self, values: FloatArray) -> FloatArray:
        """In place, each level's right-hand side is replaced by its solution."""
        for rows in self.levels:
            right = values[:, rows] + self._pushed(rows, values[:, : rows.start])
            np.matmul(self.inverses[rows], right.transpose(1, 0, 2), out=values[:, rows].transpose(1, 0, 2))
        return values

    def solve(self, right: FloatArray) -> FloatArray:
        """`right` is overwritten."""
        size = len(self.inverse)
        if not self.levels:
            return (self.inverse @ right.reshape(size, -1)).reshape(right.shape)
        own, right[:, self.kept] = right[:, self.kept].copy(), 0.0
        kept = self.inverse @ (own + self._pushed(self.kept, self._substituted(right))).reshape(size, -1)
        right += (self.responses.reshape(-1, size) @ kept).reshape(right.shape)
        return right

    def solve_transposed(self, right: FloatArray) -> FloatArray:
        size, count = len(self.inverse), right.shape[2]
        if not self.levels:
            return (self.inverse.T @ right.reshape(size, count)).reshape(right.shape)
        kept = self.inverse.T @ (self.responses.reshape(-1, size).T @ right.reshape(-1, count))
        found = right + self._pulled(self.kept, kept := kept.reshape(len(right), -1, count), len(self.kinds))
        for rows in reversed(self.levels):
            found[:, rows] = (self.inverses[rows].transpose(0, 2, 1) @ found[:, rows].transpose(1, 0, 2)).transpose(
                1, 0, 2
            )
            found[:, : rows.start] += self._pulled(rows, found[:, rows], rows.start)
        found[:, self.kept] = kept
        return found
