"""Broadcasting: lining the strata of an expression up by name, so that every operation is on flat vectors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import ArrayCall, Axes, Call, Chain, Constant, Delay, Expression, Name, Node, Number
from fracocp.dynamics.validation import InputError

from .groups import Strata

Shaped = tuple[Node, Axes]


class Broadcaster:
    """`over` has the axes of each name that has any. `members` has the groups' own names, for states and inputs.

    `delays` checks the delay of a lag, and gives its value for each group.
    """

    def __init__(
        self,
        strata: Strata,
        over: Mapping[str, Axes],
        members: Mapping[str, Sequence[str]],
        delays: Callable[[Expression], FloatArray],
    ) -> None:
        self.strata, self.over, self.members, self.delays = strata, over, members, delays

    def __call__(self, expression: Expression) -> Expression:
        """From an expression as written."""
        tree, axes = self._resolved(expression.tree, expression.entry)
        return expression if tree is expression.tree and not axes else Expression(tree, expression.entry, axes)

    def _resolved(self, node: Node, entry: str) -> Shaped:
        if isinstance(node, Number | Name):
            return node, self.over.get(node.name, ()) if isinstance(node, Name) else ()
        parts = [self._resolved(argument, entry) for argument in node.arguments]
        if isinstance(node, ArrayCall):
            if node.function in ("mix", "lag"):
                return (self._mixed if node.function == "mix" else self._lagged)(parts[0], parts[1], entry)
            return (self._summed if node.function == "sum" else self._selected)(parts[0], node.detail, entry)
        if not any(axes or new is not old for (new, axes), old in zip(parts, node.arguments, strict=True)):
            return node, ()
        axes = self.strata.union(entry, *(axes for _, axes in parts))
        return replace(node, arguments=tuple(self.spread(*part, axes) for part in parts)), axes

    def spread(self, node: Node, own: Axes, axes: Axes) -> Node:
        """A value repeated over the strata that it lacks."""
        if own == axes:
            return node
        if not own:
            return ArrayCall("repeat", (node,), self.strata.size(axes))
        return ArrayCall("gather", (node,), self.strata.spread(own, axes))

    def added_into(self, node: Node, own: Axes, targets: IntArray, axes: Axes) -> Node:
        """A value over `axes`, to whose entry `targets[k]` the entry k of `node` is added."""
        size = self.strata.size(axes)
        if own == axes and np.array_equal(targets, np.arange(size)):
            return node
        matrix = sparse.csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))), (size, len(targets)))
        total = ArrayCall("linear", (node if own else ArrayCall("repeat", (node,), 1),), Constant(matrix))
        return total if axes else ArrayCall("element", (total,), 0)

    def _summed(self, part: Shaped, names: Sequence[str], entry: str) -> Shaped:
        (node, own), strata = part, self.strata
        gone = strata.axes(entry, names, 2) if names else own
        if absent := tuple(axis for axis in gone if axis not in own):
            raise InputError(
                entry,
                f"sums over {strata.described(absent)} a value that is over {strata.described(own)}. Leave that out.",
            )
        if any(axis + 1 in own and axis + 1 not in gone for axis in gone if axis % 2 == 0):
            raise InputError(entry, "sums a matrix over its rows alone. For each person's contacts write mix(C, 1).")
        axes = tuple(axis for axis in own if axis not in gone)
        return self.added_into(node, own, strata.spread(axes, own).values, axes), axes

    def _selected(self, part: Shaped, labels: Sequence[str], entry: str) -> Shaped:
        indices, axes = self.strata.selected(entry, part[1], labels, strictly=False)
        axes = tuple(axis if axis % 2 == 0 or axis - 1 in axes else axis - 1 for axis in axes)
        if axes == part[1]:
            return part
        if not axes:
            return self.element(part[0], int(indices[0])), ()
        return ArrayCall("gather", (part[0],), Constant(indices)), axes

    def _mixed(self, matrix: Shaped, part: Shaped, entry: str) -> Shaped:
        strata, columns = self.strata, [axis for axis in matrix[1] if axis % 2]
        if len(columns) != 1 or any(axis % 2 for axis in part[1]):
            raise InputError(
                entry,
                f"mixes a value over {strata.described(matrix[1])} with one over {strata.described(part[1])}. "
                'Only the first must be a matrix, over one stratum twice, as in over = ["age", "age"].',
            )
        row = columns[0] - 1
        blocks = tuple(axis for axis in matrix[1] if axis // 2 != row // 2)
        rest = tuple(axis for axis in part[1] if axis != row and axis not in blocks)
        layout, axes = (*blocks, row, *rest), strata.union(entry, blocks, (row,), rest)
        sides = self.spread(*matrix, (*blocks, row, row + 1)), self.spread(*part, layout)
        product = ArrayCall("product", sides, (strata.size(blocks), strata.size((row,)), strata.size(rest)))
        return self.spread(product, layout, axes), axes

    def _lagged(self, part: Shaped, delay: Shaped, entry: str) -> Shaped:
        """A delay that differs by group gives each group a lag of its own."""
        times = self.delays(Expression(delay[0], entry, delay[1]))
        if not delay[1]:
            groups = self.strata.size(part[1]) if part[1] else None
            return ArrayCall("lag", (part[0], delay[0]), Delay(float(times[0]), groups)), part[1]
        axes = self.strata.union(entry, part[1], delay[1])
        sides, times = (
            (self.spread(*part, axes), self.spread(*delay, axes)),
            times[self.strata.spread(delay[1], axes).values],
        )
        lags = (
            ArrayCall("lag", tuple(self.element(side, k) for side in sides), Delay(time, None))
            for k, time in enumerate(times.tolist())
        )
        return ArrayCall("stack", tuple(lags)), axes

    def element(self, node: Node, k: int) -> Node:
        """Entry k of a vector, as a tree that depends on no other group's states unless it must."""
        if isinstance(node, Name) and node.name in self.members:
            return Name(self.members[node.name][k])
        if isinstance(node, Call | Chain):
            return replace(node, arguments=tuple(self.element(argument, k) for argument in node.arguments))
        if isinstance(node, ArrayCall):
            if node.function in ("repeat", "stack"):
                return node.arguments[k if node.function == "stack" else 0]
            if node.function == "gather":
                return self.element(node.arguments[0], int(node.detail.values[k]))
            if node.function == "table":
                return Number(float(node.detail.values[k]))
        return ArrayCall("element", (node,), k)

    def combined(self, operators: str, *parts: Expression) -> Expression:
        """The sum, difference or product of expressions, under the first one's entry."""
        axes = self.strata.union(parts[0].entry, *(part.over for part in parts))
        trees = tuple(self.spread(part.tree, part.over, axes) for part in parts)
        return Expression(Chain(operators, trees), parts[0].entry, axes)

    def fitted(self, expression: Expression, axes: Axes, what: str) -> Expression:
        """The expression over `axes`, which are those of `what`. It may lack some, but have no others."""
        if extra := tuple(axis for axis in expression.over if axis not in axes):
            strata = self.strata
            total = f"sum(..., {', '.join(map(strata.name, extra))})" if axes else "sum(...)"
            wanted = f"{what} is over {strata.described(axes)}" if what else "must be one number"
            raise InputError(
                expression.entry,
                f"is over {strata.described(expression.over)}, but {wanted}. Add the groups up with {total}, "
                f"or pick one, as in x[{strata.labels_of(extra[0])[0]}].",
            )
        if expression.over == axes:
            return expression
        return Expression(self.spread(expression.tree, expression.over, axes), expression.entry, axes)

    def by_group(self, name: str, expression: Expression) -> dict[str, Expression]:
        """One expression for each group, under a name such as cases[old]."""
        if not expression.over:
            return {name: expression}
        names = self.strata.names(name, expression.over)
        return {one: Expression(self.element(expression.tree, k), expression.entry) for k, one in enumerate(names)}
