"""SBML's formulas as expression trees. A condition becomes an expression that is 1 where it holds and else 0."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice, pairwise
from typing import Any

from fracocp.dynamics.expressions import Name, Node, Number, walk

from .arithmetic import ONE, TIME, ZERO, above, at_least, call, minus, negation, only_where, plus, product_of, times
from .document import libsbml, refuse

MAX_NODES = 20_000
"""In one formula, once the calls of function definitions are written out."""


def _quotient(a: Node, b: Node) -> Node:
    return product_of([("*", a), ("/", b)])


def _power(a: Node, b: Node) -> Node:
    return call("pow", a, b)


def _root(degree: Node, x: Node) -> Node:
    return call("sqrt", x) if degree == Number(2.0) else _power(x, _quotient(ONE, degree))


def _truncated(a: Node, b: Node) -> Node:
    return times(call("sign", _quotient(a, b)), call("floor", call("abs", _quotient(a, b))))


def _area(x: Node, sign: float) -> Node:
    return call("log", plus(x, call("sqrt", plus(times(x, x), Number(sign)))))


def _implication(a: Node, b: Node) -> Node:
    return negation(times(a, negation(b)))


def _odd(*conditions: Node) -> Node:
    found: Node = ZERO
    for one in conditions:
        found = plus(times(found, negation(one)), times(one, negation(found)))
    return found


def _folded(function: str) -> Callable[..., Node]:
    return lambda first, *rest: call(function, first, *rest) if rest else first


_FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name.upper(): partial(call, name) for name in ("abs", "exp", "floor", "sin", "cos", "tan")},
    **{name.upper(): partial(call, name) for name in ("sinh", "cosh", "tanh")},
    **{f"ARC{name.upper()}": partial(call, f"a{name}") for name in ("sin", "cos", "tan")},
    "PLUS": plus,
    "TIMES": times,
    "MINUS": lambda a, b=None: minus(ZERO, a) if b is None else minus(a, b),
    "DIVIDE": _quotient,
    "POWER": _power,
    "ROOT": _root,
    "CEILING": partial(call, "ceil"),
    "LN": partial(call, "log"),
    "LOG": lambda base, x: call("log10", x) if base == Number(10.0) else _quotient(call("log", x), call("log", base)),
    "FACTORIAL": lambda x: call("gamma", plus(x, ONE)),
    "QUOTIENT": _truncated,
    "REM": lambda a, b: minus(a, times(b, _truncated(a, b))),
    "MIN": _folded("min"),
    "MAX": _folded("max"),
    "DELAY": partial(call, "lag"),
    "ARCSINH": lambda x: times(call("sign", x), _area(call("abs", x), 1.0)),
    "ARCCOSH": lambda x: _area(x, -1.0),
    "ARCTANH": lambda x: times(Number(0.5), call("log", _quotient(plus(ONE, x), minus(ONE, x)))),
}


def _reciprocals(name: str, of: str) -> dict[str, Callable[..., Node]]:
    return {
        name: lambda x: _quotient(ONE, _FUNCTIONS[of](x)),
        f"ARC{name}": lambda x: _FUNCTIONS[f"ARC{of}"](_quotient(ONE, x)),
    }


for _pair in {"SEC": "COS", "CSC": "SIN", "COT": "TAN", "SECH": "COSH", "CSCH": "SINH", "COTH": "TANH"}.items():
    _FUNCTIONS |= _reciprocals(*_pair)

_RELATIONS: dict[str, Callable[[Node, Node], Node]] = {
    "GEQ": at_least,
    "GT": above,
    "LEQ": lambda a, b: at_least(b, a),
    "LT": lambda a, b: above(b, a),
    "EQ": lambda a, b: times(at_least(a, b), at_least(b, a)),
    "NEQ": lambda a, b: negation(times(at_least(a, b), at_least(b, a))),
}
_LOGIC: dict[str, Callable[..., Node]] = {
    "AND": times,
    "OR": lambda *parts: negation(times(*map(negation, parts))),
    "NOT": negation,
    "XOR": _odd,
    "IMPLIES": _implication,
}
_CONSTANTS = {"E": math.e, "PI": math.pi, "TRUE": 1.0, "FALSE": 0.0, "AVOGADRO": 6.02214179e23}


class Formulas:
    """`names` has the scenario's name for each of the model's ids, and `laws` the reactions' kinetic laws."""

    def __init__(self, model: Any, names: Mapping[str, str]) -> None:
        library = libsbml()
        self._kinds = {getattr(library, key): key.rpartition("_")[2] for key in dir(library) if key.startswith("AST_")}
        self._kinds[library.AST_FUNCTION_RATE_OF] = "rateOf"
        self._functions = {one.getId(): one for one in model.getListOfFunctionDefinitions()}
        self._names, self._calling, self._visits = names, list[str](), 0
        self.laws: dict[str, Callable[[], Node]] = {}
        self.delays = False

    def tree(self, formula: Any, what: str, local: Mapping[str, Node] | None = None, condition: bool = False) -> Node:
        if formula is None:
            refuse(what, "has no formula")
        self._visits *= bool(self._calling)
        return (self._condition if condition else self._value)(formula, what, local or {})

    def _condition(self, node: Any, what: str, local: Mapping[str, Node]) -> Node:
        """Any number but 0 counts as true."""
        value = self._value(node, what, local)
        return value if node.isBoolean() else _RELATIONS["NEQ"](value, ZERO)

    def _value(self, node: Any, what: str, local: Mapping[str, Node]) -> Node:
        self._visits += 1
        found = self._operation(node, what, local) if self._visits <= 10 * MAX_NODES else None
        if found is None or (node.getNumChildren() and next(islice(walk(found), MAX_NODES, None), None)):
            refuse(what, f"has more than {MAX_NODES:,} terms once it is written out", "Shorten it.")
        return found

    def _operation(self, node: Any, what: str, local: Mapping[str, Node]) -> Node:
        kind, children = self._kinds.get(node.getType(), ""), _operands(node)
        if node.isNumber() or kind in _CONSTANTS:
            if not math.isfinite(value := node.getValue() if node.isNumber() else _CONSTANTS[kind]):
                refuse(what, f"uses the number {value}", "Give a finite one.")
            return Number(float(f"{node.getMantissa()!r}e{node.getExponent()}") if _scientific(node) else value)
        if kind in ("TIME", "NAME"):
            return TIME if kind == "TIME" else self._named(node.getName(), what, local)
        if kind == "PIECEWISE":
            return self._piecewise(children, what, local)
        parts = [(self._condition if kind in _LOGIC else self._value)(child, what, local) for child in children]
        if kind == "FUNCTION":
            return self._called(node.getName(), parts, what)
        if kind in _RELATIONS:
            return times(*(_RELATIONS[kind](a, b) for a, b in pairwise(parts)))
        self.delays |= kind == "DELAY"
        try:
            return (_FUNCTIONS | _LOGIC)[kind](*parts)
        except (KeyError, TypeError):
            refuse(what, f'uses "{node.getName() or kind.lower()}" in a way that fracocp cannot evaluate')

    def _within(self, name: str, what: str, work: Callable[[], Node]) -> Node:
        if name in self._calling:
            refuse(what, f'uses "{name}", which is defined by itself')
        self._calling.append(name)
        found = work()
        self._calling.pop()
        return found

    def _named(self, name: str, what: str, local: Mapping[str, Node]) -> Node:
        if name in local:
            return local[name]
        if name in self.laws:
            return self._within(name, what, self.laws[name])
        if name not in self._names:
            refuse(what, f'uses "{name}", which the file does not define')
        return Name(self._names[name])

    def _called(self, name: str, arguments: list[Node], what: str) -> Node:
        function = self._functions.get(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(arguments):
            refuse(what, f'calls "{name}", which the file does not define with {len(arguments)} arguments')
        # COPASI writes random numbers and slopes as functions whose bodies are only stand-ins.
        if any(word in function.getAnnotationString() for word in ("annotations/distribution", "annotations/symbols")):
            refuse(what, f'calls "{name}", which stands for a random number or a derivative')
        bound = {function.getArgument(k).getName(): one for k, one in enumerate(arguments)}
        return self._within(name, what, lambda: self._value(function.getBody(), what, bound))

    def _piecewise(self, children: list[Any], what: str, local: Mapping[str, Node]) -> Node:
        """The first piece whose condition holds. Without "otherwise", SBML leaves the rest open, and it is 0 here."""
        pieces, left = [], list[Node]()
        for k in range(0, len(children), 2):
            holds = self._condition(children[k + 1], what, local) if k + 1 < len(children) else ONE
            pieces.append(only_where(times(*left, holds), self._value(children[k], what, local)))
            left.append(negation(holds))
        return plus(*pieces)


def _scientific(node: Any) -> bool:
    """libSBML multiplies mantissa and power, which can miss the nearest float."""
    return bool(node.getType() == libsbml().AST_REAL_E and "e" not in repr(node.getMantissa()))


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left, deeper than Python may recurse."""
    library, later = libsbml(), list[Any]()
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if node.getType() not in (library.AST_PLUS, library.AST_TIMES) or not children:
            return children + later[::-1]
        if children[0].getType() != node.getType():
            return children + later[::-1]
        node = children[0]
        later += children[:0:-1]
