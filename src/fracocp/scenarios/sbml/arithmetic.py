"""Building expression trees without needless terms."""

from collections.abc import Iterable, Mapping

from fracocp.dynamics.expressions import Call, Chain, Name, Node, Number, names_in, transformed, written

ZERO, ONE, TIME = Number(0.0), Number(1.0), Name("t")
Part = tuple[str, Node]
"""An operator and its operand."""


def _parts(node: Node, operators: str) -> list[Part]:
    if isinstance(node, Chain) and node.operators[0] in operators:
        return list(zip(node.operators, node.arguments, strict=True))
    return [(operators[0], node)]


def factors(node: Node) -> list[Part]:
    return _parts(node, "*/")


def terms(node: Node) -> list[Part]:
    return _parts(node, "+-")


def _flattened(parts: Iterable[Part], operators: str) -> list[Part]:
    return [(operators[outer != inner], one) for outer, node in parts for inner, one in _parts(node, operators)]


def _chain(parts: list[Part], neutral: Node) -> Node:
    if len(parts) == 1 and parts[0][0] in "+*":
        return parts[0][1]
    return Chain("".join(sign for sign, _ in parts), tuple(node for _, node in parts)) if parts else neutral


def sum_of(parts: Iterable[Part]) -> Node:
    """Numbers are added up, and equal terms of opposite signs cancel."""
    kept: list[Part] = []
    number, place = 0.0, None
    for sign, node in _flattened(parts, "+-"):
        if isinstance(node, Number):
            number, place = number + (node.value if sign == "+" else -node.value), len(kept) if place is None else place
        elif (opposite := ("-" if sign == "+" else "+", node)) in kept:
            kept.remove(opposite)
        else:
            kept.append((sign, node))
    if number and kept:
        kept.insert(place or 0, ("+" if number > 0 else "-", Number(abs(number))))
    return _chain(kept, Number(number))


def product_of(parts: Iterable[Part]) -> Node:
    kept = [part for part in _flattened(parts, "*/") if part[1] != ONE]
    if ("*", ZERO) in kept:
        return ZERO
    return _chain([("*", ONE), *kept] if kept and kept[0][0] == "/" else kept, ONE)


def plus(*nodes: Node) -> Node:
    return sum_of(("+", node) for node in nodes)


def minus(a: Node, b: Node) -> Node:
    return sum_of([("+", a), ("-", b)])


def times(*nodes: Node) -> Node:
    return product_of(("*", node) for node in nodes)


def over(a: Node, b: Node) -> Node:
    """A factor that both have cancels, as a compartment's size does."""
    kept = factors(a)
    for sign, node in factors(b):
        if (sign, node) in kept and node != ZERO:
            kept.remove((sign, node))
        else:
            kept.append(("/" if sign == "*" else "*", node))
    return product_of(kept)


def call(function: str, *arguments: Node) -> Node:
    if function == "step" and isinstance(arguments[0], Number):
        return Number(float(arguments[0].value >= 0))
    return Call(function, arguments)


def at_least(a: Node, b: Node) -> Node:
    """1 where a >= b, and 0 elsewhere."""
    return call("step", minus(a, b))


def negation(condition: Node) -> Node:
    return minus(ONE, condition)


def above(a: Node, b: Node) -> Node:
    return negation(at_least(b, a))


def _tidied(node: Node) -> Node:
    if isinstance(node, Chain):
        return sum_of(terms(node)) if node.operators[0] in "+-" else product_of(factors(node))
    return call(node.function, *node.arguments) if isinstance(node, Call) else node


def replaced(node: Node, values: Mapping[str, Node]) -> Node:
    return transformed(node, lambda part: values.get(part.name, part) if isinstance(part, Name) else _tidied(part))


def only_where(condition: Node, value: Node) -> Node:
    """The value where a condition of 1 or 0 holds, and else 0, even if the value is not defined there.

    A quotient, root or logarithm of something that the condition tests gets the argument 1 where it does not hold.
    """
    tested = set(names_in(condition))

    def safe(argument: Node) -> Node:
        if tested.isdisjoint(names_in(argument)):
            return argument
        return plus(times(condition, argument), negation(condition))

    def guarded(node: Node) -> Node:
        if isinstance(node, Chain) and "/" in node.operators:
            return product_of((sign, safe(part) if sign == "/" else part) for sign, part in factors(node))
        if not isinstance(node, Call) or node.function not in ("pow", "log", "log10", "sqrt", "exp", "asin", "acos"):
            return node
        first, *rest = node.arguments
        whole_power = rest and isinstance(rest[0], Number) and rest[0].value >= 0 and rest[0].value.is_integer()
        return node if whole_power else Call(node.function, (safe(first), *rest))

    return times(condition, transformed(value, guarded))


def entry(node: Node) -> float | str:
    """As a scenario has it."""
    return node.value if isinstance(node, Number) else written(node)
