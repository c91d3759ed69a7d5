"""The operator W on a given mesh, a block of intervals at a time.

All that a block needs of the blocks before it is a short vector, the `past`. Its length is the numerical rank of W
below the diagonal: 1 at order 1, and about 20 otherwise. It comes from the memory's terms by balanced truncation.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray

from .memory import across, shared_memory
from .product_integration import Rule

_CUT = 1e-11


class Block(NamedTuple):
    """Both act on the past followed by the rates at the block's nodes.

    `output` gives the integral at every place of its intervals, and `update` the next past.
    """

    output: FloatArray
    update: FloatArray

    @property
    def rank(self) -> int:
        """The length of the next past."""
        return len(self.update)


def blocks_of(rule: Rule, order: float, mesh: FloatArray, cuts: Sequence[int], instant: float = 0.0) -> list[Block]:
    """`cuts` are the intervals at which blocks begin, and then their number. `instant` is a kernel's instant part."""
    memory, widths, places = shared_memory((order,), float(mesh[-1])), np.diff(mesh), rule.places
    terms, found = np.zeros((len(memory.rates), 0)), []
    shortest = np.minimum.accumulate(np.append(widths, np.inf)[::-1])[::-1] * places[places > 0].min()
    own = rule.integrals(order, places)
    for first, last in pairwise(cuts):
        points, sizes = mesh[first : last + 1], widths[first:last]
        interval, place = np.arange(last - first).repeat(len(places)), np.tile(places, last - first)
        local = own * sizes[0] ** order if last - first == 1 else rule.weights(order, points, interval, place)
        if instant:
            local = local.reshape(len(place), -1) + np.kron(np.eye(last - first), instant * rule.basis(places))
        inherited = memory.fading(points[interval] - points[0] + place * sizes[interval]) @ terms
        ageing = memory.fading(points[-1] - points).T
        uptakes = [ageing[:, k + 1, None] * across(memory, rule, size)[1] / size for k, size in enumerate(sizes)]
        grown = np.hstack([ageing[:, :1] * terms, memory.shares * np.hstack(uptakes)])
        basis = np.zeros((0, grown.shape[1]))
        if last < len(widths):
            delays = np.append(0.0, np.geomspace(shortest[last], mesh[-1] - points[-1], 60 if order < 1 else 1))
            seen = memory.fading(delays) @ grown
            _, values, basis = np.linalg.svd(seen / np.abs(seen).max(axis=1, keepdims=True), full_matrices=False)
            basis = basis[values > _CUT * values[0]]
        amounts = np.append(np.ones(terms.shape[1]), sizes.repeat(len(rule.nodes)))
        found.append(Block(np.hstack([inherited, local.reshape(len(place), -1)]), basis * amounts))
        terms = grown @ basis.T
    return found
