import contextlib
import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, strategies as st

from fracocp.dynamics import Control, InputError, Model
from fracocp.dynamics.expressions import CASADI, NUMPY, evaluate
from fracocp.dynamics.expressions.parser import FUNCTIONS, parse


def value(text, **names):
    return evaluate(parse(text, "e").tree, names, NUMPY)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("gamma(gamma)*lambda", 24 * 3),
        ("β*e − 1", 13),
        ("step(0) + step(-1e-9)", 1),
        ("max(1, 5, 3) + min(2, 4)", 7),
        ("mod(-1, 7)", 6),
    ],
)
def test_values(text, expected):
    assert value(text, **{"gamma": 5.0, "lambda": 3.0, "β": 2.0, "e": 7.0}) == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in ("sum", "mix")])
def test_symbols_and_numbers_agree(name):
    text, x = f"{name}(x{', 0.25' * (FUNCTIONS[name][0] - 1)})", ca.SX.sym("x")
    symbolic = ca.Function("f", [x], [evaluate(parse(text, "e").tree, {"x": x}, CASADI)])
    assert float(symbolic(0.6)) == pytest.approx(value(text, x=0.6), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("2 S", '"2*S"'),
        ("beta S I", '"beta*S"'),
        ("0,5", "write 0.5"),
        ("0,500", "write 0.500"),
        ("8,000*v^2", "Write 8000 if"),
        ("max(I - 2,500, 0)", "Write 2500 if"),
        ("max(I-2,500,0)", "Write 2500 if"),
        ("max(I - 0,5, 0)", "write 0.5"),
        ("min(I*1,000)", "Write 1000 if"),
        ("S(t)*I(t)", '"S" alone'),
        ("if(t > 1, 0, 1)", "step("),
        ("ln(x)", '"log"'),
        ("(x", 'missing ")"'),
        ("x > 1", "step("),
        ("__import__('os')", "not a function"),
        ("(" * 100 + "x" + ")" * 100, "nests"),
    ],
)
def test_a_mistake_is_shown_its_fix(text, fix):
    with pytest.raises(InputError) as caught:
        parse(text, "e")
    assert fix in str(caught.value)


@given(st.text() | st.lists(st.sampled_from([*"x2.+-*/^(), <=e", "exp(", "max(", "1e999", "**"])).map("".join))
def test_any_text_gives_a_value_or_a_clear_error(text):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        found = parse(text, "e")
        assert isinstance(evaluate(found.tree, dict.fromkeys(found.names, np.float64(0.5)), NUMPY), float)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equations": {"x": "-gama*x"}}, 'model.equations.x uses "gama", which is not defined. Did you mean "gamma"?'),
        ({"equations": {"y": "1"}}, "model.initial.y is missing"),
        ({"order": 1.2}, "outside (0, 1]"),
        ({"order": 0}, "outside (0, 1]"),
        ({"order": 1e-300}, "too near 0"),
        ({"controls": {"u": Control(1, 0)}}, "Swap them"),
        ({"definitions": {"a": "b", "b": "a"}}, "depends on itself"),
        ({"initial": {"x": "x"}}, "only numbers and parameters"),
        ({"parameters": {"x": 1}}, "same name"),
        ({"parameters": {"gamma": math.nan}}, "finite"),
    ],
)
def test_a_model_checks_itself(change, words):
    with pytest.raises(InputError) as caught:
        Model(equations={"x": "-gamma*x"}, initial={"x": 1}, parameters={"gamma": 1}).replace(**change)
    assert words in str(caught.value)


@pytest.mark.parametrize(("text", "expected"), [("max(1,2,3)", 3), ("min(2*3,100)", 6), ("max(2, 500, 0)", 500)])
def test_commas_that_can_only_separate_arguments(text, expected):
    assert value(text) == expected
