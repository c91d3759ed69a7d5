"""Flows between compartments. What one compartment loses the other gains, so people are conserved."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

from fracocp.dynamics.expressions import Expression, Name, Node, split_key
from fracocp.dynamics.strata import Broadcaster
from fracocp.dynamics.validation import InputError, one_of, only_one


@dataclass(frozen=True)
class Flow:
    """People who move from the state `source` to the state `target`. Either may be None, as in births and deaths.

    `rate` is for each head in the source, and `amount` for the whole flow; give one. An end may pick a group, as in
    "S[child]". In expressions, the flow's name stands for the whole flow.

    With an `order` of its own, a number or an expression of parameters, the flow alone has that memory: both ends
    change by its integral of that order, so nobody is lost.
    """

    source: str | None = None
    target: str | None = None
    _: KW_ONLY
    rate: Any = None
    amount: Any = None
    order: Any = None


def checked_flow(entry: str, given: Any) -> Flow:
    if isinstance(given, Mapping):
        keys = {"from": "source", "to": "target"} | {one.name: one.name for one in fields(Flow)}
        given = Flow(**{keys[one_of(entry, key, keys, "an entry of a flow")]: value for key, value in given.items()})
    if not isinstance(given, Flow) or not all(isinstance(end, str | None) for end in (given.source, given.target)):
        raise InputError(entry, f'is {given!r}. Give a Flow, as in Flow("S", "I", rate="beta*I").')
    if only_one(entry, vars(given), ("rate", "amount"), 'rate = "beta*I"') == "rate" and not given.source:
        raise InputError(entry, "has a rate for each head, but comes from no state. Give from, or an amount.")
    if given.source == given.target:
        raise InputError(entry, "moves nobody. Give it a from, a to, or two that differ.")
    return given


class FlowEnd(NamedTuple):
    """A flow's part in one compartment's rate: its `sign`, and its `amount` over the compartment's groups."""

    flow: str
    compartment: str
    sign: str
    amount: Node
    other: str | None


def placed(name: str, flow: Flow, size: Expression, broadcast: Broadcaster) -> tuple[Expression, list[FlowEnd]]:
    """The whole flow, over the strata of its `size` and of its ends, and what it adds to each end.

    An end with fewer strata gains or loses the sum over the others.
    """
    strata, entry, ends = broadcast.strata, f"model.flows.{name}", []
    for sign, key, other in (("-", flow.source, flow.target), ("+", flow.target, flow.source)):
        if key:
            state, labels = split_key(key)
            own = broadcast.over.get(state, ())
            ends.append((sign, state, other, own, *strata.selected(entry, own, labels)))
    free = {axis for *_, left in ends for axis in left}
    if picked := tuple(
        axis for axis in size.over if axis % 2 or (axis not in free and any(axis in e[3] for e in ends))
    ):
        raise InputError(
            size.entry,
            f"is over {strata.described(size.over)}, but the flow's ends are over "
            f"{strata.described(tuple(sorted(free)))}. Pick a group, as in x[{strata.labels_of(picked[0])[0]}].",
        )
    axes, found = strata.union(entry, size.over, tuple(free)), []
    for sign, state, other, own, indices, left in ends:
        amount = broadcast.added_into(Name(name), axes, indices[strata.spread(left, axes).values], own)
        found.append(FlowEnd(name, state, sign, amount, other))
    return broadcast.fitted(size, axes, name), found
