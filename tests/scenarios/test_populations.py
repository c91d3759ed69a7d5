"""A scenario by age, with tables in files and a calendar, together with each of the other features."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known import AGES, CONTACTS, FATAL, PEOPLE, aged, written_out

from fracocp import ocp, scenarios
from fracocp.dynamics import InputError, simulate

TOWN = """
[model]
infected = ["I"]
strata = { age = ["0-19", "20-59", "60+"] }
controls = { doses = { over = "age", lower = 0, upper = 200, hold = 20 } }
initial = { S = "0.999*N", I = "0.001*N", R = 0 }
[model.parameters]
beta = 0.035
gamma = 0.2
N = { over = "age", file = "people.csv" }
C = { over = ["age", "age"], file = "contacts.csv" }
fatal = { over = "age", values = [1e-4, 4e-3, 0.06] }
supply = { file = "supply.csv" }
[model.flows]
infection = { from = "S", to = "I", rate = "beta*mix(C, I/N)" }
recovery = { from = "I", to = "R", rate = "gamma" }
vaccination = { from = "S", to = "R", rate = "doses/N" }
[time]
start = 2027-01-04
horizon = 2027-03-05
[objective]
running = "sum(fatal*recovery + doses^2/N/20)"
[[constraints]]
name = "supply"
path = "sum(doses) <= supply"
[[constraints]]
name = "uptake"
integral = "doses <= 0.6*N"
[outcomes]
deaths = { total = "fatal*recovery" }
given = { integral = "doses" }
[policies]
nobody = {}
list = { doses = { priority = ["60+", "rest"], uptake = 0.6 } }
[solver]
tolerance = 1e-5
unrestricted = false
"""


@pytest.fixture
def town(fracocp):
    Path("town.toml").write_text(TOWN)
    pd.Series(PEOPLE, AGES).to_csv("people.csv", header=False)
    pd.DataFrame(CONTACTS, AGES, AGES).to_csv("contacts.csv")
    Path("supply.csv").write_text("date,doses\n2027-01-04,60\n2027-01-24,100\n")
    return lambda **changes: scenarios.load("town.toml", {k.replace("__", "."): v for k, v in changes.items()})


def shown(result):
    """The document, once every figure and table has been made."""
    for plot in result.page.plots:
        assert max(len(axis.lines) for axis in result.plot(plot.name).axes) < 20
    assert sum(len(result.to_dataframe(name)) for name in result.page.sheets) or result.r0_over_time is not None
    return result.to_dict()


@pytest.mark.parametrize("method", ["casadi", "pyomo"])
def test_the_optimum_is_that_of_the_equations_written_out(town, method):
    limits = [ocp.Constraint(integral=f"doses{i} <= {0.6 * n}") for i, n in enumerate(PEOPLE)]
    limits.append(ocp.Constraint(path="doses0 + doses1 + doses2 <= 60 + 40*step(t - 20)"))
    cost = " + ".join(f"{FATAL[i] * 0.2}*I{i} + doses{i}^2/{20 * n}" for i, n in enumerate(PEOPLE))
    long = ocp.solve(ocp.Problem(written_out(0.9, 20), 60, running=cost, constraints=limits), tolerance=1e-5)
    short = scenarios.run(town(policies={"best": {"doses": "optimal"}}, model__order=0.9, solver__method=method))
    assert short.policies["best"].objective == pytest.approx(long.objective, rel=4e-5)
    assert short.policies["best"].constraints["uptake[60+]"].bound == 1200


def test_the_sweep_agrees_and_one_group_can_be_fixed():
    problem = ocp.Problem(aged(0.9), 40, running="sum(fatal*recovery + doses^2/N/20)", given={"doses[0-19]": 5})
    direct, sweep = (ocp.solve(problem, method=method, tolerance=1e-4) for method in ("casadi", "sweep"))
    assert sweep.objective == pytest.approx(direct.objective, rel=4e-4)
    assert direct.control("doses")(3)[0] == 5


def test_results_have_groups_and_dates(town):
    result = scenarios.run(town(time__report=["2027-01-14", 60], outcomes__worst={"max": "R_eff"}))
    policy = shown(result)["policies"]["list"]
    assert (policy["t"], policy["dates"]) == ([10, 60], ["2027-01-14", "2027-03-05"])
    assert policy["outcomes"]["given[60+]"] == pytest.approx(1200)
    assert policy["outcomes"]["worst"] > policy["effective_number"][0] > policy["effective_number"][1]
    rows = result.to_dataframe().query("policy == 'list' and name == 'S' and age == '60+'")
    assert rows["value"].tolist() == policy["states"]["S[60+]"]
    assert rows["date"].tolist() == policy["dates"]


def test_a_stored_result_needs_no_files(town, fracocp):
    first = fracocp("run", "town.toml", "--out", "out", "--json")
    for table in Path().glob("*.csv"):
        table.unlink()
    again = fracocp("run", "out/result.json", "--json")
    assert json.loads(again.stdout)["policies"] == json.loads(first.stdout)["policies"]
    assert "no such file" in fracocp("run", "out/result.json", "--set", "model.parameters.N.file=people.csv").stderr


@pytest.mark.parametrize(
    ("key", "value", "name", "expected"),
    [
        ("model.parameters.fatal[60+]", 0.5, "fatal", [1e-4, 4e-3, 0.5]),
        ("model.parameters.N.60+", 7, "N", [3000, 5000, 7]),
        ("model.parameters.gamma.0-19", 1, "gamma", [1, 0.2, 0.2]),
        ("model.parameters.N", 9, "N", [9, 9, 9]),
        ("model.parameters.N.values", [1, 2, 3], "N", [1, 2, 3]),
        ("model.parameters.N", {"over": "age", "values": pd.Series([1, 2, 3], AGES[::-1])}, "N", [3, 2, 1]),
    ],
)
def test_an_override_reaches_one_group_or_all(town, key, value, name, expected):
    assert town(**{key: value}).model.parameters[name].values.tolist() == expected


def test_a_study_carries_every_table_that_its_runs_read(town, fracocp):
    pd.Series(2 * PEOPLE, AGES).to_csv("more.csv", header=False)
    grid = {"model.parameters.N.file": ["people.csv", "more.csv"], "model.parameters.fatal[60+]": [0.06, 0.12]}
    study = scenarios.run(town(study__grid=grid), out="out", workers=1)
    deaths = [run["policies"]["nobody"]["outcomes"]["deaths[60+]"] for run in shown(study)["runs"]]
    assert deaths == pytest.approx(deaths[0] * np.array([1, 2, 2, 4]), rel=1e-4)
    for table in Path().glob("*.csv"):
        table.unlink()
    again = json.loads(fracocp("run", "out/result.json", "--json", "--workers=1").stdout)
    assert [run["policies"]["nobody"]["outcomes"]["deaths[60+]"] for run in again["runs"]] == deaths


def test_a_fit_to_a_series_for_each_group(town):
    course = simulate(aged(parameters={"beta": 0.04, "gamma[60+]": 0.1}), 60, tolerance=1e-9)
    rows = [
        (pd.Timestamp("2027-01-04") + pd.Timedelta(days=day), age, share * course.state(f"I[{group}]")(day))
        for day in range(0, 56, 7)
        for age, group, share in [
            ("0-19", "0-19", 1),
            ("20-39", "20-59", 0.3),
            ("40-59", "20-59", 0.7),
            ("60+", "60+", 1),
            ("All", "60+", 9),
        ]
    ]
    pd.DataFrame(rows, columns=["date", "band", "ill"]).to_csv("ill.csv", index=False)
    data = {"file": "ill.csv", "groups": {"age": "band"}, "observe": {"ill": "I"}}
    ranges = {"beta": {"lower": 0.01, "upper": 0.1}, "gamma[60+]": {"lower": 0.05, "upper": 0.5}}
    document = shown(scenarios.run(town(data=data, fit={"parameters": ranges, "starts": 1, "intervals": "none"})))
    assert document["fit"]["parameters"] == pytest.approx({"beta": 0.04, "gamma[60+]": 0.1}, rel=1e-4)
    Path("ill.csv").unlink()
    assert scenarios.load(document["scenario"]).compiled.observed.end == 49


def test_economics_show_who_gains(town):
    economics = {"cost": "20*sum(given)", "effect": "-sum(years*deaths)", "discount": 0.03, "year": 365}
    doubt = {"parameters": {"fatal[60+]": {"lower": 0.04, "upper": 0.08}}, "samples": 16}
    result = scenarios.run(
        town(economics=economics, model__parameters__years=[60, 35, 10], uncertainty=doubt), workers=1
    )
    strategies = shown(result)["economics"]["strategies"]
    groups = strategies["list"]["groups"]
    assert max(groups, key=lambda key: groups[key]["effect"]) == "age=60+"
    for side in ("cost", "effect"):
        assert sum(one[side] for one in groups.values()) == pytest.approx(
            strategies["list"][side] - strategies["nobody"][side]
        )


def test_noise(town):
    noise = {"S": {"infection": "-sqrt(infection)"}, "I": {"infection": "sqrt(infection)"}}
    result = scenarios.run(town(model__noise=noise, ensemble__paths=50, solver__steps=240), workers=1)
    paths = result.policies["list"].ensemble
    assert paths.sd("I[60+]")[-20] > 0.1
    assert sum(paths.paths(f"{x}[20-59]") for x in "SIR") == pytest.approx(5000, rel=1e-3)
    assert "S[60+]" in shown(result)["policies"]["list"]["ensemble"]["sd"]


def test_replanning_and_robust_design(town):
    doubt = {"parameters": {"gamma[60+]": {"lower": 0.15, "upper": 0.25}}}
    changes = {
        "replanning": {"every": 20, "plant": {"beta": 0.03}},
        "robust": {"samples": 3, "fresh": 8, "tolerance": 1e-3},
    }
    result = scenarios.run(town(uncertainty=doubt, solver__tolerance=1e-4, **changes), workers=1)
    assert result.trusted
    assert result.replanning.closed_loop.objective < result.replanning.open_loop.objective
    assert not result.replanning.closed_loop.violations
    assert not shown(result)["policies"]["robust"]["violations"]


def test_planning_from_today_with_past_doses_from_a_file(town):
    Path("given.csv").write_text(
        "date,band,n\n" + "".join(f"2027-01-04,{age},{10 * k}\n" for k, age in enumerate(AGES))
    )
    past = {"doses": {"file": "given.csv", "groups": {"age": "band"}}}
    found = scenarios.run(
        town(past=past, time__today="2027-01-24", policies__best={"doses": "optimal"}), workers=1
    ).policies
    assert found["best"].trajectory.control("doses")(5).tolist() == [0, 10, 20]
    assert found["best"].trajectory.max("sum(doses)") == pytest.approx(100, rel=1e-3)
    assert found["list"].outcomes["given[60+]"] == pytest.approx(1200)
    assert found["best"].objective < found["list"].objective


@pytest.mark.slow
def test_global_sensitivity_to_one_group(town):
    ranges = {"fatal[60+]": {"lower": 0.04, "upper": 0.08}, "fatal[0-19]": {"lower": 0, "upper": 0.01}}
    found = scenarios.analyse(town(uncertainty={"parameters": ranges, "samples": 16}), workers=1)
    assert shown(found)["global_sensitivity"]["indices"]["deaths[60+]"]["fatal[60+]"]["prcc"] > 0.99


def test_analysis(town):
    bifurcation = {"beta": {"lower": 0.01, "upper": 0.05}}
    found = shown(scenarios.analyse(town(model__parameters__beta__r0=1.5, analysis__bifurcation=bifurcation)))
    assert found["r0"] == pytest.approx(1.5)
    term = {"times": ["2027-01-04", "2027-02-01"], "values": [0.035, 0.0175]}
    over_time = shown(scenarios.analyse(town(model__parameters__beta=term)))["r0_over_time"]["values"]
    assert over_time[0] == pytest.approx(2 * over_time[-1])


def test_elimination_tuning_and_a_trade_off(town):
    model = {
        "model__controls__masks": {"lower": 0, "upper": 0.9},
        "model__flows__waning": {"from": "R", "to": "S", "rate": 0.01},
        "model__flows__infection__rate": "beta*(1 - masks)*mix(C, I/N)",
    }
    rule = {"policies__list__doses__uptake": "share", "tuning": {"list": {"share": {"lower": 0.1, "upper": 0.6}}}}
    result = scenarios.run(
        town(**model, **rule, elimination={"cost": "masks + sum(doses)"}, solver__tolerance=1e-3), workers=1
    )
    assert shown(result)["elimination"]["cheapest"]["r0"] == pytest.approx(0.95, abs=1e-3)
    assert 0.1 <= result.tuned["list"]["share"] <= 0.6
    curve = shown(
        scenarios.run(
            town(tradeoff={"cost": "sum(doses)", "harm": "sum(I)", "budgets": [500, 2000]}, solver__tolerance=1e-3)
        )
    )
    assert curve["tradeoff"][1]["harm"] < curve["tradeoff"][0]["harm"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objective__running": "fatal*I"}, r"objective.running is over age, but must be one number.*sum\("),
        ({"model__parameters__fatal__r0": -1}, "fatal.r0"),
        ({"model__parameters__fatal__between": "linear"}, "between does not go with a table"),
        ({"model__flows__recovery__form": "I"}, 'Did you mean "from"'),
        ({"time__horizon": "2026-12-31"}, "time.horizon"),
        ({"time__report": ["2027-02-30"]}, "Give a date"),
        ({"policies__list__doses": [1, 2]}, "policies.list.doses"),
        ({"stored": 3}, "stored"),
    ],
)
def test_bad_input(town, changes, words):
    with pytest.raises(InputError, match=f"town.toml.*{words}"):
        town(**changes)
