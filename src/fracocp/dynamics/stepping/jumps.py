"""The implicit equation x = base + c F(x) of a kernel with an instant part, which no short step makes easy.

Its solution is the one that grows out of `base` as c rises from 0. Along the way no eigenvalue of I - c J turns
negative, and that tells it from the others, such as one with fewer than no infections.
"""

import numpy as np

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import Batch

from .system import System

MOST_STATES = 400
"""A larger system's steps are fixed-point iterations, which converge to no other solution."""


class InstantEquation:
    """At one time, with `base` the part of the states that the past gives."""

    def __init__(self, system: System, time: float, base: FloatArray, inputs: FloatArray) -> None:
        self.instant, self.base = system.form.instant, base
        self._batch, self._point = Batch(system.derivatives.linearised, 1), (time, inputs)

    def _linearised(self, x: FloatArray, share: float) -> tuple[FloatArray, FloatArray]:
        rates, jacobian = (part[0] for part in self._batch(self._point[0], x, self._point[1]))
        weights = share * self.instant
        return x - self.base - weights * rates[:, 0], np.eye(len(x)) - weights[:, None] * finite_or_zero(jacobian)

    def holds(self, x: FloatArray, sizes: FloatArray) -> bool:
        """Roughly, which shows that the rates have not jumped."""
        return bool((np.abs(self._linearised(x, 1.0)[0]) <= 1e-3 * sizes)[self.instant > 0].all())

    def defined(self, x: FloatArray) -> bool:
        return bool(np.isfinite(self._linearised(x, 1.0)[0]).all())

    def root(self, x: FloatArray, share: float = 1.0, iterations: int = 10) -> FloatArray | None:
        """By Newton's method from x, with a `share` of the instant part."""
        for _ in range(iterations):
            residual, matrix = self._linearised(x, share)
            try:
                x = x - (step := np.linalg.solve(matrix, residual))
            except np.linalg.LinAlgError:
                return None
            if (np.abs(step) <= 1e-9 * np.abs(x) + 1e-14 * np.abs(x).max()).all():
                return x
        return None

    def _regular(self, x: FloatArray, share: float) -> bool:
        matrix = self._linearised(x, share)[1]
        if np.abs(matrix - np.eye(len(x))).sum(axis=0).max() < 1:
            return True
        values = np.linalg.eigvals(matrix)
        return not ((values.imag == 0) & (values.real <= 0)).any()

    def continued(self) -> FloatArray | None:
        """None if the solution turns back or runs off to infinity on the way."""
        x, share, stride = self.base, 0.0, 1.0
        while share < 1 and stride > 1e-9:
            trial = min(share + stride, 1.0)
            found = self.root(x, trial) if self._regular(x, trial) else None
            if found is None or not self._regular(found, trial):
                stride /= 3
            else:
                x, share, stride = found, trial, 2 * stride
        return x if share == 1 else None
