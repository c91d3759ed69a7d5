"""The derivatives of a simulation on a fixed mesh: forwards for the states, and backwards for the costates."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.rules import Block, Rule, Shift, blocks_of, shift
from fracocp.dynamics.stepping import IntegralForm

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


class Link(NamedTuple):
    """From the rates at the nodes of the block `source` to the places of a later one, for some of the lags."""

    source: int
    lags: IntArray
    matrix: FloatArray


class Operator:
    """W on a mesh for the states of a coupling, by blocks. The past of every order is padded to one length.

    A delay has no such past. By block, `links` has what its lags read from the rates of earlier blocks.
    """

    def __init__(self, rule: Rule, mesh: FloatArray, form: IntegralForm, coupling: Coupling) -> None:
        self.ends, self.nodes, self.places = coupling.ends, len(rule.nodes), len(rule.places)
        distinct, self.kinds = np.unique(form.kinds[coupling.states], return_inverse=True)
        length = 1 if self.ends[1:] else max(_BLOCK // (self.nodes * len(self.kinds)), 1)
        self.cuts = [*range(0, len(mesh) - 1, length), len(mesh) - 1]
        self.spans = [slice(*pair) for pair in pairwise(self.cuts)]
        self.outputs: list[FloatArray] = []
        self.updates: list[FloatArray] = []
        self.links: list[list[Link]] = [[] for _ in self.spans]
        self.lags = np.flatnonzero(form.delays[coupling.states])
        rank, parts = 0, []
        for kind, (order, instant, delay) in enumerate(form.operators[k] for k in distinct):
            parts.append(
                self._delay(kind, shift(rule, mesh, delay))
                if delay
                else blocks_of(rule, order, mesh, self.cuts, instant)
            )
        for span, *blocks in zip(self.spans, *parts, strict=True):
            count, following = (span.stop - span.start) * self.nodes, max(block.rank for block in blocks)
            both = np.zeros((len(blocks), len(blocks[0].output) + following, rank + count))
            for table, block in zip(both, blocks, strict=True):
                own = np.vstack(block)
                table[: len(own), : own.shape[1] - count], table[: len(own), rank:] = own[:, :-count], own[:, -count:]
            self.outputs.append(both[:, : len(blocks[0].output)].reshape(len(blocks), -1, self.places, rank + count))
            self.updates.append(both[:, len(blocks[0].output) :])
            rank = following

    def _delay(self, kind: int, found: Shift) -> list[Block]:
        """The weights within each block. Those between blocks are added to the `links`."""
        blocks, columns = [], np.flatnonzero(self.kinds[self.lags] == kind)
        owners = np.searchsorted(self.cuts, found.sources, side="right") - 1
        for block, span in enumerate(self.spans):
            pieces = np.arange(found.firsts[span.start], found.firsts[span.stop])
            for source in sorted({*owners[pieces].tolist(), block}):
                own, there = pieces[owners[pieces] == source], self.spans[source]
                table = np.zeros((span.stop - span.start, self.places, there.stop - there.start, self.nodes))
                table[found.targets[own] - span.start, :, found.sources[own] - there.start] = found.matrices[own]
                matrix = table.reshape(len(table) * self.places, -1)
                if source < block:
                    self.links[block].append(Link(source, columns, matrix))
            blocks.append(Block(matrix, np.zeros((0, matrix.shape[1]))))
        return blocks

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
        future, found, lags = np.zeros((0, len(kinds), 1)), [], operator.lags
        ahead = [np.zeros(((span.stop - span.start) * operator.nodes, len(lags))) for span in operator.spans]
        for block in reversed(range(len(operator.spans))):
            own, factor = sources[operator.spans[block], :, :, None], self._factor(block)
            turned, count = operator.at_nodes(block).transpose(0, 2, 1), len(factor.jacobian)
            pull = applied(operator.updates[block].transpose(0, 2, 1), kinds, future)
            pull += applied(
                operator.at_ends(block).transpose(0, 2, 1), kinds, own[:, [0, -1]].reshape(-1, len(kinds), 1)
            )
            pull[-count:, lags, 0] += ahead[block]
            right = own[:, 1:-1].reshape(count, -1, 1) + factor.jacobian.transpose(0, 2, 1) @ pull[-count:]
            pull += applied(turned, kinds, at_nodes := factor.solve_transposed(right))
            for link in operator.links[block]:
                read = own[:, :, lags[link.lags], 0]
                read[:, 1:-1] = at_nodes[:, lags[link.lags], 0].reshape(len(read), operator.nodes, -1)
                ahead[link.source][:, link.lags] += link.matrix.T @ read.reshape(-1, len(link.lags))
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
        past, lags = np.zeros((0, len(kinds), 0)), operator.lags
        kept: dict[int, FloatArray] = {}
        last_read = {link.source: block for block, links in enumerate(operator.links) for link in links}
        for block, (span, width) in enumerate(zip(operator.spans, widths, strict=True)):
            factor, (columns, direct), rank = self._factor(block), forcing(span), len(past)
            both = np.empty((rank + len(direct), len(kinds), width))
            both[:rank, :, : past.shape[2]], both[:rank, :, past.shape[2] :] = past, 0.0
            weights = operator.at_nodes(block)
            right = applied(weights[:, :, :rank], kinds, both[:rank])
            right[:, :, columns] += applied(weights[:, :, rank:], kinds, direct)
            lagged = np.zeros((span.stop - span.start, operator.places, len(lags), width))
            for source, own, matrix in operator.links[block]:
                read = np.tensordot(matrix, kept[source][:, own], 1)
                lagged[:, :, own, : read.shape[2]] += read.reshape(*lagged.shape[:2], *read.shape[1:])
            right[:, lags] += lagged[:, 1:-1].reshape(len(right), len(lags), width)
            states = factor.solve(right)
            np.matmul(factor.jacobian, states, out=both[rank:])
            both[rank:, :, columns] += direct
            later = applied(np.concatenate([operator.at_ends(block), operator.updates[block]], axis=1), kinds, both)
            ends, past = np.split(later, [2 * (span.stop - span.start)])
            found = np.empty((span.stop - span.start, operator.places, len(kinds), width))
            found[:, 1:-1] = states.reshape(len(found), -1, len(kinds), width)
            found[:, :: operator.places - 1] = ends.reshape(len(found), 2, len(kinds), width)
            if len(lags):
                found[:, :: operator.places - 1, lags] += lagged[:, :: operator.places - 1]
                kept = {k: v for k, v in (kept | {block: both[rank:, lags]}).items() if last_read.get(k, 0) > block}
            yield span, found
