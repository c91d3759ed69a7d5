"""The past of a fractional system, compressed into a sum of exponentials.

The kernel is a mixture of decays: t^(a - 1) / gamma(a) = sin(pi a) / pi * integral of r^-a exp(-r t) dr.
The trapezoid rule in u, with r = exp(u - exp(-u)) / horizon, turns it into a short sum that is good to
about 1e-12. Each term's share of the past then follows a one-step recurrence, and a simulation's cost
is linear in its steps.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ._algebra import FloatArray
from ._rules import Rule, gauss_legendre

_SPACING = 0.3
_QUICK = 36.0
"""A term that decays this many times within an interval has forgotten the interval's start."""


@cache
def _moment_tables(rule: Rule) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For the integral of exp(-z (1 - s)) L(s): a quadrature, and the series in 1/z from integrating by parts."""
    nodes, weights = gauss_legendre(28)
    slopes = [legendre.legder(rule.series, k, scl=-2).sum(axis=0) for k in range(len(rule.nodes))]
    return nodes - 1, weights[:, None] * rule.basis(nodes), np.array(slopes)


class Memory:
    """The terms for states of the given orders. A `past` has one row a term and one column a state."""

    def __init__(self, orders: FloatArray, horizon: float) -> None:
        self.shortest = horizon * max(min(1e-16, 1e-9 ** (1 / orders.min())), 1e-120)
        """The shortest interval that the terms resolve."""
        if orders.min() == 1:
            self.rates, self.shares = np.zeros(1), np.ones((1, len(orders)))
            return
        u = np.arange(-3.6, np.log(1e4 * horizon / self.shortest), _SPACING)[:, None]
        rates = np.exp(u - np.exp(-u)) / horizon
        shares = np.sin(np.pi * (1 - orders)) / np.pi * _SPACING * (1 + np.exp(-u)) * rates ** (1 - orders)
        # Terms slower than the first are constant over the horizon; those quicker than the last move with it.
        constant = horizon ** (orders - 1) / special.gamma(orders) - (shares * np.exp(-rates * horizon)).sum(axis=0)
        shares[-1] /= -np.expm1(-_SPACING * orders)
        self.rates, self.shares = np.append(0.0, rates), np.vstack([constant, shares])

    def start(self, state: FloatArray) -> FloatArray:
        past = np.zeros(self.shares.shape)
        past[0] = state
        return past

    def fading(self, delays: FloatArray) -> FloatArray:
        """What is left of each term after each delay: `fading(delays) @ past` is the past's part of the state."""
        decays = -delays[..., None] * self.rates
        return np.exp(decays, out=np.zeros(decays.shape), where=decays > -100)  # subnormal numbers are slow

    def uptake(self, rule: Rule, width: float) -> FloatArray:
        """How much each term (row) takes up from the rate at each node (column) of one interval."""
        offsets, quadrature, slopes = _moment_tables(rule)
        z = self.rates * width
        slow = z.searchsorted(_QUICK)
        result = np.empty((len(z), len(slopes)))
        result[:slow] = np.exp(z[:slow, None] * offsets) @ quadrature
        result[slow:] = np.cumprod(np.broadcast_to(1 / z[slow:, None], result[slow:].shape), axis=1) @ slopes
        return result * width

    def advance(self, past: FloatArray, rule: Rule, width: float, rates: FloatArray) -> FloatArray:
        """The past at the end of an interval, from that at its start and the rates at its nodes."""
        return self.fading(np.array(width))[:, None] * past + self.shares * (self.uptake(rule, width) @ rates)


class Archive:
    """The past at the start of every interval. When that outgrows its room, gaps are filled by replaying."""

    ROOM = 4_000_000

    def __init__(self, memory: Memory, rule: Rule) -> None:
        self.memory, self.rule = memory, rule
        self._kept: list[FloatArray] = []
        self._count, self._stride = 0, 1

    def add(self, past: FloatArray) -> None:
        if self._count % self._stride == 0:
            self._kept.append(past)
        self._count += 1
        if len(self._kept) > 1 and len(self._kept) * past.size > self.ROOM:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def pasts(self, intervals: list[int], widths: FloatArray, rates: FloatArray) -> Iterator[FloatArray]:
        """The past at the start of each of the increasing `intervals`."""
        at, past = 0, self._kept[0]
        for interval in intervals:
            if interval - interval % self._stride > at:
                at = interval - interval % self._stride
                past = self._kept[interval // self._stride]
            for k in range(at, interval):
                past = self.memory.advance(past, self.rule, widths[k], rates[k])
            at = interval
            yield past
