"""A model as the numerical code reads it: expanded over its strata, with its flows added to its equations."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import (
    Chain,
    Constant,
    Expression,
    Name,
    is_lag,
    lags_in,
    split_key,
    topologically_sorted,
    walk,
)
from fracocp.dynamics.kernels import KERNELS
from fracocp.dynamics.strata import Strata, Table
from fracocp.dynamics.validation import InputError, one_of

from .controls import Control, checked_control, resting_value
from .entries import ModelEntries, checked_order, compartments, state_axes
from .flows import FlowEnd, placed
from .history import Earlier
from .namespace import EFFECTIVE, Namespace
from .parameters import broadest_first
from .scope import Scope
from .series import Series


class NoiseSource(NamedTuple):
    """`size` white noises. A loading is a compartment, what multiplies the noise there, and each group's noise."""

    size: int
    loadings: list[tuple[str, Expression, IntArray]]


class CompiledModel(Namespace):
    """What simulation, analysis and the solvers know of a model. Making one checks every expression.

    `states`, `infected`, `controls`, `orders` and `start` have an entry for each group. `rates` and `initial` have an
    expression for each of the `compartments`, and a rate is the compartment's `equations` plus its `flows`.
    """

    def __init__(self, model: ModelEntries) -> None:
        self.compartments = tuple(compartments(model))
        self.inputs = tuple(name for name in model.controls if not split_key(name)[1])
        """The controls before any is split."""
        orders = set(model.order.values()) if isinstance(model.order, Mapping) else {model.order}
        own = {"pi": math.pi} | ({"order": min(orders)} if len(orders) == 1 else {})
        names = [*self.compartments, *own, *model.parameters, *self.inputs, *model.definitions, *model.flows, "t"]
        super().__init__(Strata(model.strata), model.start, names)
        self.constants |= own
        self.time_scale, self.parameters = model.time_scale, model.parameters
        self._add_states(model)
        self._add_parameters(model)
        for name in self.inputs:
            self.add_variable(name, tuple(sorted(self.strata.axes(name, model.controls[name].over))))
        self._add_definitions(model)
        self.controls = self._controls(model)
        self.equations = {k: self.over_groups(k, v, f"model.equations.{k}") for k, v in model.equations.items()}
        self.rates = [self.rate_of(name, self.flows) for name in self.compartments]
        self.initial = self._by_compartment(model.initial, "model.initial.{}")
        self.start = np.concatenate([self.values(part) for part in self.initial])
        order = model.order if isinstance(model.order, Mapping) else dict.fromkeys(self.compartments, model.order)
        self.orders = np.concatenate([self.values(part) for part in self._by_compartment(order, "model.order.{}")])
        if not self.orders.min() > 0:
            raise InputError(
                "model.order", f"has none for {self.states[self.orders.argmin()]}. Give one for every group."
            )
        self.kernel_name, self.kernel = model.kernel, KERNELS[model.kernel]
        given = {name: flow.order for name, flow in model.flows.items() if flow.order is not None}
        self.written_orders = {name: self.parse(one, f"model.flows.{name}.order") for name, one in given.items()}
        self.flow_orders = self._flow_orders()
        """Of the flows whose order is not that of their ends."""
        self.history = self._history(model)
        """Each compartment and each of the `inputs` before t = 0."""
        self.lags = lags_in(self.rates, self.definitions)
        """Those in the rates, each with its entry."""
        self.stars = {f"{name}_star": name for name in self.compartments if f"{name}_star" not in self.names}
        self.over |= {star: self.over[name] for star, name in self.stars.items() if name in self.over}
        self.noise = self._noise_sources(model)
        self.new_infections = {
            name: self.over_groups(name, text, f"model.new_infections.{name}")
            for name, text in model.new_infections.items()
        }
        if self.noise and self.other_memory:
            raise InputError("model.noise", f"cannot go with {self.other_memory}: {self._why_no_noise()} Remove one.")
        self.earlier: Earlier | None = None
        """The course before t = 0, if the model goes on from one."""
        self.clock = 0.0
        """What expressions and series then take for the time at t = 0."""

    def _add_states(self, model: ModelEntries) -> None:
        states: list[str] = []
        for name in self.compartments:
            groups = self.add_variable(name, state_axes(model, name, self.strata))
            self.positions[name] = slice(len(states), len(states) + len(groups))
            states += groups
        self.spans: dict[str, Any] = dict(self.positions)
        """Where each compartment lies among the states."""
        self.states = tuple(states)
        self.positions |= {name: k for k, name in enumerate(states)}
        self.infected_compartments = tuple(name for name in self.compartments if name in model.infected)
        self.infected = tuple(group for name in model.infected for group in self.members[name])

    def _add_parameters(self, model: ModelEntries) -> None:
        self.series = {name: value for name, value in model.parameters.items() if isinstance(value, Series)}
        for name, value in model.parameters.items():
            axes = self.strata.axes(name, getattr(value, "over", ()), 2)
            if name in self.series:
                self.add_variable(name, axes)
            elif isinstance(value, Table):
                self.constants[name] = value.values.ravel() if axes else float(value.values)
                self.over |= {name: axes} if axes else {}
            else:
                self.constants[name] = value

    def _add_definitions(self, model: ModelEntries) -> None:
        """A flow is a definition too. Each is resolved after those that it uses, whose strata are then known."""
        given = {name: (value, f"model.definitions.{name}") for name, value in model.definitions.items()}
        for name, flow in model.flows.items():
            kind = "amount" if flow.rate is None else "rate"
            given[name] = getattr(flow, kind), f"model.flows.{name}.{kind}"
        written = {k: (self.written if isinstance(v[0], str) else self.resolve)(*v) for k, v in given.items()}
        self.flows: list[FlowEnd] = []
        for name, part in topologically_sorted(written).items():
            found = self.broadcast(part) if isinstance(given[name][0], str) else part
            if name in model.flows:
                flow = model.flows[name]
                if flow.rate is not None:
                    found = self.broadcast.combined("**", found, self.resolve(flow.source, f"model.flows.{name}.from"))
                found, ends = placed(name, flow, found, self.broadcast)
                self.flows += ends
            self.definitions[name] = found
            self.over |= {name: found.over} if found.over else {}

    def _controls(self, model: ModelEntries) -> dict[str, Control]:
        """A key such as doses[old] changes, for those groups, the entries that it gives."""
        found: dict[str, dict[str, Any]] = {}
        for key in broadest_first(model.controls):
            name, entry, control = split_key(key)[0], f"model.controls.{key}", model.controls[key]
            groups = self.groups("model.controls", key, self.inputs, "a control")
            own: dict[str, Any] = {k: v for k in ("hold", "levels") if (v := getattr(control, k)) is not None}
            for side in ("lower", "upper"):
                bound = getattr(control, side)
                if not isinstance(bound, float) or bound != getattr(Control, side):
                    values = self.values(self.over_groups(name, bound, f"{entry}.{side}")).tolist()
                    own[side] = dict(zip(self.members[name], values, strict=True))
            for group in groups:
                found.setdefault(group, {}).update({k: v[group] if isinstance(v, dict) else v for k, v in own.items()})
        return {name: checked_control(f"model.controls.{name}", Control(**one)) for name, one in found.items()}

    def rate_of(self, name: str, flows: Iterable[FlowEnd], with_equation: bool = True) -> Expression:
        """A compartment's equation plus those of the `flows` that end there."""
        own = self.equations.get(name) if with_equation else None
        ends = [end for end in flows if end.compartment == name]
        if not ends:
            return own or self.over_groups(name, 0.0, f"model.equations.{name}")
        signs, terms = "+" * bool(own) + "".join(end.sign for end in ends), [end.amount for end in ends]
        tree = Chain(signs, (own.tree, *terms) if own else tuple(terms))
        return Expression(tree, own.entry if own else f"model.flows.{ends[0].flow}", self.over.get(name, ()))

    def _by_compartment(self, table: Mapping[str, Any], entry: str) -> list[Expression]:
        values: dict[str, dict[str, Any]] = {name: {} for name in self.compartments}
        for key, value in table.items():
            values[split_key(key)[0]][key] = value
        return [self.assembled(name, own, entry) for name, own in values.items()]

    def _flow_orders(self) -> dict[str, float]:
        orders = {name: checked_order(one.entry, self.constant(one)) for name, one in self.written_orders.items()}
        ends = (end for end in self.flows if end.flow in orders)
        apart = {end.flow for end in ends if (self.orders[self.spans[end.compartment]] != orders[end.flow]).any()}
        return {name: order for name, order in orders.items() if name in apart}

    def _history(self, model: ModelEntries) -> dict[str, Expression]:
        """By default a state has had its initial value, and a control the allowed value nearest zero."""
        found = dict(zip(self.compartments, self.initial, strict=True))
        for name in self.inputs:
            resting = [resting_value(self.controls[group]) for group in self.members[name]]
            found[name] = self.over_groups(name, self.table_of(name, resting), f"model.history.{name}")
        given: dict[str, dict[str, Any]] = {}
        for key, value in model.history.items():
            name = one_of("model.history", split_key(key)[0], found, "a state or a control")
            given.setdefault(name, {name: found[name]})[key] = value
        for name, values in given.items():
            found[name] = self.assembled(name, values, "model.history.{}")
            if varying := [used for used in self.varying(found[name]) if used != "t"]:
                raise InputError(
                    f"model.history.{name}", f'depends on "{varying[0]}". Use only t, numbers and parameters here.'
                )
        return found

    @property
    def jumps(self) -> bool:
        """Whether the kernel makes states jump with their rates."""
        return any(self.kernel(order).instant for order in {*self.orders.tolist(), *self.flow_orders.values()})

    @property
    def other_memory(self) -> str:
        """What makes the equations other than Caputo's, in words. Empty if nothing does."""
        if self.jumps:
            return f"the kernel {self.kernel_name}"
        return "a delay" if self.lags else "a flow with an order of its own" if self.flow_orders else ""

    @property
    def always_caputo(self) -> bool:
        """Whether there is no `other_memory` at any values of the parameters, be a delay now 0 or an order 1."""
        lags = any(is_lag(node) for part in self.expressions for node in walk(part.tree))
        return self.kernel_name == "caputo" and not self.written_orders and not lags

    def _why_no_noise(self) -> str:
        if self.jumps:
            return "it puts the rate itself into the state, and white noise has no value at an instant."
        return "paths are only drawn for Caputo equations in the present states."

    def _noise_sources(self, model: ModelEntries) -> list[NoiseSource]:
        """A state's own noise differs by group. So does a shared one named after a flow, or as in rain[town]."""
        sources: dict[tuple[bool, str], dict[str, dict[str, Any]]] = {}
        for key, given in model.noise.items():
            name = one_of("model.noise", split_key(key)[0], self.compartments, "a state")
            if (order := self.orders[self.spans[name]].min()) <= 0.5:
                raise InputError(
                    f"model.noise.{key}",
                    f"needs an order above 1/2, not {order:g}: at 1/2 or below the kernel is not square-integrable, "
                    "so white noise gives an infinite variance. Raise the order, or remove the noise.",
                )
            shared = isinstance(given, Mapping) and not {"over", "values"} <= given.keys()
            for source, text in given.items() if shared else [(name, given)]:
                sources.setdefault((shared, source), {}).setdefault(name, {})[key] = text
        found = []
        for (shared, source), states in sources.items():
            entry, loadings = f"model.noise.{{}}.{source}" if shared else "model.noise.{}", []
            own = self.over.get(source, ()) if not shared or source in model.flows else ()
            axes = own or tuple(sorted(self.strata.axes("model.noise", split_key(source)[1])))
            for name, texts in states.items():
                self.broadcast.fitted(
                    Expression(Name(source), entry.replace("{}", name), axes), self.over.get(name, ()), name
                )
                draws = self.strata.spread(axes, self.over.get(name, ())).values
                loadings.append((name, self.assembled(name, texts, entry, self.stars), draws))
            found.append(NoiseSource(self.strata.size(axes), loadings))
        return found

    @property
    def expressions(self) -> list[Expression]:
        noises = [part for source in self.noise for _, part, _ in source.loadings]
        definitions = [part for name, part in self.definitions.items() if name not in self.members]
        return [
            *self.rates,
            *definitions,
            *self.initial,
            *noises,
            *self.history.values(),
            *self.written_orders.values(),
        ]

    @property
    def used_by_rates(self) -> list[str]:
        return [name for rate in self.rates for name in rate.names]

    @property
    def derived(self) -> tuple[str, ...]:
        """The further names that outcomes and curves may use."""
        return (EFFECTIVE,) if self.infected and EFFECTIVE not in self.names else ()

    def rates_in(self, scope: Scope) -> Any:
        """The right-hand sides, as one vector."""
        rates, factors = scope.vector(self.rates), self.time_scale ** (1 - self.orders)
        return rates if self.time_scale == 1 else rates * scope.algebra["table"](Constant(factors))

    def control_groups(self, entry: str, key: str) -> list[str]:
        return [key] if key in self.controls else self.groups(entry, key, self.inputs, "a control")


def as_tables(model: CompiledModel, states: FloatArray) -> dict[str, float | Table]:
    """A vector of all the states, by compartment."""
    return {name: model.table_of(name, states[span]) for name, span in model.spans.items()}
