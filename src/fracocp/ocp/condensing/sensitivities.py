"""The derivatives of a simulation on a fixed mesh: forwards for the states, and backwards for the costates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.rules import Rule, blocks_of

from .elimination import Factor, applied, levels_of

_BLOCK = 100
"""A small model takes several intervals at once, up to about this many unknowns."""
_ROOM = 4e7
"""How many numbers of factors are kept between the backward and the forward pass."""


class Coupling:
    """The `states` that the `wanted` ones depend on, in the order in which they are eliminated."""

    def __init__(self, pattern: np.ndarray, wanted: np.ndarray) -> None:
        needed = wanted.copy()
        needed[0] |= not needed.any()
        while (more := pattern[needed].any(axis=0) & ~needed).any():
            needed |= more
        used = np.flatnonzero(needed)
        levels = levels_of(pattern[np.ix_(used, used)])
        self.states: IntArray = used[np.concatenate(levels)]
        self.ends = np.cumsum([len(level) for level in levels]).tolist()


class Operator:
    """W on a mesh for the states of a coupling, by blocks. The past of every order is padded to one length."""

    def __init__(self, rule: Rule, mesh: FloatArray, orders: FloatArray, coupling: Coupling) -> None:
        self.ends, self.nodes, self.places = coupling.ends, len(rule.nodes), len(rule.places)
        distinct, self.kinds = np.unique(orders[coupling.states], return_inverse=True)
        length = 1 if self.ends[1:] else max(_BLOCK // (self.nodes * len(self.kinds)), 1)
        self.cuts = [*range(0, len(mesh) - 1, length), len(mesh) - 1]
        self.spans = [slice(*pair) for pair in pairwise(self.cuts)]
        self.outputs: list[FloatArray] = []
        self.updates: list[FloatArray] = []
        rank = 0
        for span, *blocks in zip(self.spans, *(blocks_of(rule, a, mesh, self.cuts) for a in distinct), strict=True):
            count, following = (span.stop - span.start) * self.nodes, max(block.rank for block in blocks)
            both = np.zeros((len(blocks), len(blocks[0].output) + following, rank + count))
            for table, block in zip(both, blocks, strict=True):
                own = np.vstack(block)
                table[: len(own), : own.shape[1] - count], table[: len(own), rank:] = own[:, :-count], own[:, -count:]
            self.outputs.append(both[:, : len(blocks[0].output)].reshape(len(blocks), -1, self.places, rank + count))
            self.updates.append(both[:, len(blocks[0].output) :])
            rank = following

    def at_nodes(self, block: int) -> FloatArray:
        output = self.outputs[block]
        return output[:, :, 1:-1].reshape(len(output), -1, output.shape[3])

    def at_ends(self, block: int) -> FloatArray:
        output = self.outputs[block]
        return output[:, :, [0, -1]].reshape(len(output), -1, output.shape[3])


class Linearisation:
    """`jacobian_in` gives the rates' Jacobian in the states, at the nodes of some intervals."""

    def __init__(self, operator: Operator, jacobian_in: Callable[[slice], FloatArray]) -> None:
        self.operator, self._jacobian_in = operator, jacobian_in
        self._factors: dict[int, Factor] = {}

    def _factor(self, block: int) -> Factor:
        if block in self._factors:
            return self._factors[block]
        operator = self.operator
        jacobian, weights = self._jacobian_in(operator.spans[block]), operator.at_nodes(block)
        factor = Factor(jacobian, weights[:, :, -len(jacobian) :], operator.kinds, operator.ends)
        if (len(self._factors) + 1) * (
            jacobian.size + len(jacobian) ** 2 * len(operator.kinds) * operator.ends[0]
        ) < _ROOM:
            self._factors[block] = factor
        return factor

    def costates(self, sources: FloatArray) -> FloatArray:
        """By node, the slope in the rates of a quantity whose slopes in the states are given by interval and place."""
        operator, kinds = self.operator, self.operator.kinds
        future, found = np.zeros((0, len(kinds), 1)), []
        for block in reversed(range(len(operator.spans))):
            own, factor = sources[operator.spans[block], :, :, None], self._factor(block)
            turned, count = operator.at_nodes(block).transpose(0, 2, 1), len(factor.jacobian)
            pull = applied(operator.updates[block].transpose(0, 2, 1), kinds, future)
            pull += applied(
                operator.at_ends(block).transpose(0, 2, 1), kinds, own[:, [0, -1]].reshape(-1, len(kinds), 1)
            )
            right = own[:, 1:-1].reshape(count, -1, 1) + factor.jacobian.transpose(0, 2, 1) @ pull[-count:]
            pull += applied(turned, kinds, factor.solve_transposed(right))
            future = pull[:-count]
            found.append(pull[-count:, :, 0])
        return np.concatenate(found[::-1])

    def sensitivities(
        self,
        widths: Sequence[int],
        forcing: Callable[[slice], tuple[IntArray, FloatArray]],
    ) -> Iterator[tuple[slice, FloatArray]]:
        """By block: its intervals, and the states' slopes in some unknowns, by interval and place.

        A block depends on as many of the first unknowns as `widths` says. `forcing` gives those on which its rates
        depend directly, with the slopes by node and state.
        """
        operator, kinds = self.operator, self.operator.kinds
        past = np.zeros((0, len(kinds), 0))
        for block, (span, width) in enumerate(zip(operator.spans, widths, strict=True)):
            factor, (columns, direct), rank = self._factor(block), forcing(span), len(past)
            both = np.empty((rank + len(direct), len(kinds), width))
            both[:rank, :, : past.shape[2]], both[:rank, :, past.shape[2] :] = past, 0.0
            weights = operator.at_nodes(block)
            right = applied(weights[:, :, :rank], kinds, both[:rank])
            right[:, :, columns] += applied(weights[:, :, rank:], kinds, direct)
            states = factor.solve(right)
            np.matmul(factor.jacobian, states, out=both[rank:])
            both[rank:, :, columns] += direct
            later = applied(np.concatenate([operator.at_ends(block), operator.updates[block]], axis=1), kinds, both)
            ends, past = np.split(later, [2 * (span.stop - span.start)])
            found = np.empty((span.stop - span.start, operator.places, len(kinds), width))
            found[:, 1:-1] = states.reshape(len(found), -1, len(kinds), width)
            found[:, :: operator.places - 1] = ends.reshape(len(found), 2, len(kinds), width)
            yield span, found
