"""Peaks and convex kinks in the objective, written exactly with slack controls and path constraints.

max(I - beds, 0) in a cost that rises with it is a control w that is at least I - beds and at least 0. A peak is one
number that is at least its expression at all times. No solver needs to know.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import Control
from fracocp.dynamics.expressions import (
    KINKED,
    Call,
    Chain,
    Expression,
    Name,
    Node,
    Number,
    is_lag,
    lags_in,
    names_in,
    parse,
    reached,
    transformed,
    unparse,
    walk,
)
from fracocp.dynamics.stepping import DenseOutput

from .statement import Constraint, Problem, SlackConstraint

SLACK = "slack_"


def _branches(node: Node) -> list[Node]:
    """What a kink chooses from."""
    assert isinstance(node, Call)
    return [node.arguments[0], Chain("-", node.arguments)] if node.function == "abs" else list(node.arguments)


class _Slacks:
    """`path` is any simulation. It gives each slack's size, and shows whether the cost rises with a kink."""

    def __init__(self, problem: Problem, path: DenseOutput | None) -> None:
        self.problem, self.model, self.path = problem, problem.model.compiled, path
        self.controls: dict[str, Control] = {}
        self.limits: list[Constraint] = []
        self.prefix = SLACK
        while any(name.startswith(self.prefix) for name in self.model.names):
            self.prefix += "_"

    def _varying(self, node: Node) -> list[str]:
        return self.model.varying(self.model.broadcast(Expression(node, "objective")))

    def _is_kink(self, node: Node) -> bool:
        if not isinstance(node, Call) or node.function not in KINKED:
            return False
        free = self.model.controls.keys() - self.problem.compiled.given.keys()
        return any(name in free or name in self.model.positions for name in self._varying(node))

    def written(self, text: Any, depth: int = 0) -> Node:
        """With the definitions that hold a kink written out."""

        def inlined(node: Node) -> Node:
            given = self.problem.model.definitions.get(node.name) if isinstance(node, Name) else None
            if not isinstance(given, str) or not kinked & {*reached([node.name], self.model.definitions)} or depth > 8:  # type: ignore[union-attr]
                return node
            return self.written(given, depth + 1)

        definitions = self.model.definitions.items()
        kinked = {
            name for name, one in definitions if any(getattr(x, "function", "") in KINKED for x in walk(one.tree))
        }
        return transformed(self.model.written(text, "objective").tree, inlined)

    def _values(self, tree: Node) -> FloatArray:
        return (
            np.ones(1) if self.path is None else self.path.values(self.model.broadcast(Expression(tree, "objective")))
        )

    def _size(self, trees: Sequence[Node]) -> float:
        largest = max(float(np.nan_to_num(np.abs(self._values(tree)), posinf=0).max()) for tree in trees)
        return float(f"{largest or 1.0:.2g}")

    def _is_convex(self, cost: Node, kink: Node) -> bool:
        """Whether the cost rises with a max or an abs, or falls with a min."""
        size, base = (
            self._size(_branches(kink)) * (-1 if getattr(kink, "function", "") == "min" else 1),
            self._values(cost),
        )

        def rise(share: float) -> FloatArray:
            moved = Chain("++", (kink, Number(share * size)))
            return self._values(transformed(cost, lambda node: moved if node == kink else node)) - base

        rises = np.array([rise(share) for share in (1e-3, 0.3, 3.0)])
        return bool((np.diff(rises, axis=0, prepend=0) >= -1e-12 * np.abs(base).max()).all() and rises.max() > 0)

    def bound(self, branches: Sequence[Node], sign: float, size: float, once: bool, kind: str = "path") -> Node:
        """A new slack that is beyond all the branches: above them if `sign` is 1. With `once` it is one number."""
        name, model = f"{self.prefix}{len(self.controls) + 1}", self.model
        known = [one for one in branches if not any(x.startswith(self.prefix) for x in names_in(one))]
        parts = [model.broadcast(Expression(one, "objective")) for one in known]
        fixed = {
            k: sign * model.constant(one)
            for k, one in zip(known, parts, strict=True)
            if not one.over and not model.varying(one)
        }
        inner = [self.controls[x].over for one in branches for x in names_in(one) if x in self.controls]
        over = {*(model.strata.name(axis) for part in parts for axis in part.over), *(x for one in inner for x in one)}
        holds = {getattr(model.controls.get(x), "hold", None) for part in parts for x in model.varying(part)}
        if lags_in(parts, model.definitions):
            holds = {None}
        hold = 2 * self.problem.compiled.horizon if once else holds.pop() if len(holds) == 1 and not inner else None
        self.controls[name] = Control(max(fixed.values(), default=-math.inf) / size, hold=hold, over=sorted(over))
        # An excess over a peak is all error of the objective, but one over a kink counts only while it lasts.
        slack = f"{sign * size!r}*{name}"
        for k, one in enumerate(one for one in branches if one not in fixed):
            relation = f"{unparse(one)} {'<=' if sign > 0 else '>='} {slack}"
            self.limits.append(
                SlackConstraint(
                    name=f"{name} {k}",
                    strictness=20 if once else 0.003,
                    least_scale=size * (1e-6 if once else 0.1),
                    **{kind: relation},
                )
            )
        return parse(slack, "objective").tree

    def unkinked(self, text: Any, final: bool) -> Any:
        if not isinstance(text, str) or self.path is None:
            return text
        cost, count = self.written(text), len(self.controls)
        return unparse(found) if (found := self._replaced(cost, cost, final)) and len(self.controls) > count else text

    def _replaced(self, node: Node, cost: Node, final: bool) -> Node:
        """A kink within another is replaced only if that one is too, since it must keep its direction."""
        if is_lag(node):  # a slack has no history
            return node
        if not self._is_kink(node):
            parts = tuple(self._replaced(one, cost, final) for one in getattr(node, "arguments", ()))
            return replace(node, arguments=parts) if parts else node  # type: ignore[arg-type]
        if not self._is_convex(cost, node):
            return node
        function, size = getattr(node, "function", ""), self._size(_branches(node))
        branches = [one if function == "abs" else self._replaced(one, cost, final) for one in _branches(node)]
        return self.bound(branches, -1 if function == "min" else 1, size, final, "final" if final else "path")

    def peak(self, text: Any) -> Node:
        def spread(node: Node) -> list[Node]:
            splits = isinstance(node, Call) and node.function in ("max", "abs")
            return [leaf for one in _branches(node) for leaf in spread(one)] if splits else [node]

        branches = spread(self.written(text))
        return self.bound(branches, 1, self._size(branches), once=True)


def with_slacks(problem: Problem, path: DenseOutput | None) -> Problem:
    """The problem itself if it has no peak and no convex kink. Without a `path`, only a peak is rewritten."""
    slacks = _Slacks(problem, path)
    running, final = slacks.unkinked(problem.running, False), slacks.unkinked(problem.final, True)
    if problem.compiled.objective.peak:
        final = f"{unparse(slacks.peak(problem.max))} + ({final})"
    if not slacks.controls:
        return problem
    model = problem.model.replace(controls=slacks.controls)
    constraints = [*problem.constraints, *slacks.limits]
    return problem.replace(model=model, running=running, final=final, max=0, constraints=constraints)
