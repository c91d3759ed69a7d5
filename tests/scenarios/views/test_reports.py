"""What a reader is told: the opening, the warnings, the schedule and the figures."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import fracocp as package
from fracocp.dynamics import InputError
from fracocp.scenarios.output import drawing_on

DRAIN = {"model": {"equations": {"S": "-40"}, "initial": {"S": 100}}, "time": {"horizon": 5}}
PLAN = {
    "model": {
        "strata": {"age": ["young", "old"]},
        "parameters": {"worth": {"over": "age", "values": [1, 3]}},
        "controls": {"doses": {"over": "age", "lower": 0, "upper": 20, "hold": 7}, "idle": {"lower": 0, "upper": 0}},
        "equations": {"V": "doses + idle"},
        "initial": {"V": 0},
        "labels": {"doses": "Doses", "V": "<Vaccinated> & $safe$"},
        "units": {"doses": "a day"},
    },
    "time": {"start": "2027-01-04", "horizon": 21},
    "objective": {"running": "-sum(worth*V)"},
    "constraints": [{"name": "supply", "path": "sum(doses) <= 10"}, {"name": "uptake", "final": "V <= 140"}],
    "policies": {"best": {"doses": "optimal"}, "even": {"doses": 5}},
    "outcomes": {"old": {"final": "V[old]", "label": "the old reached", "unit": "people"}},
    "solver": {"unrestricted": False},
}


def run(entries, changes=None):
    return package.run(package.load(entries, changes), workers=1)


@pytest.fixture(scope="module")
def plan():
    return run(PLAN)


def test_the_opening_says_what_to_do_what_it_saves_and_what_binds(plan):
    said = {heading: " ".join(sentences) for heading, sentences in plan.page.summary.items()}
    assert list(said) == ["What to do", "What it saves", "What limits it", "How sure it is"]
    assert '"Doses" goes mainly to old until 2027-01-18, then goes mainly to young.' in said["What to do"]
    assert '"the old reached" is 140 people instead of 105' in said["What it saves"]
    assert 'The limit "supply" binds from 2027-01-04 to 2027-01-25' in said["What limits it"]


def test_the_schedule_goes_by_date(plan):
    table = plan.to_dataframe("schedule").query("policy == 'best'")
    assert table["first day"].tolist() == ["2027-01-04", "2027-01-11", "2027-01-18"]
    assert table["last day"].tolist() == ["2027-01-10", "2027-01-17", "2027-01-24"]
    assert table["Doses, old (a day)"].tolist() == pytest.approx([10, 10, 0], abs=1e-4)


def test_a_smooth_control_is_given_by_its_means():
    changes = {"model.controls.u": {}, "model.equations.S": "u", "policies.p.u": "t^2*step(t - 0.75)"}
    table = run(DRAIN, changes).to_dataframe("schedule")
    assert (table["u"] * (table["to"] - table["from"])).sum() == pytest.approx((125 - 0.75**3) / 3)


def test_a_small_group_and_a_pause_are_not_overlooked():
    changes = {
        "model.strata.town": ["city", "farm"],
        "model.controls.doses.over": ["age", "town"],
        "model.parameters.size": {"over": "town", "values": [4, 0.1]},
        "outcomes": {},
        "policies": {"p": {"doses[old]": "size*step(6 - t)", "doses[young]": "size*step(t - 14)"}},
    }
    said = " ".join(run(PLAN, changes).page.summary["What to do"])
    assert "to old until 2027-01-11, then is about zero until 2027-01-18, then goes mainly to young." in said


@pytest.mark.parametrize(("day", "warned"), [(7, False), (10, True)])
def test_a_supply_that_changes_within_a_hold_is_warned_of(day, warned):
    changes = {"model.parameters.supply": {"times": [0, day], "values": [10, 0]}, "policies": {"none": {}}}
    result = run(PLAN, changes | {"constraints.supply.path": "sum(doses) <= supply"})
    assert ('"supply" changes at 2027-01-14, within a period' in " ".join(result.warnings)) == warned


def test_after_a_fit_r0_is_the_fitted_models_and_the_plan_waits_for_the_next_decision():
    entries = {
        "model": {
            "infected": ["I"],
            "parameters": {"beta": {"r0": 1.5}},
            "controls": {"v": {"lower": 0, "upper": 1, "hold": 2}},
            "equations": {"S": "-beta*(1 - v)*S*I", "I": "beta*(1 - v)*S*I - I"},
            "initial": {"S": 1, "I": 1e-9},
        },
        "time": {"horizon": 8, "today": "data"},
        "data": {"table": "t,y\n" + "".join(f"{t},{np.exp(t)}\n" for t in (1, 2, 3)), "observe": {"y": "1e9*I"}},
        "fit": {"parameters": {"beta": {"lower": 1, "upper": 3}}, "starts": 1, "intervals": "none"},
        "policies": {"all": {"v": 1}},
    }
    result = run(entries)
    assert "The fitted model has an R0 of 2." in " ".join(result.page.answer)
    assert result.policies["all"].trajectory.control("v")([3.9, 4.1]).tolist() == [0, 1]


def test_a_study_shows_its_best_policy_and_sums_outcomes_by_group():
    changes = {"policies": {"none": {}, "even": {"doses": 5}}, "outcomes.all.final": "V"}
    study = run(PLAN, changes | {"study.grid": {"model.order": [0.9, 1], "time.horizon": [14, 21]}})
    assert study.to_dataframe()["all"].tolist()[-1] == pytest.approx(210)
    assert study.plot("heat-map").axes[0].get_title("left") == "objective, even"


def test_figures_have_labels_limits_and_no_idle_control(plan):
    assert [axis.get_title("left") for axis in plan.plot("controls-by-group").axes[:-1]] == ["best"]
    assert [axis.get_title("left") for axis in plan.plot("controls").axes] == ["Doses (a day)"]
    assert plan.plot("states").axes[0].get_title("left") == "<Vaccinated> & $safe$"
    used, limit = plan.plot("limits").axes[0].lines[:2]
    assert [*used.get_ydata(), *limit.get_ydata()] == pytest.approx([10] * 2 * len(used.get_ydata()), rel=1e-4)


def test_a_control_that_never_moves_is_drawn_only_on_request():
    result = run({"model": {"name": "sirs"}, "time": {"horizon": 5}, "policies": {"a": {"k1": 0.1}, "b": {}}})
    assert "controls" not in [plot.name for plot in result.page.plots]
    assert len(result.plot("controls").axes) == 2
    assert len(result.policies["a"].plot().axes) == 3


def test_the_flow_diagram_keeps_text_as_text(plan):
    texts = [node.text for node in ElementTree.fromstring(plan.page.drawings["flows"]).iter() if node.text]
    assert "<Vaccinated> & $safe$" in texts


def test_a_label_for_no_name_is_refused():
    with pytest.raises(InputError, match='Did you mean "doses"'):
        package.load(PLAN, {"model.labels.dose": "Doses"})


FIT = {
    "data": {"table": "t,y\n1,60\n2,20\n3,-20", "observe": {"y": "S"}},
    "fit": {"parameters": {"S": {"lower": 10, "upper": 90}}, "starts": 1, "intervals": "none"},
}
STEERED = {"model.controls.u": {"lower": 0, "upper": 1}, "model.equations.S": "-40 - u", "objective.running": "u^2"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "S is negative"),
        ({"study.grid": {"model.order": [1, 0.9]}}, "S is negative"),
        (FIT, "on a bound"),
        (FIT | {"study.grid": {"model.order": [1]}}, "on a bound"),
        ({"model.noise.S": 1e4, "ensemble.paths": 5}, "The means are uncertain"),
        (STEERED | {"replanning.every": 2.5, "policies.none": {}}, "Re-planning, closed loop"),
    ],
)
def test_a_warning_reaches_the_terminal_the_report_and_the_json(fracocp, changes, words):
    Path("own.json").write_text(json.dumps(package.load(DRAIN, changes).to_dict()), encoding="utf-8")
    plain, quiet = (
        fracocp("run", "own.json", "--out=out", "--workers=1"),
        fracocp("run", "own.json", "--json", "--workers=1"),
    )
    document = json.loads(quiet.stdout)
    listed = " ".join(text for one in document.get("runs", [document]) for text in one["warnings"])
    for text in (plain.stdout, quiet.stderr, listed, Path("out/report.html").read_text("utf-8")):
        assert words in text
    assert "warning" in plain.stdout
    assert document["trusted"] == (quiet.exit_code == 0)


def test_an_ensemble_whose_paths_blow_up_is_not_trusted(fracocp):
    done = fracocp("run", "zhang-2025-noise", "--out=out", "--workers=1")
    assert (done.exit_code, "1 of 2 runs can be trusted" in done.stdout) == (3, True)
    with Path("out/runs.csv").open(encoding="utf-8") as stream:
        wild, calm = csv.DictReader(stream)
    assert (wild["status"], calm["status"]) == ("inaccurate", "simulated")
    assert "is negative on" in wild["warnings"]


def test_sample_paths_phase_plots_and_histograms():
    entries = {
        "model": {"equations": {"x": 0, "y": 1}, "initial": {"x": 0, "y": 0}, "noise": {"x": 1}},
        "time": {"horizon": 4},
        "ensemble": {"paths": 4000},
        "solver": {"steps": 200},
        "figures": {"curves": ["y^2"], "paths": ["x"], "phase": [["y", "x"]], "histograms": ["x"], "at": 1},
    }
    result = run(entries)
    paths = result.policies["baseline"].ensemble.paths("x")
    assert np.array_equal([line.get_ydata() for line in result.plot("paths").axes[0].lines], paths[:3])
    assert np.array_equal(result.plot("phase").axes[0].lines[0].get_ydata(), paths[0])
    assert result.plot("curves").axes[0].lines[0].get_ydata()[-1] == pytest.approx(16)
    found = result.to_dict()["policies"]["baseline"]["figures"]["histograms"]["x"]
    assert [found["edges"][-1], np.mean(found["density"][17:23])] == pytest.approx([1.96, 0.395], rel=0.07)
    with pytest.raises(InputError, match=r"figures\.paths needs noise"):
        package.load(DRAIN, {"figures.paths": ["S"]})


def test_figures_that_are_drawn_on_several_cores_are_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("threading.active_count", lambda: 1)
    result = run(DRAIN, {"figures.curves": ["S^2"]})
    result.write(tmp_path / "one")
    with drawing_on(2):
        result.write(tmp_path / "two")
    for name in ("states.png", "curves.png"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
