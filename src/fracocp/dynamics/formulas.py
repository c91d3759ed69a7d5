"""Expressions as SymPy formulas, for printing. Every name is the user's own symbol, even S, N, E or gamma."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from fracocp.dynamics.expressions import Algebra, Expression, evaluate
from fracocp.dynamics.models import Model

_ALIKE = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh erf sign floor gamma"

SYMPY: Algebra = {name: getattr(sp, name) for name in _ALIKE.split()} | {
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


@dataclass(frozen=True)
class Formulas:
    """A model's names as symbols, with its definitions written out."""

    model: Model
    scope: Mapping[str, Any]

    @classmethod
    def of(cls, model: Model, definitions: Mapping[str, Expression] | None = None) -> "Formulas":
        scope = {name: symbol(name) for name in model.compiled.names} | (
            {} if "pi" in model.parameters else {"pi": sp.pi}
        )
        for name, definition in (model.compiled.definitions if definitions is None else definitions).items():
            scope[name] = evaluate(definition.tree, scope, SYMPY)
        return cls(model, scope)

    def __call__(self, expression: Expression | None) -> Any:
        return sp.Integer(0) if expression is None else evaluate(expression.tree, self.scope, SYMPY)


def as_text(formula: Any) -> str:
    """In the expression language."""
    text = sp.sstr(formula, full_prec=False).replace("**", "^")
    for theirs, ours in (("Abs(", "abs("), ("Min(", "min("), ("Max(", "max("), ("ceiling(", "ceil(")):
        text = text.replace(theirs, ours)
    return str(text)


def as_latex(formula: Any) -> str:
    return str(sp.latex(formula))
