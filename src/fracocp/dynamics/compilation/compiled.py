"""A model as the numerical code reads it: parsed expressions, and arrays with one entry a state."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import NUMPY, Expression, evaluate, parse, reached, topologically_sorted
from fracocp.dynamics.rules import Memory, shared_memory
from fracocp.dynamics.validation import InputError, finite, one_of, suggestion


class CompiledModel:
    """What simulation, analysis and the solvers know of a model. Making one checks every expression.

    `rates` and `initial` have an expression for each state, and `start` the initial values as numbers. `definitions`
    come each after those that it uses. `names` has every name that an expression may use, as an ordered set.
    """

    def __init__(
        self,
        orders: FloatArray,
        parameters: Mapping[str, float],
        controls: Iterable[str],
        *,
        equations: Mapping[str, str | float],
        initial: Mapping[str, str | float],
        definitions: Mapping[str, str | float],
        noise: Mapping[str, Any],
        new_infections: Mapping[str, str | float],
    ) -> None:
        self.states, self.orders = tuple(equations), orders
        self.constants = {"pi": math.pi, **({} if np.ptp(orders) else {"order": float(orders[0])}), **parameters}
        self.variables = {*self.states, *controls, "t"}
        self.names = dict.fromkeys([*self.states, *self.constants, *controls, *definitions, "t"])
        self.stars = {f"{name}_star" for name in self.states} - self.names.keys()
        self.rates = list(self._table("equations", equations).values())
        self.initial = list(self._table("initial", {name: initial[name] for name in self.states}).values())
        self.definitions = topologically_sorted(self._table("definitions", definitions))
        self.start = np.array([self.constant(expression) for expression in self.initial])
        self.noise = self._noise_sources(noise)
        self.new_infections = self._table("new_infections", new_infections)
        self.history: tuple[Memory, FloatArray] | None = None
        """The memory's terms at t = 0, if the model goes on from an earlier trajectory."""

    def _table(self, table: str, texts: Mapping[str, str | float]) -> dict[str, Expression]:
        return {name: self.parse(text, f"model.{table}.{name}") for name, text in texts.items()}

    def _noise_sources(self, noise: Mapping[str, Any]) -> dict[tuple[bool, str], dict[str, Expression]]:
        """By source (whether it is shared, and its name), what multiplies it in each state that it drives."""
        sources: dict[tuple[bool, str], dict[str, Expression]] = {}
        for name, given in noise.items():
            order = self.orders[self.states.index(one_of("model.noise", name, self.states, "a state"))]
            if order <= 0.5:
                raise InputError(
                    f"model.noise.{name}",
                    f"needs an order above 1/2, not {order:g}: at 1/2 or below the kernel is not square-integrable, "
                    "so white noise gives an infinite variance. Raise the order, or remove the noise.",
                )
            shared = isinstance(given, Mapping)
            for source, text in given.items() if isinstance(given, Mapping) else [(name, given)]:
                entry = f"model.noise.{name}.{source}" if shared else f"model.noise.{name}"
                sources.setdefault((shared, source), {})[name] = self.checked(parse(text, entry), self.stars)
        return sources

    def checked(self, expression: Expression, also: Collection[str] = ()) -> Expression:
        for name in expression.names:
            if name not in self.names and name not in also:
                raise InputError(expression.entry, f'uses "{name}", which is not defined. {self._meant(name)}')
        return expression

    def _meant(self, name: str) -> str:
        """A guess at what an unknown name stands for."""
        if name == "order":
            return "The orders differ, so use a parameter."
        advice = suggestion(name, self.names)
        if name == "e":
            return f'For the exponential write "exp(...)". {advice}'
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in self.names and name[cut:] in self.names:
                return f'For a product write "{name[:cut]}*{name[cut:]}". {advice}'
        return advice

    def parse(self, text: object, entry: str) -> Expression:
        """Parse an expression in this model's names."""
        return self.checked(parse(text, entry))

    def varying(self, expression: Expression) -> list[str]:
        """The states, controls and time on which an expression depends, through any definitions."""
        names = reached(expression.names, self.definitions)
        return [name for name in names if name in self.variables]

    def constant(self, expression: Expression) -> float:
        """The value of an expression of parameters."""
        if varying := self.varying(expression):
            raise InputError(expression.entry, f'depends on "{varying[0]}". Use only numbers and parameters here.')
        values: dict[str, Any] = {name: np.float64(value) for name, value in self.constants.items()}
        needed = reached(expression.names, self.definitions)
        with np.errstate(all="ignore"):
            for name, definition in self.definitions.items():
                if name in needed:
                    values[name] = evaluate(definition.tree, values, NUMPY)
            return finite(expression.entry, float(evaluate(expression.tree, values, NUMPY)))

    @property
    def expressions(self) -> list[Expression]:
        noises = [part for source in self.noise.values() for part in source.values()]
        return [*self.rates, *self.definitions.values(), *self.initial, *noises]

    def memory_at_start(self, horizon: float) -> tuple[Memory, FloatArray]:
        memory = shared_memory(tuple(self.orders.tolist()), float(horizon))
        return self.history or (memory, memory.start(self.start))
