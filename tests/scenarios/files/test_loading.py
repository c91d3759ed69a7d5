import json

import jsonschema
import numpy as np
import pytest

from fracocp import scenarios
from fracocp.dynamics import Control, InputError
from fracocp.scenarios.examples import bundled_examples

CLEAN = """# Modèle à deux états
[model]
order = 0.8
[model.parameters]
beta = 0.5
shift = -0.25
[model.controls]
u = { lower = 0, upper = 1 }
[model.equations]
x = "-beta*x + u + shift"
[model.initial]
x = 1
[time]
horizon = 2
[objective]
running = "x^2 + u^2"
[[constraints]]
name = "budget"
integral = "u <= 1"
"""


def loaded(tmp_path, content, overrides=None):
    path = tmp_path / "mine.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return scenarios.load(path, overrides)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("-0.25", "−0.25"),
        CLEAN.replace(" = 2", "\u00a0=\u00a02"),
        CLEAN.replace('"u <= 1"', "“u <= 1”"),
        CLEAN.replace("[time]", "[Time]").replace("horizon", "HORIZON"),
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    assert loaded(tmp_path, content).to_dict() == loaded(tmp_path, CLEAN).to_dict()


def test_greek_names_need_no_quotes(tmp_path):
    assert loaded(tmp_path, CLEAN.replace("beta", "β"), {"model.parameters.β": 2}).model.parameters["β"] == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("-beta*x", "-bta*x", 'model.equations.x uses "bta", which is not defined. Did you mean "beta"?'),
        ("horizon", "horizn", 'time.horizn is not a known entry. Did you mean "horizon"?'),
        ("upper", "uper", 'model.controls.u.uper is not a known entry. Did you mean "upper"?'),
        ("x = 1\n", "", "model.initial.x is missing"),
        ("order = 0.8", "order = 1.8", "model.order is 1.8, outside (0, 1]"),
        ("lower = 0", "lower = 2", "model.controls.u has lower = 2 above upper = 1"),
        ("beta = 0.5", "beta = 0,5", "write 0.5"),
        ("beta = 0.5", "beta = .5", "write 0.5"),
        ("beta = 0.5", "beta = 50,000", "Write 50000 if the comma separates thousands, or 50.000 if"),
        ("beta = 0.5", 'beta = "1,400,000"', "write 1400000"),
        ("beta = 0.5", "beta = 1/5", "As a plain number that is 0.2."),
        ("beta = 0.5", 'beta = "5*10^4"', "As a plain number that is 50000."),
        ("beta = 0.5", 'beta = "2*shift"', "under [model.definitions]"),
        ("beta = 0.5", "beta = 0.5\norder = 0.9", "directly under [model]"),
        ("order = 0.8", "alpha = 0.8", 'Did you mean "order"?'),
        ("-beta*x", "-\\beta*x", 'is "-\\beta*x + u + shift", which cannot be read. It is not LaTeX'),
        ("-beta*x", "-betax", 'write "beta*x"'),
        ("-beta*x", "-e^x", '"exp(...)"'),
        ('x = "-beta', 'dx = "-beta', 'Write "x = ..."'),
        ("beta = 0.5", "beta = true", "model.parameters.beta is True. Give a number"),
        ('"x^2 + u^2"', "x^2 + u^2", 'write running = "x^2 + u^2"'),
        ("[time]", "[time", "line 13 is not valid TOML"),
        ("[time]\nhorizon = 2", "", "Add a [time] table"),
        ("horizon = 2", "horizon = 2\nreport = [3]", "time.report has 3, outside the horizon"),
        ("[[constraints]]", "[constraints]", "[[constraints]]"),
        ("u <= 1", "u < 1", 'Write "<="'),
        ("[model]", "format = 9\n[model]", "Upgrade fracocp"),
        ("[time]", "[policies.p]\nv = 1\n[time]", 'policies.p names "v"'),
        ("[time]", "[policies.p]\nu = 7\n[time]", "policies.p.u is 7, outside"),
        ("[time]", "[solver]\nmethod = 'sweep'\n[time]", '"budget"'),
    ],
)
def test_bad_input_exits_2_with_the_file_the_entry_and_the_fix(fracocp, tmp_path, old, new, words):
    (tmp_path / "mine.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    done = fracocp("run", "mine.toml", "--out", "out")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("mine.toml: ")
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


def test_overrides(tmp_path):
    overrides = {
        "constraints.budget.integral": "u <= 0.5",
        "constraints.cap.path": "x <= 2",
        "model.order.x": np.float64(0.5),
        "time.report": np.arange(3),
        "policies.half.u": 0.5,
    }
    found = loaded(tmp_path, CLEAN, overrides).to_dict()
    assert found["constraints"] == [{"name": "budget", "integral": "u <= 0.5"}, {"name": "cap", "path": "x <= 2"}]
    assert (found["model"]["order"], found["time"]["report"]) == ({"x": 0.5}, [0, 1, 2])
    assert found["policies"] == {"half": {"u": 0.5}}


@pytest.mark.parametrize(
    ("source", "key", "nearest"),
    [
        ("seair-control", "model.parameters.Beta", "beta"),
        ("sirs-isolation-cure", "model.parameters.thet", "theta"),
        ("seair-weekly-budget", "constraints.budgt.integral", "budget"),
        ("seair-contrl", "model.order", "seair-control"),
    ],
)
def test_a_misspelt_override_does_not_pass_silently(source, key, nearest):
    with pytest.raises(InputError, match=f'Did you mean "{nearest}"'):
        scenarios.load(source, {key: 1})


def test_a_built_in_control_keeps_the_bounds_that_are_not_overridden():
    assert scenarios.load("seair-weekly-budget").model.controls["c"] == Control(0, 1, hold=7)


@pytest.mark.parametrize("name", bundled_examples())
def test_examples_follow_the_schema_and_survive_being_resolved(fracocp, name):
    resolved = scenarios.load(name).to_dict()
    jsonschema.validate(json.loads(json.dumps(resolved, default=str)), json.loads(fracocp("schema").stdout))
    assert scenarios.load(resolved).to_dict() == resolved
