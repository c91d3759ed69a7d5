"""Who moves between which compartments: a model's flows, and those that can be read from its equations.

An equation is multiplied out, and its terms are grouped by the states in them. A group that one compartment loses and
another gains is a transfer. What is left enters or leaves the model.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from fracocp.dynamics.expressions import Chain, Name, Node, Number, names_in, split_key, written

from .model import Model

_MOST_TERMS = 300
"""A sum or a product with more is not multiplied out."""
_MOST_NESTED = 12
Monomial = tuple[str, ...]
"""Sorted factors, each as text that begins with * or /."""
Polynomial = dict[Monomial, float]


class Transfer(NamedTuple):
    """An end is None outside the model. `size` is a rate for each head in the source if `per_head`, else the amount.

    `flow` is its name, if it was written as one.
    """

    source: str | None
    target: str | None
    size: str
    per_head: bool
    flow: str | None = None


def _added(a: Polynomial, b: Polynomial, scale: float = 1.0) -> Polynomial:
    found = a | {key: a.get(key, 0.0) + scale * value for key, value in b.items()}
    return {key: value for key, value in found.items() if abs(value) > 1e-12 * abs(b.get(key, 0.0))}


def _factor(node: Node, operator: str = "*") -> Polynomial:
    if isinstance(node, Number) and (node.value or operator == "*"):
        return {(): node.value if operator == "*" else 1 / node.value}
    return {(operator + (f"({written(node)})" if isinstance(node, Chain) else written(node)),): 1.0}


class _Expansion:
    """`varying` gathers the factors that depend on a state."""

    def __init__(self, model: Model) -> None:
        self.model, self.varying, self._known = model, set[str](), dict[str, Polynomial]()

    def _has_state(self, node: Node) -> bool:
        compiled = self.model.compiled
        parts = (compiled.resolve(name, "") for name in names_in(node))
        return any(split_key(name)[0] in compiled.spans for part in parts for name in compiled.varying(part))

    def _whole(self, node: Node, operator: str = "*") -> Polynomial:
        found = _factor(node, operator)
        self.varying.update(*found if self._has_state(node) else ())
        return found

    def _named(self, node: Name, depth: int) -> Polynomial:
        text = self.model.definitions.get(node.name)
        if node.name not in self._known:
            opened = isinstance(text, str) and depth < _MOST_NESTED and self._has_state(node)
            self._known[node.name] = self.of(text, depth + 1) if opened else self._whole(node)
        return self._known[node.name]

    def of(self, text: object, depth: int = 0) -> Polynomial:
        if not isinstance(text, str | int | float):
            return {("*(a table)",): 1.0}
        return self._expanded(self.model.compiled.written(text, "model").tree, depth)

    def _expanded(self, node: Node, depth: int) -> Polynomial:
        if not isinstance(node, Chain):
            return self._named(node, depth) if isinstance(node, Name) else self._whole(node)
        found: Polynomial = {} if node.operators[0] in "+-" else {(): 1.0}
        for operator, argument in zip(node.operators, node.arguments, strict=True):
            part = self._whole(argument, "/") if operator == "/" else self._expanded(argument, depth)
            if operator in "+-":
                found = _added(found, part, 1 if operator == "+" else -1)
            elif len(found) * len(part) <= _MOST_TERMS:
                products = [{tuple(sorted(a + b)): x * y} for a, x in found.items() for b, y in part.items()]
                found = {}
                for product in products:
                    found = _added(found, product)
            else:
                return self._whole(node)
        return found if len(found) <= _MOST_TERMS else self._whole(node)


def _roots(terms: Polynomial) -> dict[Monomial, Monomial]:
    """For each term, the shortest one that divides it, as 1 does share in 1 - share. That gives it its direction."""
    shortest = sorted(terms, key=len)
    return {key: next(own for own in shortest if Counter(own) <= Counter(key)) for key in terms}


def _by_sign(terms: Polynomial) -> Iterator[tuple[float, Polynomial]]:
    roots = _roots(terms)
    for sign in (-1.0, 1.0):
        if part := {key: sign * value for key, value in terms.items() if sign * terms[roots[key]] > 0}:
            yield sign, part


def _text(terms: Polynomial) -> str:
    def product(factors: list[str], size: float) -> str:
        factors = sorted(factors, key=lambda one: (one[0] == "/", one[1:2].isupper(), one[1] == "("))
        text = f"{size:.6g}" + "".join(factors)
        return text.removeprefix("1*")

    common = Counter(next(iter(terms)))
    for key in terms:
        common &= Counter(key)
    common = common if len(terms) > 1 else Counter()
    ordered = sorted(terms.items(), key=lambda item: (item[1] < 0, len(item[0])))
    parts = (
        f" {'+-'[value < 0]} {product(list((Counter(key) - common).elements()), abs(value))}" for key, value in ordered
    )
    text = "".join(parts).removeprefix(" + ").strip()
    return product([f"*({text})", *common.elements()], 1.0) if common else text


def _transfer(source: str | None, target: str | None, terms: Polynomial) -> Transfer:
    head = Counter([f"*{source}"])
    if source and all(head <= Counter(key) for key in terms):
        return Transfer(
            source, target, _text({tuple((Counter(k) - head).elements()): v for k, v in terms.items()}), True
        )
    return Transfer(source, target, _text(terms), False)


def _covers(loss: Polynomial, gain: Polynomial) -> bool:
    """Whether a gain is a loss, a share of it, or one of its terms."""
    roots = set(_roots(gain).values())
    return all(
        any(
            Counter(own) <= Counter(key) and (own or not key) and value <= size * (1 + 1e-9)
            for own, size in loss.items()
        )
        for key, value in gain.items()
        if key in roots
    )


def _from_equations(model: Model) -> Iterator[Transfer]:
    expansion, groups = _Expansion(model), dict[Monomial, dict[str, Polynomial]]()
    for state, text in model.equations.items():
        for key, value in expansion.of(text).items():
            kind = tuple(one for one in key if one in expansion.varying)
            groups.setdefault(kind, {}).setdefault(state, {})[key] = value
    edges: dict[tuple[str | None, str | None], Polynomial] = {}

    def add(source: str | None, target: str | None, terms: Polynomial) -> None:
        edges[source, target] = _added(edges.get((source, target), {}), terms)

    for parts in groups.values():
        signed = [(sign, state, own) for state, terms in parts.items() for sign, own in _by_sign(terms)]
        losses = {state: own for sign, state, own in signed if sign < 0}
        for target, gain in ((state, own) for sign, state, own in signed if sign > 0):
            sources = (state for state, loss in losses.items() if state != target and _covers(loss, gain))
            add(source := next(sources, None), target, gain)
            if source:
                losses[source] = _added(losses[source], gain, -1)
        for state, loss in losses.items():
            add(state, None, loss)
    return (_transfer(*ends, terms) for ends, terms in edges.items() if terms)


def transfers_of(model: Model) -> list[Transfer]:
    found = []
    for name, flow in model.flows.items():
        size = flow.amount if flow.rate is None else flow.rate
        text = f"{size:g}" if isinstance(size, int | float) else size if isinstance(size, str) else "(a table)"
        found.append(Transfer(flow.source, flow.target, text, flow.rate is not None, name))
    return [*found, *_from_equations(model)]
