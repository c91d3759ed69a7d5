"""Fitting other kinds of memory, and choosing among them."""

import numpy as np
import pytest
from known import remembering

from fracocp import ocp, policies, scenarios
from fracocp.dynamics import Flow, InputError, simulate

TIMES = np.arange(2.0, 41, 2)
BETA = {"beta": (0.2, 2)}


def observed(model):
    return {"ill": ocp.Observations("I", TIMES, simulate(model, 40, tolerance=1e-10).state("I")(TIMES))}


def with_number(kind, value):
    flows = {
        "delay": {"infection": Flow("S", "I", rate="beta*(1 - v)*lag(I, p)")},
        "flow": {"recovery": Flow("I", "R", rate="gamma", order="p")},
    }
    return remembering("none", 10, order=1.0, parameters={"p": value}, flows=flows[kind])


@pytest.mark.parametrize(("kind", "truth", "first", "ends"), [("delay", 1.7, 0, (0, 4)), ("flow", 0.7, 1, (0.4, 1))])
def test_a_delay_and_the_order_of_a_flow_are_recovered(kind, truth, first, ends):
    data = observed(with_number(kind, truth))
    found = ocp.fit(with_number(kind, first), data, BETA | {"p": ends}, starts=1, intervals="none")
    assert found.parameters == pytest.approx({"beta": 0.7, "p": truth}, rel=1e-5)
    with pytest.raises(InputError, match=r"fit\.parameters\.p reaches -1"):
        ocp.fit(with_number(kind, first), data, {"p": (-1, 1)})


def test_the_true_memory_ranks_first_and_its_plan_loses_nothing():
    data, quick = observed(remembering("atangana-baleanu")), {"starts": 1, "intervals": "none", "holdout": 0}
    fits = {
        kind: ocp.fit(remembering(kind, 10, order=0.9), data, BETA | {"order": (0.6, 1)}, **quick)
        for kind in ("caputo-fabrizio", "atangana-baleanu")
    }
    problem = ocp.Problem(remembering("none", 10), 40, running="I + 0.5*v^2")
    (name, best), (_, other) = policies.compare_memory(problem, fits).models.items()
    assert (name, best.weight, best.regrets[name]) == ("atangana-baleanu", pytest.approx(1), 0)
    assert best.fit.parameters["order"] == pytest.approx(0.8, rel=1e-5)
    applied = policies.evaluate(problem.replace(model=best.fit.model), other.design.schedules)
    assert other.regrets[name] == pytest.approx(applied.objective - best.objective) != 0
    fits["other data"] = ocp.fit(problem.model, observed(problem.model), BETA, **quick)
    with pytest.raises(InputError, match="differ in their data"):
        policies.compare_memory(problem, fits)


def test_the_example_finds_the_memory_that_made_its_data():
    models = scenarios.run(scenarios.load("which-memory")).to_dict()["memory"]["models"]
    assert next(iter(models)) == "caputo"
    assert models["caputo"]["fit"]["parameters"]["order"] == pytest.approx(0.8, abs=0.03)
    assert models["no memory"]["regrets"]["caputo"] > 0


def test_a_study_may_vary_the_kernel_and_a_delay(tmp_path):
    grid = {"model.kernel": ["caputo", "caputo-fabrizio"], "model.parameters.d": [0, 1.3]}
    model = {"order": 0.7, "parameters": {"d": 1}, "equations": {"x": "-0.8*lag(x, d)"}, "initial": {"x": 1}}
    entries = {"model": model, "time": {"horizon": 1}, "outcomes": {"x": {"final": "x"}}, "study": {"grid": grid}}
    found = scenarios.run(scenarios.load(entries), out=tmp_path, workers=1).to_dataframe()["x"]
    assert found.iloc[[1, 2, 3]].tolist() == pytest.approx([0.119562, np.exp(-0.56 / 1.24) / 1.24, 0.2], rel=1e-5)
