"""Product-integration rules.

A rule replaces f on each interval by the polynomial through its nodes, and integrates that exactly
against the kernel (t - s)^(a - 1) / gamma(a). So x = x0 + I^a f becomes X = x0 + W F.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from fracocp.dynamics.arrays import FloatArray, IntArray


@cache
def gauss_legendre(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def _gauss_jacobi(count: int, order: float) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights on [0, 1] for the weight (1 - s)^(order - 1) / gamma(order)."""
    with np.errstate(all="ignore"):
        nodes, weights = special.roots_jacobi(count, order - 1, 0)
    return (nodes + 1) / 2, weights / weights.sum() / special.gamma(order + 1)


@dataclass(frozen=True)
class Rule:
    """A rule, given by its nodes in the unit interval."""

    name: str
    nodes: tuple[float, ...]

    @cached_property
    def places(self) -> FloatArray:
        """Where values are kept in each interval: its start, the nodes and its end."""
        return np.array([0.0, *self.nodes, 1.0])

    @cached_property
    def series(self) -> FloatArray:
        """Column j is the Legendre series, on [-1, 1], of node j's Lagrange polynomial."""
        return np.asarray(np.linalg.inv(legendre.legvander(2 * np.array(self.nodes) - 1, len(self.nodes) - 1)))

    @cached_property
    def quadrature(self) -> FloatArray:
        """The weights of an ordinary integral over the unit interval."""
        return np.asarray(self.series[0])

    @cached_property
    def at_ends(self) -> FloatArray:
        return self.basis(np.array([0.0, 1.0]))

    @cached_property
    def _chebyshev(self) -> tuple[FloatArray, FloatArray]:
        degrees = np.arange(len(self.nodes), dtype=float)
        return degrees, np.linalg.inv(np.cos(np.arccos(2 * np.array(self.nodes) - 1)[:, None] * degrees))

    def basis(self, places: FloatArray) -> FloatArray:
        """The Lagrange polynomials at `places`, along a new last axis."""
        count = len(self.nodes)
        return np.asarray(legendre.legvander(2 * places - 1, count - 1) @ self.series).reshape(*places.shape, count)

    def basis_within(self, places: FloatArray) -> FloatArray:
        """The same, in fewer operations, with a place outside the interval moved to its nearer end."""
        degrees, series = self._chebyshev
        angles = np.arccos(np.minimum(np.maximum(2 * places - 1, -1.0), 1.0))
        return np.asarray(np.cos(angles[..., None] * degrees) @ series)

    def integrals(self, order: float, places: FloatArray, start: float = 0.0) -> FloatArray:
        """The Lagrange polynomials' fractional integrals from `start` to each place, exact by Gauss-Jacobi."""
        nodes, weights = _gauss_jacobi(len(self.nodes) // 2 + 1, order)
        length = (places - start)[..., None]
        return np.asarray(length**order * (weights @ self.basis(start + length * nodes)))

    def weights(self, order: float, mesh: FloatArray, interval: IntArray, place: FloatArray) -> FloatArray:
        """W in full, indexed by target, interval and node, for targets at `place` in `interval`."""
        widths = np.diff(mesh)
        reach = ((mesh[interval, None] - mesh[:-1]) + (place * widths[interval])[:, None]) / widths
        return np.asarray(self.unit_weights(order, reach) * widths[:, None] ** order)

    def unit_weights(self, order: float, reach: FloatArray) -> FloatArray:
        """The weights of the unit interval, for targets at `reach` from its start.

        Exact integrals cancel badly far from an interval, so Gauss-Legendre takes over one width past it.
        """
        result = np.zeros((*reach.shape, len(self.nodes)))
        inside, far = (reach > 0) & (reach <= 1), reach >= 2
        near = (reach > 1) & ~far
        result[inside] = self.integrals(order, reach[inside])
        result[near] = self.integrals(order, reach[near]) - self.integrals(order, reach[near], start=1.0)
        nodes, weights = gauss_legendre(8 + len(self.nodes) // 2)
        kernel = (reach[far][:, None] - nodes) ** (order - 1) / special.gamma(order)
        result[far] = kernel @ (weights[:, None] * self.basis(nodes))
        return result


@cache
def gauss(count: int) -> Rule:
    return Rule("gauss", tuple(gauss_legendre(count)[0].tolist()))


_OTHERS = {"trapezoid": (0.0, 1.0), "euler": (0.0,), "backward-euler": (1.0,)}
RULES = {"gauss": gauss(4)} | {name: Rule(name, nodes) for name, nodes in _OTHERS.items()}


@lru_cache(maxsize=256)
def _unit_integrals(rule: Rule, order: float) -> tuple[FloatArray, float]:
    """The rule's weights at its own places, and the error in x that a unit misfit of f at the ends implies."""
    finer = Rule("", tuple(np.linspace(0, 1, len(rule.nodes) + 1).tolist()))
    misfit = np.prod(np.subtract.outer(finer.nodes, rule.nodes), axis=1)
    effect = np.abs(finer.integrals(order, np.linspace(0, 1, 41)) @ misfit).max()
    return rule.integrals(order, rule.places), float(effect / (np.abs(misfit[[0, -1]]).max() or 1.0))


def local_weights(rule: Rule, orders: FloatArray) -> FloatArray:
    """The weights within a unit interval, indexed by place, node and state."""
    distinct, which = np.unique(orders, return_inverse=True)
    return np.stack([_unit_integrals(rule, order)[0] for order in distinct.tolist()], axis=-1)[:, :, which]


def misfit_effects(rule: Rule, orders: FloatArray) -> FloatArray:
    """Each state's error in a unit interval if its rate is off its polynomial by 1 at an end."""
    return np.array([_unit_integrals(rule, order)[1] for order in orders.tolist()])
