"""Expressions as SymPy formulas, for printing. Every name is the user's own symbol, even S, N, E or gamma."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from fracocp.dynamics.compilation import CompiledModel, Scope
from fracocp.dynamics.expressions import Algebra, Expression, with_vectors

_ALIKE = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh erf sign floor gamma"

_SCALARS: Algebra = {name: getattr(sp, name) for name in _ALIKE.split()} | {
    "number": lambda value: sp.Integer(int(value)) if value == int(value) and abs(value) < 1e15 else sp.Float(value),
    "pow": lambda base, power: base ** (sp.Float(power) if base.is_number and power.is_number else power),
    "log10": lambda x: sp.log(x, 10),
    "abs": sp.Abs,
    "ceil": sp.ceiling,
    "min": sp.Min,
    "max": sp.Max,
    "mod": operator.mod,
    "step": lambda x: sp.Heaviside(x, 1),
}


def symbol(name: str) -> Any:
    return sp.Symbol(name, real=True)


SYMPY = with_vectors(_SCALARS)


@dataclass(frozen=True)
class Formulas:
    """A model's names as symbols, with its definitions written out. A table's entries stay numbers."""

    scope: Scope

    @classmethod
    def of(cls, model: CompiledModel, definitions: Mapping[str, Expression] | None = None) -> "Formulas":
        scope = Scope(model, defined := model.definitions if definitions is None else definitions, SYMPY)
        states = SYMPY["stack"](None, *map(symbol, model.states))
        scope.update({name: states[span] for name, span in model.spans.items()})
        scope.update(
            {
                name: symbol(name)
                for name in (*model.names, *model.variables)
                if name not in defined and name not in model.over
            }
        )
        scope.update({} if "pi" in model.parameters else {"pi": sp.pi})
        return cls(scope)

    def __call__(self, expression: Expression | None) -> Any:
        return sp.Integer(0) if expression is None else self.scope(expression)


def as_text(formula: Any) -> str:
    """In the expression language."""
    text = sp.sstr(formula, full_prec=False).replace("**", "^")
    for theirs, ours in (("Abs(", "abs("), ("Min(", "min("), ("Max(", "max("), ("ceiling(", "ceil(")):
        text = text.replace(theirs, ours)
    return str(text)


def as_latex(formula: Any) -> str:
    return str(sp.latex(formula))
