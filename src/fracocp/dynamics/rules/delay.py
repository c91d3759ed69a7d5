"""A delay as a linear operator on a rule's polynomials: from a quantity's values at the nodes to those it had before.

A Gauss rule projects the shifted polynomials onto each interval's own. Sampling them at the nodes would miss short
intervals, and an optimiser would hide what it likes there. The projection also has the advance as its transpose.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray, IntArray

from .product_integration import Rule

SLACK = 2e-14
"""A time plus a delay may miss a mesh point by this much of its size, by rounding alone."""


def delayed_times(start: Any, end: Any, places: ArrayLike, delay: float) -> FloatArray:
    """The times a `delay` before places in intervals, kept so far inside that a jump is seen from the right side."""
    width = end - start
    slack = np.minimum(SLACK * end, width / 4)
    return np.asarray((start - delay) + np.minimum(np.maximum(width * places, slack), width - slack))


def delayed_places(mesh: FloatArray, start: Any, end: Any, places: Any, delay: float) -> tuple[IntArray, FloatArray]:
    """The same as intervals of `mesh` and places in them. The place may be outside 0 to 1 by rounding."""
    source = np.maximum(mesh[:-1].searchsorted(delayed_times(start, end, places, delay)) - 1, 0)
    first = mesh[source]
    return source, ((start - delay - first) + (end - start) * places) / (mesh[source + 1] - first)


class Shift(NamedTuple):
    """Piece k takes the values at the nodes of interval `sources[k]` to the places of interval `targets[k]`.

    The pieces of interval i are those from `firsts[i]` to `firsts[i + 1]`. One that lies before the delay has none.
    """

    targets: IntArray
    sources: IntArray
    matrices: FloatArray
    firsts: IntArray

    @property
    def matrix(self) -> sparse.csr_array:
        """From all the nodes to all the places."""
        cells, (_, places, nodes) = len(self.firsts) - 1, self.matrices.shape
        return sparse.bsr_array((self.matrices, self.sources, self.firsts), (cells * places, cells * nodes)).tocsr()


def shift(rule: Rule, mesh: FloatArray, delay: float) -> Shift:
    """`delay` is a point of the mesh, or beyond its end. The result is shared, and may not be changed."""
    return _shift(rule, mesh.tobytes(), delay)


@lru_cache(maxsize=32)
def _shift(rule: Rule, points: bytes, delay: float) -> Shift:
    mesh = np.frombuffer(points)
    widths, moved = np.diff(mesh), mesh + delay
    nearest = mesh[(mesh[:-1] + widths / 2).searchsorted(moved)]
    moved = np.maximum.accumulate(np.where(np.abs(nearest - moved) <= SLACK * moved, nearest, moved))
    cuts = np.union1d(mesh[mesh >= moved[0]], moved[moved < mesh[-1]])
    low, high = cuts[:-1], cuts[1:]
    targets, sources = mesh.searchsorted(low, side="right") - 1, moved.searchsorted(low, side="right") - 1
    opens, closes = ((ends - mesh[targets])[:, None] / widths[targets, None] for ends in (low, high))

    def at(places: FloatArray) -> FloatArray:
        """The source's polynomials at places in the target."""
        since = (mesh[targets] - delay - mesh[sources])[:, None] + widths[targets, None] * places
        return rule.basis_within(since / widths[sources, None])

    inside = (opens <= rule.places) & ((rule.places < closes) | (closes == 1))
    matrices = at(rule.places) * inside[:, :, None]
    if rule.name == "gauss":
        samples = opens + (closes - opens) * np.array(rule.nodes)
        tests = rule.basis_within(samples) * ((closes - opens) * rule.quadrature)[:, :, None] / rule.quadrature
        matrices[:, 1:-1] = tests.transpose(0, 2, 1) @ at(samples)
    return Shift(targets, sources, matrices, targets.searchsorted(np.arange(len(mesh))))
