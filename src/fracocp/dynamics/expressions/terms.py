"""The terms of a rate: the flows in and out of a state."""

import itertools
import math
from collections.abc import Mapping

from .trees import ArrayCall, Chain, Expression, Name, Node

_MOST_TERMS = 20_000

Term = tuple[int, Node]
"""A sign and a product."""


def terms_of(node: Node, definitions: Mapping[str, Expression], expand: bool) -> list[Term]:
    while (
        isinstance(node, Name) and node.name in definitions and not isinstance(definitions[node.name].tree, ArrayCall)
    ):
        node = definitions[node.name].tree
    if not isinstance(node, Chain):
        return [(1, node)]
    parts = [terms_of(part, definitions, expand) for part in node.arguments]
    if node.operators[0] in "+-":
        signs = [1 if sign == "+" else -1 for sign in node.operators]
        return [(sign * own, term) for sign, part in zip(signs, parts, strict=True) for own, term in part]
    opened = [len(part) == 1 or (expand and sign == "*") for part, sign in zip(parts, node.operators, strict=True)]
    if math.prod(len(part) for part, split in zip(parts, opened, strict=True) if split) > _MOST_TERMS:
        return [(1, node)]
    factors = [
        part if split else [(1, whole)] for part, whole, split in zip(parts, node.arguments, opened, strict=True)
    ]
    return [
        (math.prod(sign for sign, _ in chosen), Chain(node.operators, tuple(term for _, term in chosen)))
        for chosen in itertools.product(*factors)
    ]
