"""Reactions as flows. What a flow cannot carry, such as a second product, joins that species' equation."""

import math
from functools import partial
from typing import Any

from fracocp.dynamics.expressions import Name, Node, Number

from .arithmetic import ONE, ZERO, Part, entry, factors, over, plus, sum_of, times
from .document import refuse
from .symbols import Symbols, references


class Reactions:
    """`changes` has for each reaction the net stoichiometry of the species that it changes."""

    def __init__(self, model: Any, symbols: Symbols) -> None:
        self._model, self._symbols, self._laws = model, symbols, dict[str, Node]()
        self._reactions = {one.getId(): one for one in model.getListOfReactions()}
        symbols.formulas.laws = {name: partial(self._law, name) for name in self._reactions}
        self.changes: dict[str, dict[str, Node]] = {}

    def _law(self, name: str) -> Node:
        if name not in self._laws:
            what, law = f'The reaction "{name}"', self._reactions[name].getKineticLaw()
            if law is None:
                refuse(what, "has no kinetic law")
            if law.isSetTimeUnits() or law.isSetSubstanceUnits():
                refuse(what, "has units of its own, which fracocp does not convert", "Export the model as level 3.")
            local: dict[str, Node] = {}
            for one in map(law.getParameter, range(law.getNumParameters())):
                if not one.isSetValue() or not math.isfinite(one.getValue()):
                    refuse(what, f'gives no value for its parameter "{one.getId()}"')
                local[one.getId()] = self._symbols.constant(f"{name}_{one.getId()}", Number(one.getValue()))
            self._laws[name] = self._symbols.formulas.tree(law.getMath(), what, local)
        return self._laws[name]

    def _stoichiometry(self, reference: Any, what: str) -> Node:
        if reference.isSetStoichiometryMath():
            return self._symbols.formulas.tree(reference.getStoichiometryMath().getMath(), what)
        name = reference.getId() if reference.getLevel() > 2 else ""
        if name and (self._model.getInitialAssignment(name) or not reference.getConstant()):
            return Name(self._symbols.names[name])
        if not math.isfinite(reference.getStoichiometry()):
            refuse(what, f'gives no stoichiometry for "{reference.getSpecies()}"')
        return Number(reference.getStoichiometry())

    def read(self) -> None:
        symbols = self._symbols
        for name, reaction in self._reactions.items():
            what, net = f'The reaction "{name}"', dict[str, Node]()
            if reaction.isSetFast() and reaction.getFast():
                refuse(what, "is marked as fast, which makes it an algebraic equation", "Give it a large rate.")
            for sign, reference in references(reaction):
                species = symbols.quantity(reference.getSpecies(), what)
                if species not in symbols.species:
                    refuse(what, f'changes "{species}", which is no species')
                if symbols.species[species].getBoundaryCondition():
                    continue
                if symbols.species[species].getConstant() or species in symbols.rules or species in symbols.rates:
                    refuse(
                        what, f'changes "{species}", which is constant or set by a rule', "Make it a boundary species."
                    )
                net[species] = plus(net.get(species, ZERO), sum_of([(sign, self._stoichiometry(reference, what))]))
            self.changes[name] = {species: count for species, count in net.items() if count != ZERO}
            symbols.add_changing(self.changes[name])

    def _conversion(self, species: str) -> Node:
        name = self._symbols.species[species].getConversionFactor() or self._model.getConversionFactor()
        return Name(self._symbols.quantity(name, f'The species "{species}"')) if name else ONE

    def flows(self, amounts: dict[str, str]) -> tuple[dict[str, dict[str, Any]], dict[str, list[Part]]]:
        """The flows, and further terms by state. `amounts` names the states that are amounts in place of a species."""
        flows: dict[str, dict[str, Any]] = {}
        further: dict[str, list[Part]] = {}
        for name, net in self.changes.items():
            sizes: dict[str, Part] = {}
            for species, count in net.items():
                sign = "-" if isinstance(count, Number) and count.value < 0 else "+"
                size = times(sum_of([(sign, count)]), self._conversion(species), self._law(name))
                volume = ONE if species in amounts else self._symbols.volume(species)
                sizes[amounts.get(species, species)] = sign, over(size, volume)
            if not sizes:
                continue
            ends, flow = _ends(sizes), self._symbols.names[name]
            size = sizes[next(iter(ends.values()))][1]
            head = Name(ends.get("from", ""))
            by_head = ("*", head) in factors(size)
            flows[flow] = ends | ({"rate": entry(over(size, head))} if by_head else {"amount": entry(size)})
            for state, (sign, own) in sizes.items():
                if state not in ends.values():
                    further.setdefault(state, []).append((sign, Name(flow) if own == size else own))
        return flows, further


def _ends(sizes: dict[str, Part]) -> dict[str, str]:
    """A reactant and a product that change by the same amount if there are such, and else one of them."""
    sources, targets = ([state for state, (own, _) in sizes.items() if own == sign] for sign in "-+")
    pairs = ({"from": a, "to": b} for a in sources for b in targets if sizes[a][1] == sizes[b][1])
    return next(pairs, {"from": sources[0]} if sources else {"to": targets[0]})
