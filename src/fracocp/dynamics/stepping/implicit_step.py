"""One implicit step of a product-integration rule."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import Rule

from .interval import Interval
from .system import System

_ITERATIONS = 12


def _newton_rates(jacobian: FloatArray, weights: FloatArray, right: FloatArray, sizes: FloatArray) -> FloatArray:
    """The F for which F - jacobian W F = right at the nodes. `sizes` are the states'."""
    inner, size = weights[1:-1], right.size
    matrix = (jacobian[:, :, None, :] * inner[:, None]).reshape(size, size)
    matrix.ravel()[:: size + 1] -= 1.0
    matrix /= -sizes.reshape(-1, 1)
    return lapack.dgesv(matrix, (right / sizes).ravel())[2].reshape(right.shape)


class Step(NamedTuple):
    """States at the rule's places and rates at its nodes. `fault` is the index of a state whose rate is undefined."""

    states: FloatArray
    rates: FloatArray
    converged: bool
    fault: int | None = None


class Stepper:
    """Solves F = f(t, past + W F, u) on one interval by Newton's method.

    The rates are the unknowns. Taking them from f afterwards would multiply the states' error by the stiffness.
    """

    def __init__(self, system: System, rule: Rule) -> None:
        self.rule, self.form = rule, system.form
        self._batch = Batch(system.derivatives.linearised, len(rule.places))
        self._rates, self._jacobian = self._batch.outputs[0][:, :, 0], self._batch.outputs[1]
        self._ends = slice(None, None, len(rule.places) - 1)

    def step(
        self,
        interval: Interval,
        times: FloatArray,
        inputs: FloatArray,
        guess: FloatArray,
        floor: FloatArray,
        accuracy: float,
    ) -> Step:
        """Iterate from the states `guess` until each is good to `accuracy` times its size or its `floor`."""
        base, weights = interval.base, interval.weights.transpose(1, 2, 0).take(self.form.kinds, axis=2)
        at_times, at_states, at_inputs = self._batch.inputs
        at_times[:, 0], at_states[:], at_inputs[:] = times, guess, inputs
        values, jacobian = self._rates[1:-1], self._jacobian[1:-1]
        previous = np.inf
        for iteration in range(_ITERATIONS):
            self._batch.run()
            if not np.isfinite(values.sum() + jacobian.sum()):
                if not np.isfinite(values).all():
                    return Step(at_states.copy(), values.copy(), False, int(np.isfinite(values).all(axis=0).argmin()))
                jacobian[~np.isfinite(jacobian)] = 0.0  # the slope of a square root at zero
            right = values + (jacobian @ (base - at_states)[1:-1, :, None])[:, :, 0]
            if not iteration:  # unscaled, pivoting would put a large state's rounding error into a small one
                sizes = np.abs(base[1:-1]) + np.abs(right) * np.abs(weights[-1].sum(axis=0))
                sizes = np.where(sizes > 1e-280, sizes, sizes.max() + 1e-280)
            rates = _newton_rates(jacobian, weights, right, sizes)
            if not right[-1].all():
                # Pivoting must not seed an absent infection with a rounding error, which would then grow.
                dormant = ~(right.any(axis=0) | base.any(axis=0))
                rates[:, dormant & (np.abs(rates).max(axis=0) < 1e-13 * np.abs(rates).max())] = 0.0
            states = base + (weights * rates).sum(axis=1)
            self._correction = states - at_states
            change = (np.abs(self._correction) / np.maximum(np.abs(states).max(axis=0), floor)).max()
            if change <= accuracy or (iteration and change * change <= accuracy * min(previous - change, 0.1)):
                return Step(states, rates, not self.form.jumps or self._keeps_its_branch())
            if not np.isfinite(change) or (iteration > 2 and change > previous):
                break
            at_states[:], previous = states, change
        return Step(states, rates, False)

    def _keeps_its_branch(self) -> bool:
        """Beyond a fold of the kernel's implicit equation lie solutions that do not continue the course."""
        matrices = np.eye(len(self.form.instant)) - self.form.instant[:, None] * self._jacobian[1:-1]
        return bool((np.linalg.det(matrices[:: max(len(matrices) - 1, 1)]) > 0).all())

    def local_error(self, width: float, step: Step) -> FloatArray:
        """Each state's error in the latest step, from how far f is off its polynomial at the interval's ends.

        A stiff state damps its own misfit, hence the filter (1 - effect * jacobian)^-1.
        """
        jacobian = finite_or_zero(self._jacobian[self._ends])
        misfit = self._rates[self._ends] + (jacobian @ self._correction[self._ends, :, None])[:, :, 0]
        misfit -= self.rule.at_ends @ step.rates
        misfit[0, ~np.isfinite(misfit[0])] = 0.0  # forcing such as log(t) has no value at the start itself
        effect = self.form.error_effects(self.rule, width)
        matrix = -effect[:, None] * jacobian[1]
        matrix.ravel()[:: len(matrix) + 1] += 1.0
        return np.asarray(np.abs(lapack.dgesv(matrix, (effect * misfit).T)[2]).max(axis=1))
