"""From an SBML document to the entries of a [model] table."""

from typing import Any, TypedDict

from fracocp.dynamics.expressions import NAME, Name, Node, Number, names_in
from fracocp.dynamics.validation import InputError

from .arithmetic import ONE, entry, over, sum_of, times
from .document import read_document, refuse
from .events import Events
from .reactions import Reactions
from .symbols import Symbols


class Translation(TypedDict):
    """All plain JSON. `missing` has the dotted keys of the values that the model needs and the file lacks.

    `first_values` names, for a state, the constant by which other formulas know its initial value. `events` has for a
    parameter the events that set it.
    """

    title: str
    model: dict[str, dict[str, Any]]
    missing: list[str]
    first_values: dict[str, str]
    events: dict[str, list[str]]
    notes: list[str]


def _amounts(symbols: Symbols, events: Events) -> dict[str, Node]:
    """A concentration in a compartment of changing size is its amount over that size. Gives each such amount."""
    diluted = [
        name
        for name in symbols.species
        if name not in symbols.rules and name not in symbols.rates and symbols.varying(symbols.volume(name))
    ]
    for name in diluted:
        if name in events.set_by:
            refuse(f'The species "{name}"', "is set by an event, in a compartment whose size changes")
    symbols.add_changing(diluted)
    return {name: times(symbols.first_value(name), symbols.at_start(symbols.volume(name))) for name in diluted}


def _time_unit(model: Any) -> list[str]:
    units = model.getUnitDefinition(model.getTimeUnits() or "time")
    if units is None or units.getNumUnits() != 1 or not units.getUnit(0).isSecond():
        return []
    seconds = units.getUnit(0).getMultiplier() * 10.0 ** min(units.getUnit(0).getScale(), 300)
    lengths = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604_800, "years": 31_540_000}
    return [f"The file says that time is in {k}." for k, v in lengths.items() if abs(seconds / v - 1) < 2e-3]


class _Translator:
    def __init__(self, model: Any) -> None:
        self.symbols = symbols = Symbols(model)
        self.reactions = Reactions(model, symbols)
        symbols.read_rules(model)
        self.reactions.read()
        self.states = [name for name in symbols.start if name in symbols.changing]
        sizes = {symbols.names[one.getId()] for one in model.getListOfCompartments()}
        self.events = Events(model, symbols, symbols.start.keys() - {*self.states, *symbols.rules, *sizes})
        self.amounts = _amounts(symbols, self.events)
        self.events.read()
        self.tables: dict[str, dict[str, Any]] = {
            key: {} for key in ("parameters", "definitions", "flows", "equations", "initial")
        }

    def _constant(self, name: str, value: Node) -> None:
        self.tables["parameters" if isinstance(value, Number) else "definitions"][name] = entry(value)

    def _quantities(self) -> dict[str, str]:
        """Enters all but the states. Gives the names of the amounts that are states in place of their species."""
        symbols, renamed = self.symbols, {}
        for name, value in symbols.start.items():
            if name in symbols.rules:
                self._constant(name, symbols.rules[name])
            elif name in self.amounts:
                renamed[name] = symbols.fresh(f"{name}_amount")
                self._constant(name, over(Name(renamed[name]), symbols.volume(name)))
                if name not in self.states:
                    self._constant(renamed[name], self.amounts[name])
            elif name in self.events.set_by and (series := self.events.series(name)):
                self.tables["parameters"][name] = series
            elif name in self.events.set_by:
                self._constant(name, self.events.course(name))
            elif name not in self.states and value:
                self._constant(name, symbols.at_start(value))
        return renamed

    def _dynamics(self, renamed: dict[str, str]) -> None:
        symbols = self.symbols
        self.tables["flows"], further = self.reactions.flows(renamed)
        starts = {name: symbols.at_start(value) for name in self.states if (value := symbols.start[name])}
        starts |= {name: symbols.first_value(name) for name in self.states if name in symbols.first_values}
        for name in self.states:
            state = renamed.get(name, name)
            if name in symbols.rates or state in further:
                self.tables["equations"][state] = entry(symbols.rates.get(name) or sum_of(further[state]))
            if name in starts:
                self.tables["initial"][state] = entry(self.amounts.get(name, starts[name]))

    def _missing(self) -> list[str]:
        symbols, tables = self.symbols, self.tables
        flows = [flow.get("rate", flow.get("amount")) for flow in tables["flows"].values()]
        texts = [*flows, *(one for key in ("definitions", "equations", "initial") for one in tables[key].values())]
        used = {name for text in texts if isinstance(text, str) for name in NAME.findall(text)}
        unset = [name for name, value in symbols.start.items() if not value and name not in symbols.rules]
        constants = [symbols.first_values.get(name, "") if name in symbols.changing else name for name in unset]
        return [f"model.parameters.{name}" for name in constants if name in used] + [
            f"model.initial.{name}" for name in unset if name in self.states and name not in symbols.first_values
        ]

    def translation(self, model: Any) -> Translation:
        symbols = self.symbols
        if not self.states:
            raise InputError("", "The model has no reaction or rate rule that changes anything. Give one that has.")
        self._dynamics(self._quantities())
        for name, value in symbols.extra.items():
            self._constant(name, value)
        if symbols.formulas.delays and any("t" in names_in(value or ONE) for value in symbols.start.values()):
            refuse("The model", "has a delay and an initial assignment that depends on time", "Use [model.history].")
        names = {symbols.names[one.getId()]: " ".join(one.getName().split()) for one in symbols.species.values()}
        known = {name for table in self.tables.values() for name in table}
        self.tables["labels"] = {name: text for name, text in names.items() if text not in ("", name) and name in known}
        unchecked = ["The file's constraints are not checked."] * bool(model.getNumConstraints())
        return {
            "title": " ".join((model.getName() or model.getId()).split()),
            "model": {key: table for key, table in self.tables.items() if table},
            "missing": self._missing(),
            "first_values": {name: own for name, own in symbols.first_values.items() if name in self.states},
            "events": {name: self.events.names_of(name) for name in self.events.set_by},
            "notes": _time_unit(model) + symbols.notes + unchecked,
        }


def translated(content: bytes) -> Translation:
    document = read_document(content)
    try:
        return _Translator(document.getModel()).translation(document.getModel())
    except RecursionError:
        raise InputError(
            "", "The model's formulas, rules or events depend on each other too deeply. Shorten the chain."
        ) from None
