"""The expression language's grammar: text in, tree out. Nothing is ever run as Python."""

import math
import re
from functools import lru_cache
from typing import NamedTuple, NoReturn

from fracocp.dynamics.validation import InputError, finite, suggestion

from .trees import ArrayCall, Call, Chain, Expression, Name, Node, Number

MAX_LENGTH = 100_000
MAX_NESTING = 60

_UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh erf abs sign floor ceil step gamma"
FUNCTIONS = dict.fromkeys(_UNARY.split(), (1, 1)) | {
    "mod": (2, 2),
    "sum": (1, 20),
    "mix": (2, 2),
    "lag": (2, 2),
    "min": (2, 1000),
    "max": (2, 1000),
}
"""Each function's least and greatest number of arguments."""


def parse(text: object, entry: str) -> Expression:
    """Parse an expression. A plain number is one too."""
    if not isinstance(text, str):
        return Expression(Number(finite(entry, text)), entry)
    return _parsed(text, entry)


@lru_cache(maxsize=512)
def _parsed(text: str, entry: str) -> Expression:
    parser = _Parser(text, entry)
    tree = parser.sum()
    parser.expect("")
    return Expression(tree, entry)


def parse_relation(text: str, entry: str) -> tuple[Expression, str, Expression]:
    """Parse "left <= right", or the same with >= or ==."""
    parser = _Parser(text, entry)
    left = parser.sum()
    relation = parser.take()
    if relation.text in ("<", ">", "="):
        parser.fail(f'Write "{relation.text}=" in place of "{relation.text}".')
    if not relation.text:
        parser.fail('It needs one of <=, >= or ==, as in "I <= 100".')
    if relation.kind != "relation":
        parser.stumble(parser.position - 1, "")
    right = parser.sum()
    if parser.peek().kind == "relation":
        parser.fail("Give each comparison a constraint of its own.")
    parser.expect("")
    return Expression(left, entry), relation.text, Expression(right, entry)


_TYPESET = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u00f7": "/", "\u00b2": "^2", "\u00b3": "^3", "\u2264": "<=", "\u2265": ">=", "\u200b": ""}
)
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<labels>\[[^\[\]]*\])|(?P<relation>[<>=]=?)|(?P<mark>\*\*|\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


_WITH_COMMAS = re.compile(r"(?<![0-9])[0-9]+(?:,[0-9]+)+(?:\.[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{2})*(?:,[0-9]{3})+(?:\.[0-9]+)?(?![0-9])")


def labels_in(brackets: str) -> tuple[str, ...]:
    return tuple(label.strip() for label in brackets[1:-1].split(","))


def split_key(key: str) -> tuple[str, tuple[str, ...]]:
    """The name and the labels of a key such as I[old,hill]."""
    name, bracket, rest = str(key).strip().partition("[")
    return (name.strip(), labels_in(bracket + rest)) if rest.endswith("]") else (key, ())


def comma_advice(text: str) -> str:
    """How to write the first number in `text` that has a comma in it; empty if there is none."""
    if not (found := _WITH_COMMAS.search(text)):
        return ""
    if not (grouped := _THOUSANDS.match(found.group())):
        return f"Use a decimal point: write {'.'.join(found.group().split(',')[:2])}."
    plain, decimal = grouped.group().replace(",", ""), grouped.group().replace(",", ".")
    if decimal.count(".") > 1:
        return f"Leave out the thousands separators: write {plain}."
    return f"Write {plain} if the comma separates thousands, or {decimal} if it is a decimal comma."


class _Parser:
    """Recursive descent. A power binds tighter than a sign and groups from the right."""

    def __init__(self, text: str, entry: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(entry, f"is longer than {MAX_LENGTH:,} characters. Move parts of it to definitions.")
        self.text, self.entry = text, entry
        self.typed = text.translate(_TYPESET)
        self.tokens = [_Token(one.lastgroup or "", one.group(), one.start()) for one in _TOKEN.finditer(self.typed)]
        self.tokens.append(_Token("end", "", len(self.typed)))
        self.position = self.depth = 0

    def fail(self, advice: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        if re.search(r"[\\\b\f]", self.text):  # TOML has made \beta a backspace and "eta"
            shown = shown.replace("\b", "\\b").replace("\f", "\\f")
            advice = 'It is not LaTeX: write names without a backslash, as in "beta*S".'
        raise InputError(self.entry, f'is "{shown}", which cannot be read. {advice}')

    def peek(self) -> _Token:
        return self.tokens[min(self.position, len(self.tokens) - 1)]

    def take(self) -> _Token:
        token = self.peek()
        self.position += 1
        return token

    def expect(self, closing: str) -> None:
        if self.take().text != closing:
            self.stumble(self.position - 1, closing)

    def stumble(self, position: int, closing: str) -> NoReturn:
        """Explain the token that stands where an operator or `closing` should."""
        before, token = self.tokens[position - 1 : position + 1]
        if token.kind in ("name", "number") or token.text == "(":
            self.fail(f'A product needs its sign: write "{before.text}*{token.text}".')
        if token.text == "," and (number := _WITH_COMMAS.match(self.typed, before.start)):
            self.fail(comma_advice(number.group()))
        if token.kind == "relation":
            self.fail('A comparison has no value: write "step(a - b)" for 1 where a >= b and 0 elsewhere.')
        if token.kind == "end":
            self.fail(f'Add the missing "{closing}".')
        self.fail(f'Remove or replace the "{token.text}" after "{before.text}".')

    def sum(self) -> Node:
        operators, terms = "+", [self.product()]
        while self.peek().text in ("+", "-"):
            operators += self.take().text
            terms.append(self.product())
        return Chain(operators, tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Node:
        operators, factors = "*", [self.signed()]
        while self.peek().text in ("*", "/"):
            operators += self.take().text
            factors.append(self.signed())
        return Chain(operators, tuple(factors)) if len(factors) > 1 else factors[0]

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"It nests more than {MAX_NESTING} deep. Move parts of it to definitions.")
        node: Node
        if self.peek().text in ("+", "-"):
            node = Chain(self.take().text, (self.signed(),))
        else:
            node = self.atom()
            while self.peek().kind == "labels":
                node = ArrayCall("select", (node,), labels_in(self.take().text))
            if self.peek().text in ("^", "**"):
                self.take()
                node = Call("pow", (node, self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token = self.take()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                self.fail(f"The number {token.text[:20]} is too large.")
            return Number(float(token.text))
        if token.kind == "name":
            return self.call(token.text) if self.peek().text == "(" else Name(token.text)
        if token.text[:1] in ("[", "{"):
            self.fail("Use round brackets.")
        if token.text != "(":
            self.fail("A number or a name is missing " + (f'before "{token.text}".' if token.text else "at the end."))
        inner = self.sum()
        self.expect(")")
        return inner

    def refuse_call(self, name: str) -> NoReturn:
        advice = {"ln": 'Write "log".', "if": 'Write "step(a - b)" for 1 where a >= b and 0 elsewhere.'}.get(
            name.lower()
        )
        product = f'For a product write "{name}*(...)". {suggestion(name, FUNCTIONS)}'
        following = [token.text for token in self.tokens[self.position + 1 : self.position + 3]]
        if following == ["t", ")"]:
            product = f'For its value at time t write "{name}" alone. {suggestion(name, FUNCTIONS)}'
        self.fail(f'"{name}" is not a function. {advice or product}')

    def refuse_split_numbers(self, commas: list[int]) -> None:
        """min and max take any number of arguments, and so would read 2,500 as two of them."""
        spaced = any(self.tokens[k + 1].start > self.tokens[k].start + 1 for k in commas)
        for k in commas:
            if number := _WITH_COMMAS.match(self.typed, self.tokens[k - 1].start):
                doubtful = len(commas) > 1 and (spaced or _THOUSANDS.match(number.group()))
                if doubtful or re.search(",0[0-9]", number.group()):
                    self.fail(f"{comma_advice(number.group())} Between two arguments, put a space after the comma.")

    def call(self, function: str) -> Node:
        if function not in FUNCTIONS:
            self.refuse_call(function)
        self.take()
        arguments, commas = [self.sum()], []
        while self.peek().text == ",":
            commas.append(self.position)
            self.take()
            arguments.append(self.sum())
        self.refuse_split_numbers(commas)
        self.expect(")")
        least, most = FUNCTIONS[function]
        if not least <= len(arguments) <= most:
            wanted = "one argument (decimals take a point)" if most == 1 else f"{least} arguments"
            self.fail(f'"{function}" takes {wanted}{" or more" if most > least else ""}, not {len(arguments)}.')
        if function == "sum":
            strata = [part.name for part in arguments[1:] if isinstance(part, Name)]
            if len(strata) < len(arguments) - 1:
                self.fail(
                    '"sum" adds one value over strata, as in "sum(I)" or "sum(I, age)". For two values write "a + b".'
                )
            return ArrayCall(function, (arguments[0],), tuple(strata))
        return (ArrayCall if function in ("mix", "lag") else Call)(function, tuple(arguments))
