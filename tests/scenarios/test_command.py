import csv
import json
import os
import re
import signal
import subprocess
import sys

import pytest
from interface import lost_keys
from known import REFERENCE

from fracocp import scenarios
from fracocp.scenarios.examples import bundled_examples
from fracocp.scenarios.files import public_view, study_run
from fracocp.scenarios.studies.design import Design

SMALL = REFERENCE / "linear-quadratic.toml"


@pytest.mark.rendered
def test_the_main_job_writes_a_result_that_repeats_the_run(fracocp, tmp_path):
    done = fracocp("run", "seair-control", "--out", "results")
    assert done.exit_code == 0
    assert "1666.903" in done.stdout
    assert "51.6% below" in done.stdout
    folder = tmp_path / "results"
    stored = json.loads((folder / "result.json").read_text())
    assert json.loads(fracocp("run", "results/result.json", "--json").stdout) == stored
    assert (folder / "controls.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "states.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "http" not in (folder / "report.html").read_text(encoding="utf-8").replace("http-equiv", "").split("base64,")[0]
    )
    rows = csv.DictReader((folder / "trajectories.csv").read_text().splitlines())
    sick = [
        float(row["value"]) for row in rows if (row["policy"], row["kind"], row["name"]) == ("optimal", "state", "I")
    ]
    assert sick == stored["policies"]["optimal"]["states"]["I"]


SMALLER = {
    "sirs-analysis": ["uncertainty.samples=16"],
    "sirs-economics": ["uncertainty.samples=16"],
    "seair-tradeoff": ["tradeoff.points=4"],
    "seair-robust": ["robust.samples=3", "robust.fresh=8"],
    "seair-replanning": ["replanning.every=25"],
    "country-plan": ["policies.oldest_first.distancing=0.4", "policies.workers_first.distancing=0.3"],
    "boarding-school": ["fit.starts=1"],
    "seair-study": ["study.grid.model.order=[0.9, 1]", "study.grid.model.parameters.price=[10, 25]"],
}
GALLERY = [name for name in bundled_examples() if re.search(r"-20\d\d", name)]
IN_THE_DOCS = ["seair-control", "hospital-cap", "sirs-isolation-cure", "seair-weekly-budget", "who-first"]


@pytest.mark.parametrize("name", GALLERY)
def test_the_last_run_of_each_gallery_study(name):
    scenario = scenarios.load(name).compiled
    settings = list(Design(scenario.file.study))[-1][1] if scenario.file.study else {}
    result = scenarios.run(public_view(study_run(scenario, settings)), workers=1)
    assert result.trusted == (name != "zhang-2025-strong-noise")


@pytest.mark.parametrize("name", sorted(bundled_examples().keys() - {*GALLERY, *IN_THE_DOCS}))
def test_every_example_runs(fracocp, tmp_path, name):
    text = fracocp("examples", name).stdout
    (tmp_path / "copy.toml").write_text(text, encoding="utf-8")
    changes = [f"--set={change}" for change in SMALLER.get(name, ())]
    done = fracocp("analyse" if "fracocp analyse" in text else "run", "copy.toml", "--workers=1", "--out=out", *changes)
    assert done.exit_code == 0, done.output
    assert (tmp_path / "out" / "report.html").is_file()
    assert not lost_keys(name, json.loads((tmp_path / "out" / "result.json").read_text()))


def test_json_writes_no_file(fracocp, tmp_path):
    assert json.loads(fracocp("run", SMALL, "--json").stdout)["format"] == 1
    assert not list(tmp_path.iterdir())


def test_the_others_are_reported_when_one_policy_fails(fracocp):
    changes = ["model.equations.x=u*x^2", "policies.wild.u=9", "policies.calm.u=0"]
    done = fracocp("run", SMALL, "--json", "--out", "out", *(f"--set={change}" for change in changes))
    found = json.loads(done.stdout, parse_constant=pytest.fail)["policies"]
    assert done.exit_code == 3
    assert (found["wild"]["status"], found["wild"]["states"]["x"][-1]) == ("failed", None)
    assert found["calm"]["objective"] == pytest.approx(0.5)


def test_an_infeasible_request_still_gets_a_report(fracocp, tmp_path):
    done = fracocp("run", REFERENCE / "minimum-time.toml", "--set", "time.horizon.upper=20", "--out", "out")
    assert done.exit_code == 3
    assert "infeasible" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_comparing_solvers(fracocp, tmp_path):
    done = fracocp("run", SMALL, "--compare-solvers", "--json", "--out", "out")
    solvers = json.loads(done.stdout)["policies"]["optimal"]["solvers"]
    assert [one["objective"] for one in solvers.values()] == pytest.approx([0.16707684] * 4, rel=1e-6)
    assert (tmp_path / "out" / "solvers.pdf").is_file()


def test_only_our_own_files_are_replaced(fracocp, tmp_path):
    out = tmp_path / "out"
    assert fracocp("run", SMALL, "--out", out).exit_code == 0
    (out / "notes.txt").write_text("mine")
    assert fracocp("run", SMALL, "--out", out, "--set", "policies.rest.u=0").exit_code == 0
    assert not (out / "costates.png").exists()
    (out / "policies.csv").write_text("edited")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    done = fracocp("run", SMALL, "--out", out)
    assert done.exit_code == 2
    assert "policies.csv" in done.stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    assert fracocp("run", SMALL, "--out", out / "notes.txt").exit_code == 2


def test_a_users_text_stays_text(tmp_path):
    name = "=1+1<script>$\\frac{$[bold]"
    result = scenarios.run(scenarios.load(SMALL, {"policies": {name: {"u": 0}, "_hidden": {"u": 1}}, "title": "<b>"}))
    page = result.write(tmp_path).read_text(encoding="utf-8")
    assert "1<script>" not in page
    assert "<b>" not in page + result._repr_html_()
    assert (tmp_path / "policies.csv").read_text().splitlines()[1].startswith("'=1+1")
    assert [text.get_text() for text in result.plot().legends[0].get_texts()] == [name, "_hidden"]
    assert set(result.to_dataframe()["policy"]) == {name, "_hidden"}


def test_help_imports_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fracocp", "--help"], capture_output=True, text=True
    )
    assert "examples" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {
        "numpy",
        "scipy",
        "casadi",
        "pandas",
    }


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_inside_ipopt_stops_it_and_writes_nothing(tmp_path):
    script = """
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell turns it off for a job in the background
from fracocp.ocp.solvers import casadi_nlp
from fracocp.scenarios.command import main
run = casadi_nlp.run_ipopt
casadi_nlp.run_ipopt = lambda *arguments: os.write(2, b"solving\\n") and run(*arguments)
main()
"""
    words = ["run", "seair-control", "--set=solver.rule=trapezoid", "--set=solver.steps=1500", "--out=out", "--json"]
    words.append("--set=solver.method=casadi")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *words], cwd=tmp_path, **pipes) as process:
        assert process.stderr.readline() == "solving\n"
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        printed, errors = process.communicate(timeout=120)
    assert (process.returncode, printed) == (130, "")
    assert "Traceback" not in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("order", "told"), [(0.9, True), (1, False)])
def test_an_integrated_flow_is_not_passed_off_as_a_head_count(fracocp, order, told):
    done = fracocp("run", "seair-control", "--set", f"model.order={order}", "--set", "policies.optimal.c=0")
    assert done.exit_code == 0
    assert ('flow, such as "cases", does not add up' in done.stdout) == told


def test_an_error_within_ipopt_is_not_taken_for_ctrl_c():
    import casadi as ca
    import numpy as np

    from fracocp.ocp.solvers.ipopt import run_ipopt

    x = ca.SX.sym("x")
    real = ca.nlpsol("s", "ipopt", {"x": x, "f": x**2}, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})

    class Failing:
        def __call__(self, **arguments):
            return real(**arguments)

        def stats(self):
            return {"return_status": "NonIpopt_Exception_Thrown"}

    assert "raised an error" in run_ipopt(Failing(), np.ones(1), [-1], [1], [], []).trouble


def test_a_pipe_gets_utf_8_whatever_the_systems_code_page():
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONIOENCODING"}
    environment |= {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    script = "from fracocp.scenarios import command; command.app = lambda **_: print(chr(946)); command.main()"
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).strip() == "β".encode()
