"""The past of a fractional system, compressed into a sum of exponentials.

The kernel is a mixture of decays: t^(a - 1) / gamma(a) = sin(pi a) / pi * integral of r^-a exp(-r t) dr.
The trapezoid rule in u, with r = exp(u - exp(-u)) / horizon, turns it into a short sum that is good to
about 1e-12. Each term's share of the past then follows a one-step recurrence, and a simulation's cost
is linear in its steps.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from fracocp.dynamics.arrays import FloatArray

from .product_integration import Rule, gauss_legendre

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
    """The terms for states of the given orders. A `past` has one row a term and one column a state.

    A state of order 0 remembers nothing.
    """

    def __init__(self, orders: FloatArray, horizon: float) -> None:
        remembers, orders = orders > 0, np.where(orders > 0, orders, 1.0)
        self.shortest = horizon * max(min(1e-16, 1e-9 ** (1 / orders.min())), 1e-120)
        """The shortest interval that the terms resolve."""
        if orders.min() == 1:
            self.rates, self.shares = np.zeros(1), np.ones((1, len(orders))) * remembers
            return
        u = np.arange(-3.6, np.log(1e4 * horizon / self.shortest), _SPACING)[:, None]
        rates = np.exp(u - np.exp(-u)) / horizon
        shares = np.sin(np.pi * (1 - orders)) / np.pi * _SPACING * (1 + np.exp(-u)) * rates ** (1 - orders)
        # Terms slower than the first are constant over the horizon; those quicker than the last move with it.
        constant = horizon ** (orders - 1) / special.gamma(orders) - (shares * np.exp(-rates * horizon)).sum(axis=0)
        shares[-1] /= -np.expm1(-_SPACING * orders)
        self.rates, self.shares = np.append(0.0, rates), np.vstack([constant, shares]) * remembers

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
        result[slow:] = (1 / z[slow:, None]).repeat(len(slopes), axis=1).cumprod(axis=1) @ slopes
        return result * width

    def advance(
        self, past: FloatArray, rule: Rule, width: float, rates: FloatArray, columns: Any = slice(None)
    ) -> FloatArray:
        """The past at the end of an interval, from that at its start and the rates at its nodes."""
        fading, uptake = across(self, rule, width)
        return fading[-1, :, None] * past + self.shares[:, columns] * (uptake @ rates)


@lru_cache(maxsize=16)
def shared_memory(orders: tuple[float, ...], horizon: float) -> Memory:
    """One object for all the simulations of a solve, so that they share the tables of `across`."""
    return Memory(np.array(orders), horizon)


@lru_cache(maxsize=512)
def across(memory: Memory, rule: Rule, width: float) -> tuple[FloatArray, FloatArray]:
    """For one interval, the `fading` at each of the rule's places and the `uptake`. Neither may be changed."""
    return memory.fading(width * rule.places), memory.uptake(rule, width)


class Archive:
    """The past at the start of intervals. Gaps, as when it outgrows its room, are filled by replaying."""

    ROOM = 4_000_000

    def __init__(self, memory: Memory, rule: Rule) -> None:
        self.memory, self.rule = memory, rule
        self._intervals: list[int] = []
        self._pasts: list[FloatArray] = []
        self._stride = 1

    def add(self, interval: int, past: FloatArray) -> None:
        if not self._intervals or interval >= self._intervals[-1] + self._stride:
            self._intervals.append(interval)
            self._pasts.append(past)
        if len(self._pasts) > 2 and len(self._pasts) * past.size > self.ROOM:
            self._intervals, self._pasts = self._intervals[::2], self._pasts[::2]
            self._stride = self._intervals[-1] // (len(self._intervals) - 1)

    def pasts(self, intervals: list[int], widths: FloatArray, rates: FloatArray, columns: Any) -> Iterator[FloatArray]:
        """The past at the start of each of the increasing `intervals`, for the states in `columns`."""
        at, past = 0, self._pasts[0][:, columns]
        for interval in intervals:
            nearest = bisect_right(self._intervals, interval) - 1
            if self._intervals[nearest] > at:
                at, past = self._intervals[nearest], self._pasts[nearest][:, columns]
            for k in range(at, interval):
                past = self.memory.advance(past, self.rule, widths[k], rates[k][:, columns], columns)
            at = interval
            yield past
