"""A dense quadratic program, by Mehrotra's interior-point method. Where it is not convex, the minimum is a local one.

The dense solvers in CasADi's wheel need a convex program, and do not give back their last factor.
"""

from dataclasses import dataclass
from typing import NamedTuple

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


class _Point(NamedTuple):
    """The `gaps` are to the lower bounds, the upper bounds and the rows' room, and each has one of the `duals`."""

    step: FloatArray
    gaps: FloatArray
    duals: FloatArray


class InteriorPoint:
    """Solves on being made: `step` is the minimiser, and `multipliers` are the rows'.

    Where the barrier does not make it convex, the proximal term `shift` * shares * d^2 / 2 is added to the objective.
    It ends when the duality gap is below `accuracy`, or far below the fall from the value `start`.
    """

    def __init__(self, program: QuadraticProgram, start: float, accuracy: float) -> None:
        self.program, self.start, self.accuracy, self.shift = program, start, accuracy, 0.0
        low, high, rows = program.low, program.high, program.rows
        step = np.clip(0.0, low + 0.1 * (high - low), high - 0.1 * (high - low))
        shares = program.shares + 1 / len(low)
        weights = np.concatenate([shares, shares, np.full(len(rows), 1 / max(len(rows), 1))])
        self.weights, self.stiffness, self.factor = weights / weights.sum(), 0 * weights, np.eye(len(low))
        room = np.maximum(program.room - rows @ step, 0.02 * np.abs(rows) @ (high - low) + 1e-12)
        gaps = np.concatenate([step - low, high - step, room])
        slope = program.gradient + program.hessian @ step
        duals = (0.3 * np.abs(slope) @ (high - low) + accuracy) * self.weights / gaps
        slope += duals[2 * len(low) :] @ rows
        duals[: 2 * len(low)] += np.maximum(np.append(slope, -slope), 0)
        point = self._unshifted(self._followed(_Point(step, gaps, duals), _ITERATIONS)[0])
        binding = point.duals / self.weights > point.gaps
        at_low, at_high = np.split((binding & (point.gaps < 1e-10))[: 2 * len(low)], 2)
        self.step = np.where(at_low, low, np.where(at_high, high, point.step))
        self.multipliers = (point.duals * binding)[2 * len(low) :]

    def _followed(self, point: _Point, most: int) -> tuple[_Point, bool]:
        """Along the central path. Also says whether its end was reached."""
        (step, gaps, duals), program, unmet = point, self.program, 1.0
        for _ in range(most):
            gap, fall = float(gaps @ duals), self.start - program.value(step)
            wanted = max(self.accuracy, min(1e-3 * fall, fall * fall))
            excess = program.rows @ step + gaps[2 * len(step) :] - program.room
            if gap <= wanted and unmet <= 1e-3 * wanted**0.5 and (excess.max(initial=0) <= wanted or unmet < 1e-14):
                return _Point(step, gaps, duals), True
            if not self._factorise(duals / gaps):
                break
            slope = program.gradient + program.hessian @ step + self.shift * program.shares * step
            _, moves, changes = self._direction(gaps, duals, np.zeros(len(gaps)), slope, excess)
            length = _longest(gaps, moves), _longest(duals, changes)
            centring = min(max(float((gaps + length[0] * moves) @ (duals + length[1] * changes) / gap) ** 3, 1e-4), 0.5)
            aims = max(centring * gap, 0.3 * wanted) * self.weights - moves * changes * min(1.0, 4 * min(length) ** 2)
            change, moves, changes = self._direction(gaps, duals, aims, slope, excess)
            share = min(1.0, 0.995 * min(_longest(gaps, moves, 2), _longest(duals, changes, 2)))
            step, gaps, duals = step + share * change, gaps + share * moves, duals + share * changes
            unmet *= 1 - share  # of the first residuals
        return _Point(step, gaps, duals), False

    def _unshifted(self, point: _Point) -> _Point:
        """A shift that was needed on the way shortens the step. At the end, where more binds, far less may do."""
        kept = self.shift, self.stiffness, self.factor
        if not self.shift:
            return point
        self.shift = 0.0
        if self._factorise(point.duals / point.gaps) and self.shift < kept[0] / 4:
            found, ended = self._followed(point, 20)
            if ended and self.program.value(found.step) <= self.program.value(point.step) + self.accuracy:
                return found
        self.shift, self.stiffness, self.factor = kept
        return point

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
