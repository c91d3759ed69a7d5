"""Evaluating an expression tree, over numbers or over CasADi's symbols."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from .trees import ArrayCall, Call, Constant, Name, Node, Number
from .vectors import ON_ARRAYS, ON_OBJECTS, ON_SYMBOLS

Algebra = Mapping[str, Callable[..., Any]]
"""What each function means for one kind of value; "number" turns a float into that kind."""

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def evaluate(node: Node, values: Mapping[str, Any], algebra: Algebra) -> Any:
    if isinstance(node, Number):
        return algebra["number"](node.value)
    if isinstance(node, Name):
        return values[node.name]
    if isinstance(node, ArrayCall):
        return (_lagged if node.function == "lag" else _over_strata)(node, values, algebra)
    arguments = [evaluate(argument, values, algebra) for argument in node.arguments]
    if isinstance(node, Call):
        function = algebra[node.function]
        return reduce(function, arguments) if len(arguments) > 1 else function(arguments[0])
    result = -arguments[0] if node.operators[0] == "-" else arguments[0]
    for sign, argument in zip(node.operators[1:], arguments[1:], strict=True):
        result = _OPERATORS[sign](result, argument)
    return result


def _lagged(node: ArrayCall, values: Mapping[str, Any], algebra: Algebra) -> Any:
    """Where `values` has no function `lagged`, or that gives None, it is the present value, as at an equilibrium."""
    found = lagged(node) if (lagged := getattr(values, "lagged", None)) else None
    return evaluate(node.arguments[0], values, algebra) if found is None else found


def _over_strata(node: ArrayCall, values: Mapping[str, Any], algebra: Algebra) -> Any:
    """Where `values` has a `memo`, a sum or a mixing is worked out once for all the groups that use it."""
    memo = getattr(values, "memo", {}) if node.function in ("linear", "product") else {}
    if id(node) not in memo:
        arguments = [evaluate(argument, values, algebra) for argument in node.arguments]
        memo[id(node)] = node, algebra[node.function](node.detail, *arguments)
    return memo[id(node)][1]


def with_vectors(algebra: Algebra) -> Algebra:
    """An algebra of single symbols, such as Pyomo's or SymPy's, extended to NumPy arrays of them."""

    def lifted(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *x: np.frompyfunc(function, len(x), 1)(*x) if isinstance(x[0], np.ndarray) else function(*x)

    def table(numbers: Constant) -> Any:
        return ON_OBJECTS["stack"](None, *map(algebra["number"], numbers.values.tolist()))

    return {name: lifted(function) for name, function in algebra.items()} | ON_OBJECTS | {"table": table}


_ALIKE = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor", "ceil"]

NUMPY: Algebra = {name: getattr(np, name) for name in _ALIKE} | {
    **ON_ARRAYS,
    "number": np.float64,
    "pow": np.power,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": special.erf,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "mod": lambda a, b: a - b * np.floor(a / b),
    "step": lambda x: np.heaviside(x, 1.0),
    "gamma": special.gamma,
}


def _unless_undefined(result: ca.SX, a: ca.SX, b: ca.SX) -> ca.SX:
    """C's fmin and its comparisons swallow a NaN; dividing by zero there keeps the fault visible."""
    return result / ca.logic_or(a <= b, a > b)


def shifted_stirling(x: Any, algebra: Algebra) -> Any:
    """The gamma function in elementary operations: Stirling's series at x + 20, good to 1e-13 above x = -5."""
    z = x + 20
    series = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / (1188 * z * z)) / (z * z)) / (z * z)) / (z * z)) / z
    logarithm = (z - 0.5) * algebra["log"](z) - z + math.log(2 * math.pi) / 2 + series
    return algebra["exp"](logarithm) / math.prod(x + k for k in range(20))


CASADI: Algebra = {name: getattr(ca, name) for name in [*_ALIKE, "asin", "acos", "atan", "erf"]} | {
    **ON_SYMBOLS,
    "number": ca.SX,
    "pow": operator.pow,
    "abs": ca.fabs,
    "min": lambda a, b: _unless_undefined(ca.fmin(a, b), a, b),
    "max": lambda a, b: _unless_undefined(ca.fmax(a, b), a, b),
    "mod": lambda a, b: a - b * ca.floor(a / b),
    "step": lambda x: _unless_undefined(x >= 0, x, ca.SX(0)),
    "gamma": lambda x: ca.SX(special.gamma(ca.evalf(x).full())) if x.is_constant() else shifted_stirling(x, CASADI),
}
