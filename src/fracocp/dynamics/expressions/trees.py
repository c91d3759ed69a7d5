"""Expression trees: their nodes, the names that they use, and their text."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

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


Node = Number | Name | Call | Chain


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Call | Chain):
        for argument in node.arguments:
            yield from walk(argument)


def names_in(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def unparse(node: Node) -> str:
    """Text that parses to the same value, and that is safe to use as an operand."""
    return substituted(node, {})


def substituted(node: Node, texts: Mapping[str, str]) -> str:
    """As `unparse`, with other text in place of some names."""
    if isinstance(node, Name):
        return texts.get(node.name, node.name)
    if isinstance(node, Number):
        return repr(node.value) if node.value >= 0 else f"({node.value!r})"
    parts = [substituted(argument, texts) for argument in node.arguments]
    if isinstance(node, Call):
        return f"({parts[0]}^{parts[1]})" if node.function == "pow" else f"{node.function}({', '.join(parts)})"
    return f"({''.join(sign + part for sign, part in zip(node.operators, parts, strict=True)).lstrip('+*')})"


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the entry it came from for use in messages."""

    tree: Node
    entry: str

    @cached_property
    def names(self) -> list[str]:
        return names_in(self.tree)


def time_shifted(expression: Expression, time: float) -> str:
    """An expression on a clock that starts at `time`."""
    return substituted(expression.tree, {"t": f"(t + {time!r})"})


def transformed(node: Node, change: Callable[[Node], Node]) -> Node:
    """`change` applied to every node, innermost first."""
    if isinstance(node, Call | Chain):
        node = replace(node, arguments=tuple(transformed(argument, change) for argument in node.arguments))
    return change(node)
