"""Events at fixed times that set parameters, as step functions of time.

A time may be an expression of parameters, which a scenario or a fit can change. So the step functions hold for whatever
order the events then come in.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Any

from fracocp.dynamics.expressions import Call, Node, Number, names_in, transformed, walk

from .arithmetic import (
    ONE,
    TIME,
    ZERO,
    above,
    at_least,
    factors,
    minus,
    negation,
    over,
    plus,
    product_of,
    replaced,
    sum_of,
    terms,
    times,
)
from .document import refuse
from .symbols import Symbols

MAX_FIRINGS = 2000
_ONLY = "fracocp reads events that set parameters at fixed times."


@dataclass(frozen=True, eq=False)
class Firing:
    """If `happens` is 1, the event sets its `values` at `time`. With `read_at` they are those of that earlier time.

    Of two firings at one time, that of lower `rank` comes first.
    """

    event: str
    time: Node
    happens: Node
    values: dict[str, Node]
    read_at: Node | None
    rank: tuple[float, int]


def title(event: Any) -> str:
    return event.getId() or event.getName() or f"line {event.getLine()}"


def _crossing(argument: Node, what: str) -> tuple[Node, bool]:
    """When a comparison's two sides meet, and whether it holds afterwards. They must be linear in time."""
    slope, rest = 0.0, []
    for sign, term in terms(argument):
        if "t" not in names_in(term):
            rest.append((sign, term))
            continue
        others = factors(term)
        if ("*", TIME) in others:
            others.remove(("*", TIME))
        scale = 1.0 if sign == "+" else -1.0
        for operator, factor in others:
            if not isinstance(factor, Number) or not factor.value:
                refuse(what, "has a trigger that is no plain comparison of the time, as in time > 30", _ONLY)
            scale = scale * factor.value if operator == "*" else scale / factor.value
        slope += scale
    offset = minus(ZERO, sum_of(rest)) if slope > 0 else sum_of(rest)
    if isinstance(offset, Number):
        return Number(offset.value / abs(slope) + 0.0), slope > 0
    return over(offset, Number(abs(slope))), slope > 0


def _compares_time(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "step" and "t" in names_in(node)


def _holds(trigger: Node, time: Node, side: int, what: str) -> Node:
    """The trigger just before a time (side -1), at it (0) or just after it (1)."""

    def settled(node: Node) -> Node:
        if not (isinstance(node, Call) and _compares_time(node)):
            return node
        crossing, rising = _crossing(node.arguments[0], what)
        if rising:
            return (above if side < 0 else at_least)(time, crossing)
        return (above if side > 0 else at_least)(crossing, time)

    return replaced(transformed(trigger, settled), {})


def _crossings(trigger: Node, what: str) -> list[Node]:
    comparisons = (node for node in walk(trigger) if isinstance(node, Call) and _compares_time(node))
    return list(dict.fromkeys(_crossing(node.arguments[0], what)[0] for node in comparisons))


def _can_fall(trigger: Node, what: str) -> bool:
    crossings = _crossings(trigger, what)
    return len(crossings) > 1 or any(_holds(trigger, time, 1, what) == ZERO for time in crossings)


def _rises(trigger: Node, initially: bool, what: str) -> dict[Node, Node]:
    """For each time at which the trigger may turn true, whether it does."""
    found: dict[Node, Node] = {ZERO: ZERO if initially else _holds(trigger, ZERO, 0, what)}
    for time in _crossings(trigger, what):
        before, at, after = (_holds(trigger, time, side, what) for side in (-1, 0, 1))
        up_to = ZERO if before == at else times(above(time, ZERO), negation(before), at)
        from_there = ZERO if at == after else times(at_least(time, ZERO), negation(at), after)
        found[time] = plus(found.get(time, ZERO), up_to, from_there)
    return {time: happens for time, happens in found.items() if happens != ZERO}


class Events:
    """`settable` has the quantities that an event may set, and `set_by` the firings for each that one does."""

    def __init__(self, model: Any, symbols: Symbols, settable: set[str]) -> None:
        self._symbols, self._values, self._open = symbols, dict[tuple[Firing, str], Node](), list[Any]()
        events = [one for one in model.getListOfEvents() if one.getNumEventAssignments() and one.isSetTrigger()]
        self.set_by: dict[str, list[Firing]] = {}
        for event in events:
            for one in event.getListOfEventAssignments():
                what = f'The event "{title(event)}"'
                if (name := symbols.quantity(one.getVariable(), what)) not in settable:
                    refuse(what, f'sets "{name}", which is a state, a compartment or the value of a rule', _ONLY)
                self.set_by[name] = []
        symbols.add_changing(self.set_by)
        self._events = events

    def read(self) -> None:
        """Call this once all that changes is known."""
        firings = [one for k, event in enumerate(self._events) for one in self._firings(event, k)]
        if len(firings) > MAX_FIRINGS:
            refuse("The model", f"has {len(firings):,} events, above the limit of {MAX_FIRINGS:,}", "Use a series.")
        for firing in firings:
            for name in firing.values:
                self.set_by[name].append(firing)

    def _formula(self, formula: Any, what: str, part: str, allowed: set[str], condition: bool = False) -> Node:
        found = self._symbols.formulas.tree(formula, what, condition=condition)
        for name in sorted(self._symbols.varying(found) - allowed):
            refuse(what, f'has {part} that depends on "{name}", which changes', _ONLY)
        if any(isinstance(node, Call) and node.function == "lag" for node in walk(found)):
            refuse(what, f"has {part} with a delayed value", _ONLY)
        return self._symbols.written_out(found)

    def _firings(self, event: Any, position: int) -> list[Firing]:
        what, trigger = f'The event "{title(event)}"', event.getTrigger()
        condition = self._formula(trigger.getMath(), what, "a trigger", {"t"}, condition=True)
        wait = self._formula(event.getDelay().getMath(), what, "a delay", set()) if event.isSetDelay() else ZERO
        rank = (
            self._formula(event.getPriority().getMath(), what, "a priority", set()) if event.isSetPriority() else ZERO
        )
        if not isinstance(rank, Number):
            refuse(what, "has a priority that is not a plain number")
        if wait != ZERO and not trigger.getPersistent() and _can_fall(condition, what):
            refuse(what, "can be called off during its delay", _ONLY)
        values = {
            self._symbols.names[one.getVariable()]: self._formula(one.getMath(), what, "a value", {"t", *self.set_by})
            for one in event.getListOfEventAssignments()
        }
        early = event.getUseValuesFromTriggerTime()
        return [
            Firing(title(event), plus(time, wait), happens, values, time if early else None, (-rank.value, position))
            for time, happens in _rises(condition, trigger.getInitialValue(), what).items()
        ]

    @staticmethod
    def _precedes(first: Firing, second: Firing) -> Node:
        return (at_least if first.rank < second.rank else above)(second.time, first.time)

    def _latest(self, name: str, done: dict[Firing, Node]) -> Node:
        """The value from the last of the firings that have taken place, which `done` tells with a 1."""
        done = {one: times(one.happens, flag) for one, flag in done.items()}
        done = {one: flag for one, flag in done.items() if flag != ZERO}
        sure = [one for one in done if one.happens == ONE and isinstance(one.time, Number)]
        sure.sort(key=lambda one: (getattr(one.time, "value", 0), one.rank))
        unsure = sorted(done.keys() - set(sure), key=list(done).index)

        def undisturbed(one: Firing | None) -> Node:
            """Of the sure firings, only the next can be the first to follow."""
            later = (
                other for other in sure if other is not one and (one is None or self._precedes(one, other) != ZERO)
            )
            rivals = list(islice(later, None if one and not isinstance(one.time, Number) else 1))
            rivals += [other for other in unsure if other is not one]
            after = (times(done[other], self._precedes(one, other) if one else ONE) for other in rivals)
            return product_of(("*", negation(flag)) for flag in after)

        shares = {one: times(flag, undisturbed(one)) for one, flag in done.items()}
        parts = [times(self._value(one, name), share) for one, share in shares.items() if share != ZERO]
        untouched = undisturbed(None)
        return plus(times(self._symbols.first_value(name), untouched) if untouched != ZERO else ZERO, *parts)

    def _value(self, firing: Firing, name: str) -> Node:
        if (firing, name) not in self._values:
            if (firing, name) in self._open:
                refuse(f'The event "{firing.event}"', f'sets "{name}" from events whose order depends on parameters')
            self._open.append((firing, name))
            formula, time = firing.values[name], firing.read_at or firing.time
            read = {other: self._before(other, firing) for other in names_in(formula) if other in self.set_by}
            value = replaced(formula, read | {"t": time})
            self._open.pop()
            self._values[firing, name] = (
                self._symbols.constant(f"{name}_{len(self._values) + 1}", value) if read else value
            )
        return self._values[firing, name]

    def _before(self, name: str, firing: Firing) -> Node:
        others = (one for one in self.set_by[name] if one is not firing)
        if firing.read_at is None:
            return self._latest(name, {one: self._precedes(one, firing) for one in others})
        return self._latest(name, {one: above(firing.read_at, one.time) for one in others})

    def course(self, name: str) -> Node:
        return self._latest(name, {one: at_least(TIME, one.time) for one in self.set_by[name]})

    def series(self, name: str) -> dict[str, list[float]] | None:
        """The course as a series, if it is all plain numbers."""
        firings, first = sorted(self.set_by[name], key=lambda one: one.rank), self._symbols.start[name]
        if not isinstance(first, Number) or not firings:
            return None
        found = {0.0: first.value}
        for one in firings:
            time, value = one.time, one.values[name]
            if not (isinstance(time, Number) and isinstance(value, Number) and one.happens == ONE and time.value > 0):
                return None
            found[time.value] = value.value
        return {"times": sorted(found), "values": [found[time] for time in sorted(found)]}

    def names_of(self, name: str) -> list[str]:
        return list(dict.fromkeys(one.event for one in self.set_by[name]))
