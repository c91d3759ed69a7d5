"""Expression trees: their nodes, the names that they use, and their text."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

JUMPING = frozenset({"step", "sign", "floor", "ceil", "mod"})
KINKED = frozenset({"abs", "min", "max"})


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """A function of its arguments; a power is the function "pow"."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True)
class Chain:
    """A sum (operators + and -) or a product (* and /), flat so that a long one does not nest."""

    operators: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, eq=False)
class Constant:
    """An array within a tree. It is compared by identity, so that trees can be hashed."""

    values: Any


@dataclass(frozen=True)
class ArrayCall:
    """An operation over strata or over time. `detail` is what it needs beside its arguments.

    As written it is "sum", "mix", "select" or "lag". Once strata are lined up, a value is a number or a flat vector,
    and the operations are those in vectors.py, and "lag" with a `Delay`.
    """

    function: str
    arguments: tuple["Node", ...]
    detail: Any = None


class Delay(NamedTuple):
    """How long ago a lagged value is taken, and how many groups it has; None if it is one number."""

    time: float
    groups: int | None


Node = Number | Name | Call | Chain | ArrayCall
Axes = tuple[int, ...]
"""The strata that a value is split over: 2k stands for stratum k, and 2k + 1 for a matrix's columns over it."""


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call | Chain | ArrayCall):
        for argument in node.arguments:
            yield from walk(argument)


def is_lag(node: Node) -> TypeGuard[ArrayCall]:
    return isinstance(node, ArrayCall) and node.function == "lag"


def names_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def unparse(node: Node) -> str:
    """For a tree as written: text that parses to the same value, and that is safe to use as an operand."""
    return substituted(node, {})


def substituted(node: Node, texts: Mapping[str, str]) -> str:
    """As `unparse`, with other text in place of some names."""
    if isinstance(node, Name):
        return texts.get(node.name, node.name)
    if isinstance(node, Number):
        return repr(node.value) if node.value >= 0 else f"({node.value!r})"
    parts = [substituted(argument, texts) for argument in node.arguments]
    if isinstance(node, ArrayCall):
        if node.function == "select":
            return f"{parts[0]}[{','.join(node.detail)}]"
        return f"{node.function}({', '.join([*parts, *(node.detail or ())])})"
    if isinstance(node, Call):
        return f"({parts[0]}^{parts[1]})" if node.function == "pow" else f"{node.function}({', '.join(parts)})"
    return f"({''.join(sign + part for sign, part in zip(node.operators, parts, strict=True)).lstrip('+*')})"


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the entry it came from for use in messages."""

    tree: Node
    entry: str
    over: Axes = ()

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.tree)


def transformed(node: Node, change: Callable[[Node], Node]) -> Node:
    """`change` applied to every node, innermost first."""
    if isinstance(node, Call | Chain | ArrayCall):
        node = replace(node, arguments=tuple(transformed(argument, change) for argument in node.arguments))
    return change(node)


def outline(node: Node) -> str:
    """For a reader, a tree whose strata have been lined up: without the steps that only rearrange groups."""

    def plain(part: Node) -> Node:
        if not isinstance(part, ArrayCall):
            return part
        if part.function == "lag":
            return ArrayCall("lag", part.arguments)
        if part.function in ("linear", "product"):
            return ArrayCall("sum" if part.function == "linear" else "mix", part.arguments)
        return part.arguments[0] if len(part.arguments) == 1 else Name("...")

    text = re.sub(r"(?<=\d)\.0\b", "", unparse(tree := transformed(node, plain)))
    return text[1:-1] if isinstance(tree, Chain) else text
