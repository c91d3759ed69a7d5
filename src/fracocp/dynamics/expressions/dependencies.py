"""What an expression depends on, through named definitions."""

import graphlib
from collections.abc import Iterable, Iterator, Mapping, Sequence

from fracocp.dynamics.validation import InputError

from .trees import ArrayCall, Call, Expression, Node, is_lag, walk


def reached(names: Iterable[str], definitions: Mapping[str, Expression]) -> dict[str, None]:
    """`names` and every name that they use through `definitions`, as an ordered set."""
    found = dict.fromkeys(names)
    waiting = list(found)
    while waiting:
        name = waiting.pop()
        fresh = [used for used in definitions[name].names if used not in found] if name in definitions else []
        found.update(dict.fromkeys(fresh))
        waiting += fresh
    return found


def topologically_sorted(definitions: Mapping[str, Expression]) -> dict[str, Expression]:
    """The definitions, each after those that it uses."""
    uses = {name: [used for used in part.names if used in definitions] for name, part in definitions.items()}
    try:
        return {name: definitions[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            definitions[cycle[0]].entry, f"depends on itself: {' -> '.join(cycle)}. Break the cycle."
        ) from None


def _nodes_in(expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> Iterator[tuple[str, Node]]:
    used = reached([name for part in expressions for name in part.names], definitions)
    for part in (*expressions, *(part for name, part in definitions.items() if name in used)):
        yield from ((part.entry, node) for node in walk(part.tree))


def calls_in(expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> Iterator[tuple[str, Call]]:
    """Every call of a function in the expressions and in the definitions that they use, with the entry it is in."""
    return ((entry, node) for entry, node in _nodes_in(expressions, definitions) if isinstance(node, Call))


def lags_in(expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> dict[ArrayCall, str]:
    """Likewise, every lag whose delay is not zero."""
    return {node: entry for entry, node in _nodes_in(expressions, definitions) if is_lag(node) and node.detail.time}
