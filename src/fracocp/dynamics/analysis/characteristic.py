"""Local stability under another kernel, a delay or a flow's own order, from the characteristic equation.

Linearised and transformed, the integral form is Δ(s) x = 0 with Δ(s) = I - Σ K(s) J(s). Each part of the rates has its
kernel's transform K(s) = instant + gain s^-order, and in its Jacobian J(s) a lag has the factor exp(-s delay). The
roots of det Δ with a positive real part are counted by the argument principle.
"""

import math
from functools import lru_cache

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import at_rows
from fracocp.dynamics.reproduction import VectorField

MOST_STATES = 150
_MOST_WORK = 4e9
"""Samples of the determinant times the cube of the states."""


class Undecided(ArithmeticError):
    """The roots cannot be counted."""


@lru_cache(maxsize=4)
def _linearised(rhs: VectorField) -> ca.Function:
    memory, kept = rhs.memory, rhs.kept.tolist()
    both = ca.vertcat(rhs.x, memory.lags)
    outputs = [memory.delays, ca.jacobian(memory.lagged, both)]
    outputs += [one for part in memory.parts for one in (part.orders[kept], ca.jacobian(part.rates[kept], both))]
    return rhs.function(*map(memory.at_rest, outputs))


class CharacteristicMatrix:
    def __init__(self, rhs: VectorField, state: FloatArray, values: FloatArray) -> None:
        self.size = len(state)
        if self.size > MOST_STATES:
            raise Undecided(f"The characteristic equation is only solved for up to {MOST_STATES} states.")
        delays, self.lagged, *parts = (one[0] for one in at_rows(_linearised(rhs), state[None], values))
        self.delays, self.jacobians, orders = delays.ravel(), np.array(parts[1::2]), np.array(parts[::2])[:, :, 0]
        if not np.isfinite(self.jacobians.sum() + self.lagged.sum()):
            raise Undecided("The rates have no finite slope here.")
        if self.delays.min(initial=0) < 0 or not 0 < orders.min() <= orders.max() <= 1:
            raise Undecided("A delay is negative, or an order outside (0, 1].")
        terms = np.array([rhs.model.kernel(order) for order in orders.ravel().tolist()]).T.reshape(3, *orders.shape)
        self.instant, self.gain = terms[:2] * rhs.model.time_scale ** (1 - orders)
        self.orders = terms[2]
        self.limit = np.eye(self.size) - np.einsum("ks,kst->st", self.instant, self.jacobians[:, :, : self.size])
        """What is left of Δ for a large s, without the lags."""

    def _through_lags(self, jacobians: np.ndarray, lagged: FloatArray, factors: np.ndarray) -> np.ndarray:
        """By point: the slopes in the states, given those in states and lags and the lags' `factors`."""
        size, scaled = self.size, factors[:, :, None] * lagged
        lags = np.linalg.solve(np.eye(len(lagged)) - scaled[:, :, size:], scaled[:, :, :size])
        return np.asarray(jacobians[:, :, :size] + jacobians[:, :, size:] @ lags)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        transforms = self.instant + self.gain * s[:, None, None] ** -self.orders
        whole = np.einsum("pks,kst->pst", transforms, self.jacobians)
        return np.eye(self.size) - self._through_lags(whole, self.lagged, np.exp(-np.outer(s, self.delays)))

    def _remainder(self, frequency: float) -> float:
        """From this modulus on, a bound on the spectral radius of what Δ has beside its `limit`, against that."""
        sizes = np.abs(self.jacobians)
        whole = np.einsum("ks,kst->st", self.gain * frequency**-self.orders, sizes)
        whole[:, self.size :] += np.einsum("ks,kst->st", self.instant, sizes[:, :, self.size :])
        rest = self._through_lags(whole[None], np.abs(self.lagged), np.ones((1, len(self.delays))))[0]
        return float(np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(self.limit)) @ rest)).max())

    def _top(self) -> float:
        """A modulus above which there is no root."""
        values = np.linalg.eigvals(self.limit)
        if ((values.imag == 0) & (values.real <= 1e-12)).any():
            raise Undecided("The kernel's implicit equation has other solutions near this one, which a course takes.")
        if self._remainder(math.inf) > 0.9:
            raise Undecided("The kernel passes the lags on at once, and too strongly for the roots to be counted.")
        low, high = -300.0, 300.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if self._remainder(math.exp(middle)) > 0.95 else (low, middle)
        return math.exp(high)

    def _phases(self, logs: np.ndarray) -> np.ndarray:
        parts = np.array_split(np.exp(logs), 1 + len(logs) * self.size**2 // 1_000_000)
        return np.concatenate([np.linalg.slogdet(self(part))[0] for part in parts])

    def unstable_roots(self) -> tuple[int, float]:
        """Their number, but for any very near 0, and the sign of det Δ on the real axis there."""
        top, longest = self._top(), self.delays.max(initial=0)
        bottom = math.log(top) + math.log(1e-9) / self.orders.max()
        steps = top * longest * (3 + self.size)
        if not steps * (self.size + 10) ** 3 < _MOST_WORK:
            raise Undecided("The delay is so long beside the rates that there are too many roots to count.")
        heights = np.union1d(np.linspace(bottom, math.log(top), 300), np.log(np.linspace(0, top, int(steps) + 2)[1:]))
        logs = np.append(
            bottom + 0.5j * np.pi * np.linspace(0, 1, 4 * self.size + 4), heights[heights > bottom] + 0.5j * np.pi
        )
        phases = self._phases(logs)
        for _ in range(32):
            turns = np.angle(phases[1:] * phases[:-1].conj())
            if not len(coarse := np.flatnonzero(np.abs(turns) > 0.4)):
                left = np.angle(np.linalg.eigvals(np.linalg.solve(self.limit, self(np.exp(logs[-1:]))[0]))).sum()
                return round((left - turns.sum()) / np.pi), float(np.sign(phases[0].real))
            if len(coarse) > 10_000:
                break
            middles = (logs[coarse] + logs[coarse + 1]) / 2
            logs, phases = np.insert(logs, coarse + 1, middles), np.insert(phases, coarse + 1, self._phases(middles))
        raise Undecided("A characteristic root is on the imaginary axis, so linearisation does not decide.")
