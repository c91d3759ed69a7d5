"""The values of a model's names at some point, each worked out when it is first asked for."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from fracocp.dynamics.expressions import Algebra, ArrayCall, Constant, Expression, evaluate


class Layout(Protocol):
    """Where a model's states lie in their vector, and its constants."""

    @property
    def constants(self) -> Mapping[str, Any]: ...

    @property
    def positions(self) -> Mapping[str, int | slice]: ...


class Scope(dict[str, Any]):
    """`states` and `inputs` are vectors in the algebra's form, and `columns` says where each input lies.

    `derived` has functions of the scope, for names that no expression defines. `lagged` gives the value of a lag.
    """

    def __init__(
        self,
        model: Layout,
        definitions: Mapping[str, Expression],
        algebra: Algebra,
        states: Any = None,
        inputs: Any = None,
        columns: Mapping[str, int | slice] | None = None,
    ) -> None:
        self.constants, self.definitions, self.algebra = model.constants, definitions, algebra
        self.states, self._sources = states, ((model.positions, states), (columns or {}, inputs))
        self.derived: Mapping[str, Callable[[Scope], Any]] = {}
        self.lagged: Callable[[ArrayCall], Any] | None = None
        self.memo: dict[int, Any] = {}

    def __call__(self, expression: Expression) -> Any:
        return evaluate(expression.tree, self, self.algebra)

    def vector(self, expressions: Iterable[Expression]) -> Any:
        """The values of all their groups, one after another."""
        parts = [self(one) if one.over else self.algebra["repeat"](1, self(one)) for one in expressions]
        return self.algebra["join"](None, *parts)

    def _is_defined(self, name: str) -> bool:
        return name in self.definitions and not any(name in places for places, _ in self._sources)

    def _given(self, name: str) -> Any:
        for places, vector in self._sources:
            if name in places:
                at = places[name]
                gathered = isinstance(at, slice)
                return self.algebra["gather"](Constant(at), vector) if gathered else self.algebra["element"](at, vector)
        if name not in self.constants:
            return self.derived[name](self)
        value = self.constants[name]
        return self.algebra["table"](Constant(value)) if np.ndim(value) else self.algebra["number"](value)

    def __missing__(self, name: str) -> Any:
        if not self._is_defined(name):
            self[name] = self._given(name)
        waiting = [name]  # and not recursion, since definitions may form a long chain
        while waiting:
            if waiting[-1] in self:
                waiting.pop()
                continue
            definition = self.definitions[waiting[-1]]
            if needed := [used for used in definition.names if used not in self and self._is_defined(used)]:
                waiting += needed
            else:
                self[waiting.pop()] = self(definition)
        return self[name]
