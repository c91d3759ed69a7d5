"""On even steps a rule's weights depend on the lag alone, so the past can be summed a block at a time.

The block before the current one enters through its exact weights, and all earlier ones through a sum of exponentials.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fracocp.dynamics.arrays import FloatArray

from .memory import Memory

BLOCK = 32


@dataclass(frozen=True)
class Weights:
    """The weight of the rate k + 1 steps back, for unit steps.

    `exact(k, order)` gives it, and `factor(x, order)` what the rule makes of the kernel's term exp(-x k).
    """

    exact: Callable[[FloatArray, FloatArray], FloatArray]
    factor: Callable[[FloatArray, FloatArray], FloatArray]


RECTANGLE = Weights(lambda k, a: ((k + 1) ** a - k**a) / special.gamma(a + 1), lambda x, a: special.exprel(-x))
TRAPEZOID = Weights(
    lambda k, a: ((k + 2) ** (a + 1) - 2 * (k + 1) ** (a + 1) + k ** (a + 1)) / special.gamma(a + 2),
    lambda x, a: special.exprel(-x) ** 2,
)
GRUNWALD = Weights(lambda k, a: special.poch(a, k) / special.gamma(k + 1), lambda x, a: special.exprel(x) ** -a)
"""The coefficients of (1 - z)^-order, which invert the Grunwald-Letnikov difference."""


class Convolution:
    """Running sums of rates, by state, for any number of paths at once. Each of the `rules` gives BLOCK of them."""

    def __init__(self, rules: Sequence[Weights], orders: FloatArray, width: float, steps: int, paths: int) -> None:
        memory, lags, a = Memory(orders, float(steps + 2 * BLOCK)), np.arange(BLOCK), orders[:, None]
        kept = memory.rates * BLOCK < 40
        rates, scale = memory.rates[kept], width**a
        exact = [rule.exact(np.arange(2.0 * BLOCK), a) * scale for rule in rules]
        self.near = np.vstack(exact)[:, :BLOCK]
        """By rule and state, the weights for lags within a block."""
        shares = [memory.shares[kept].T * rule.factor(rates, a) * scale for rule in rules]
        far = np.hstack([one[:, None, :] * np.exp(-np.outer(lags + BLOCK, rates)) for one in shares])
        latest = np.hstack([one[:, BLOCK + lags[:, None] - lags] for one in exact])
        self._readout = np.concatenate([far, latest], axis=2)
        self._fading, self._uptake = np.exp(-BLOCK * rates)[:, None], np.exp(-np.outer(rates, BLOCK - lags))
        self._past = np.zeros((len(orders), len(rates) + BLOCK, paths))

    def following(self, rates: FloatArray) -> FloatArray:
        """Take in a block's rates. Returns what all so far add to the state after each step of the next block.

        Both are indexed by state, step and path.
        """
        terms, latest = self._past[:, :-BLOCK], self._past[:, -BLOCK:]
        terms *= self._fading
        terms += self._uptake @ latest
        latest[:] = rates
        return self._readout @ self._past
