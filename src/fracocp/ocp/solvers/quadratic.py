"""A dense quadratic program, by Mehrotra's interior-point method. Where it is not convex, the minimum is a local one.

The dense solvers in CasADi's wheel need a convex program, and do not give back their last factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from fracocp.dynamics.arrays import FloatArray

_ITERATIONS = 80


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimise d' hessian d / 2 + gradient' d, with rows d <= room and d from `low` to `high`, which are finite.

    `shares` are the weights of the variables: that of a short piece of a control is small.
    """

    hessian: FloatArray
    gradient: FloatArray
    rows: FloatArray
    room: FloatArray
    low: FloatArray
    high: FloatArray
    shares: FloatArray

    def value(self, step: FloatArray) -> float:
        return float(step @ (self.gradient + self.hessian @ step / 2))


class InteriorPoint:
    """Solves on being made: `step` is the minimiser, and `multipliers` are the rows'.

    Where the barrier does not make it convex, the proximal term `shift` * shares * d^2 / 2 is added to the objective.
    It ends when the duality gap is below `accuracy`, or far below the fall from the value `start`.
    """

    def __init__(self, program: QuadraticProgram, start: float, accuracy: float) -> None:
        self.program, self.shift, size = program, 0.0, len(program.low)
        low, high, rows = program.low, program.high, program.rows
        step = np.clip(0.0, low + 0.1 * (high - low), high - 0.1 * (high - low))
        reach = np.abs(rows) @ (high - low)
        weights = np.concatenate([program.shares, program.shares, np.full(len(rows), 1 / max(len(rows), 1))])
        weights /= weights.sum()
        gaps = np.concatenate([step - low, high - step, np.maximum(program.room - rows @ step, 0.02 * reach + 1e-12)])
        duals = weights / gaps * (0.3 * np.abs(program.gradient + program.hessian @ step) @ (high - low) + accuracy)
        unmet = 1.0  # the share of the first residuals that is left
        for _ in range(_ITERATIONS):
            gap, fall = gaps @ duals, start - program.value(step)
            wanted = max(accuracy, min(1e-3 * fall, fall * fall))
            if (gap <= wanted and unmet <= 1e-3 * wanted**0.5) or not self._factorise(duals / gaps):
                break
            slope = program.gradient + program.hessian @ step + self.shift * program.shares * step
            excess = rows @ step + gaps[2 * size :] - program.room
            _, moves, changes = self._direction(gaps, duals, np.zeros(len(gaps)), slope, excess)
            length = _longest(gaps, moves), _longest(duals, changes)
            centring = np.clip(((gaps + length[0] * moves) @ (duals + length[1] * changes) / gap) ** 3, 1e-4, 0.5)
            aims = max(centring * gap, 0.3 * wanted) * weights - moves * changes * min(1.0, 4 * min(length) ** 2)
            change, moves, changes = self._direction(gaps, duals, aims, slope, excess)
            share = min(1.0, 0.995 * min(_longest(gaps, moves, 2), _longest(duals, changes, 2)))
            step, gaps, duals = step + share * change, gaps + share * moves, duals + share * changes
            unmet *= 1 - share
        binding = duals / weights > gaps
        at_low, at_high = np.split((binding & (gaps < 1e-7))[: 2 * size], 2)
        self.step = np.where(at_low, low, np.where(at_high, high, step))
        self.multipliers = (duals * binding)[2 * size :]

    def _factorise(self, stiffness: FloatArray) -> bool:
        program, size = self.program, len(self.program.low)
        matrix = program.hessian.copy().T
        if len(program.rows):
            scaled = program.rows * np.sqrt(stiffness[2 * size :, None])
            matrix = blas.dsyrk(1.0, scaled.T, 1.0, matrix, lower=True, overwrite_c=True)
        diagonal = (matrix.diagonal() + stiffness[:size] + stiffness[size : 2 * size]) + 1e-14 * np.abs(
            matrix.diagonal()
        )
        shift = self.shift
        while shift < 1e20:
            np.fill_diagonal(matrix, diagonal + shift * program.shares)
            factor, fault = lapack.dpotrf(matrix, lower=True, clean=False)
            if not fault:
                self.factor, self.stiffness, self.shift = factor, stiffness, shift
                return True
            shift = max(2 * shift, 1e-8) if self.shift else max(5 * shift, 1e-6)
        return False

    def _direction(
        self, gaps: FloatArray, duals: FloatArray, aims: FloatArray, slope: FloatArray, excess: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Newton's step towards gaps * duals = aims: in the variables, the gaps and the duals."""
        rows, size, pull = self.program.rows, len(slope), aims / gaps
        right = (
            pull[:size]
            - pull[size : 2 * size]
            - slope
            - (pull[2 * size :] + self.stiffness[2 * size :] * excess) @ rows
        )
        change = lapack.dpotrs(self.factor, right, lower=True)[0]
        moves = np.concatenate([change, -change, -excess - rows @ change])
        return change, moves, pull - duals - self.stiffness * moves

    def correction(self, errors: FloatArray) -> FloatArray:
        """The change of the step that makes up for `errors` in the rows that bind."""
        right = (self.stiffness[2 * len(self.step) :] * errors) @ self.program.rows
        return np.asarray(-lapack.dpotrs(self.factor, right, lower=True)[0])


def _longest(values: FloatArray, changes: FloatArray, most: float = 1.0) -> float:
    """The longest step that keeps the values positive."""
    return float(1 / max((-changes / values).max(), 1 / most))
