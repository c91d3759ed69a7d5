"""The flows that are read from equations."""

import numpy as np
import pytest
from known import sir

from fracocp.dynamics import Model, builtin
from fracocp.dynamics.expressions import NUMPY, evaluate, parse
from fracocp.dynamics.models import transfers_of
from fracocp.dynamics.published import MODELS


def ends(model):
    return {(one.source, one.target): one.size for one in transfers_of(model)}


@pytest.mark.parametrize("name", MODELS)
def test_they_add_up_to_the_equations(name):
    model, random = builtin(name), np.random.default_rng(0)
    values = {key: random.uniform(0.1, 0.9) for key in (*model.states, *model.parameters, *model.controls)}

    def value(text):
        return evaluate(parse(text, "").tree, values, NUMPY)

    values |= {key: value(text) for key, text in model.definitions.items()}
    rates = dict.fromkeys([*model.states, None], 0.0)
    for one in transfers_of(model):
        amount = value(one.size) * (values[one.source] if one.per_head else 1)
        rates[one.source] -= amount
        rates[one.target] += amount
    assert [rates[key] for key in model.states] == pytest.approx(list(map(value, model.equations.values())))


def test_they_are_those_of_the_papers_flow_chart():
    found = ends(builtin("seair"))
    assert {a + b for a, b in found if a and b} == {"SE", "EA", "EI", "AI", "AR", "IR", "RS"}
    assert (found[None, "S"], found["E", "A"], found["I", None]) == ("Lambda", "delta*k", "d + u")


def test_a_counter_and_shedding_take_nobody():
    model = sir().replace(equations={"C": "incidence", "W": "2*I - W/3"}, initial={"C": 0, "W": 0})
    assert set(ends(model)) == {("S", "I"), ("I", None), (None, "C"), (None, "W"), ("W", None)}


def test_doses_move_people_though_they_name_no_state():
    model = Model(
        equations={"S": "b - 0.9*doses", "V": "0.9*doses"}, initial={"S": 1, "V": 0}, parameters={"b": 1, "doses": 2}
    )
    assert ends(model) == {(None, "S"): "b", ("S", "V"): "0.9*doses"}
