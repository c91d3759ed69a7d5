"""The quantities of an SBML model: their names, the rules that set them, and their values at the start."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from fracocp.dynamics.expressions import Name, Node, Number, names_in

from .arithmetic import ONE, ZERO, over, replaced, times
from .document import refuse
from .mathml import Formulas

_RESERVED = ("t", "order")


def references(reaction: Any) -> list[tuple[str, Any]]:
    """Its reactants and products, each with the sign of its change."""
    return [("-", one) for one in reaction.getListOfReactants()] + [("+", one) for one in reaction.getListOfProducts()]


class Symbols:
    """Everything is keyed by the scenario's name, which is the SBML id unless that is reserved.

    `start` has each quantity's value at t = 0 as the file states it, `rules` the assignment rules and `rates` the rate
    rules. `changing` has the quantities that a reaction, a rate rule or an event changes. `extra` gathers the constants
    that the translation adds.
    """

    def __init__(self, model: Any) -> None:
        self.notes: list[str] = []
        self.extra: dict[str, Node] = {}
        self.first_values: dict[str, str] = {}
        """For a changing quantity whose value at the start is used, the constant that holds it."""
        reactions = list(model.getListOfReactions())
        numbered = [one for reaction in reactions for _, one in references(reaction) if one.isSetId()]
        self.elements = [*model.getListOfSpecies(), *model.getListOfCompartments(), *model.getListOfParameters()]
        ids = [one.getId() for one in (*self.elements, *numbered, *reactions)]
        for name in (name for name, count in Counter(ids).items() if count > 1):
            refuse(f'The id "{name}"', "is used twice")
        self._taken = {*ids, *_RESERVED}
        self.names = {name: self.fresh(f"{name}_") if name in _RESERVED else name for name in ids}
        self.notes += [
            f'"{k}" is called "{v}" here, since its name is reserved.' for k, v in self.names.items() if k != v
        ]
        self.formulas = Formulas(model, self.names)
        self.species = {self.names[one.getId()]: one for one in model.getListOfSpecies()}
        self.start: dict[str, Node | None] = {}
        self._read_values(model, numbered)
        self.rules: dict[str, Node] = {}
        self.rates: dict[str, Node] = {}
        self.changing: set[str] = set()
        self._open: list[str] = []
        self._varies: dict[str, set[str]] = {}

    def fresh(self, stem: str) -> str:
        while stem in self._taken:
            stem += "_"
        self._taken.add(stem)
        return stem

    def constant(self, stem: str, value: Node) -> Name:
        name = self.fresh(stem)
        self.extra[name] = value
        return Name(name)

    def quantity(self, identifier: str, what: str) -> str:
        if self.names.get(identifier) not in self.start:
            refuse(what, f'refers to "{identifier}", which is no species, parameter or compartment of the file')
        return self.names[identifier]

    def volume(self, name: str) -> Node:
        """What a species' amount is divided by where a formula names it."""
        species = self.species[name]
        return ONE if species.getHasOnlySubstanceUnits() else self._size(species)

    def _size(self, species: Any) -> Node:
        compartment = species.getModel().getCompartment(species.getCompartment())
        if compartment is None:
            refuse(f'The species "{species.getId()}"', "is in no compartment of the file")
        return ONE if compartment.getSpatialDimensionsAsDouble() == 0 else Name(self.names[compartment.getId()])

    def _read_values(self, model: Any, numbered: list[Any]) -> None:
        def number(given: bool, value: float) -> Node | None:
            return Number(value) if given and math.isfinite(value) else None

        for name, one in self.species.items():
            amount = number(one.isSetInitialAmount(), one.getInitialAmount())
            if density := number(one.isSetInitialConcentration(), one.getInitialConcentration()):
                amount = times(density, self._size(one))
            self.start[name] = amount and over(amount, self.volume(name))
        for one in model.getListOfCompartments():
            self.start[self.names[one.getId()]] = number(one.isSetSize(), one.getSize())
        for one in model.getListOfParameters():
            self.start[self.names[one.getId()]] = number(one.isSetValue(), one.getValue())
        for one in numbered:
            self.start[self.names[one.getId()]] = number(True, one.getStoichiometry())

    def read_rules(self, model: Any) -> None:
        for one in model.getListOfInitialAssignments():
            what = f'The initial assignment of "{one.getSymbol()}"'
            self.start[self.quantity(one.getSymbol(), what)] = self.formulas.tree(one.getMath(), what)
        for number, one in enumerate(model.getListOfRules(), 1):
            if one.isAlgebraic():
                refuse(
                    f"Rule {number} (line {one.getLine()})",
                    "is an algebraic rule, and fracocp solves no implicit equation",
                    "Write it as an assignment rule.",
                )
            what = f'The rule for "{one.getVariable()}"'
            name = self.quantity(one.getVariable(), what)
            if name in self.rules or name in self.rates:
                refuse(what, "is given twice")
            (self.rates if one.isRate() else self.rules)[name] = self.formulas.tree(one.getMath(), what)
        for name in (self.names[one.getId()] for one in model.getListOfCompartments()):
            if self.start[name] is None and name not in self.rules:
                self.start[name] = ONE
                self.notes.append(f'The compartment "{name}" has no size, and is given the size 1.')
        self.add_changing(self.rates)

    def add_changing(self, names: Iterable[str]) -> None:
        self.changing.update(names)
        self._varies.clear()

    def _entered(self, name: str) -> None:
        if name in self._open:
            refuse(f'The value of "{name}"', f"is defined by itself, through {', '.join(self._open)}")
        self._open.append(name)

    def varying(self, node: Node) -> set[str]:
        """The time and the changing quantities on which a formula depends, through any assignment rules."""
        found: set[str] = set()
        for name in names_in(node):
            if name in self.rules and name not in self._varies:
                self._entered(name)
                self._varies[name] = self.varying(self.rules[name])
                self._open.pop()
            found |= (
                self._varies[name] if name in self.rules else {name} if name == "t" or name in self.changing else set()
            )
        return found

    def written_out(self, node: Node) -> Node:
        """With each assignment rule that changes in time put in place of its name."""
        names = [name for name in names_in(node) if name in self.rules and self.varying(Name(name))]
        return replaced(node, {name: self.written_out(self.rules[name]) for name in names})

    def at_start(self, node: Node) -> Node:
        """A formula's value at t = 0, as an expression of constants."""
        names = [name for name in names_in(node) if self.varying(Name(name))]
        return replaced(node, {name: ZERO if name == "t" else self.first_value(name) for name in names})

    def first_value(self, name: str) -> Node:
        if name not in self.first_values:
            self._entered(name)
            value = self.rules.get(name) or self.start[name]
            value = value and self.at_start(value)
            self._open.pop()
            self.first_values[name] = self.fresh(f"{name}_0")
            self.extra |= {self.first_values[name]: value} if value else {}
        return Name(self.first_values[name])
