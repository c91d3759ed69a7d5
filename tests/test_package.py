"""The package as a script or a notebook meets it."""

import subprocess
import sys

import numpy as np
import pytest
from known import seair

import fracocp


def python(folder, *words):
    return subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True, check=True).stdout


def test_importing_loads_no_numerical_library(tmp_path):
    code = "import sys, fracocp; print(*{'numpy', 'scipy', 'casadi', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert python(tmp_path, "-c", code).strip() == ""


def test_a_script_may_lie_beside_files_with_the_names_of_our_parts(tmp_path):
    for name in ("dynamics", "ocp", "policies", "scenarios"):
        (tmp_path / f"{name}.py").write_text("MINE = True")
    (tmp_path / "script.py").write_text(
        "import dynamics, fracocp\n"
        "scenario = fracocp.load({'model': {'name': 'sir'}, 'time': {'horizon': 1}, "
        "'study': {'grid': {'model.order': [0.9]}}})\n"
        "print(dynamics.MINE, fracocp.run(scenario, workers=1).trusted)"
    )
    assert python(tmp_path, "script.py").split() == ["True", "True"]
    assert "seair-control" in python(tmp_path, "-m", "fracocp", "examples")


def test_the_old_name_of_the_command(tmp_path):
    assert "seair-control" in python(tmp_path, "-m", "scenarios", "examples")


def test_the_everyday_names_are_those_of_the_parts():
    parts = [fracocp.dynamics, fracocp.ocp, fracocp.policies, fracocp.scenarios]
    for name in set(fracocp.__all__) - {"analyse"}:
        assert getattr(fracocp, name) in [getattr(part, name) for part in parts if name in part.__all__]
    scenario = fracocp.load({"model": {"name": "sirs"}, "time": {"horizon": 1}, "analysis": {"starts": 0}})
    assert fracocp.analyse(scenario).to_dict()["r0"] == fracocp.analyse(fracocp.builtin("sirs")).r0 > 1


def test_a_solution_as_a_table_and_a_figure():
    solution = fracocp.solve(seair(horizon=5))
    table = solution.to_dataframe()
    assert list(table.columns) == [*"SEAIR", "c"]
    assert table["c"].to_numpy() == pytest.approx(solution.control("c")(table.index))
    assert solution.to_dataframe([0, 5])["I"].tolist() == pytest.approx([30, solution.final("I")])
    axes = solution.plot().axes
    assert (len(axes), axes[4].get_title("left")) == (6, "Infectious (people)")
    assert axes[0].lines[0].get_ydata() == pytest.approx(solution.control("c")(axes[0].lines[0].get_xdata()))


def test_a_noisy_evaluation_shows_its_means():
    model = fracocp.builtin("sirs", noise={"I": "0.1*I"})
    found = fracocp.evaluate(fracocp.Problem(model, 1), {}, paths=10)
    assert np.array_equal(found.to_dataframe()["I"], found.ensemble.mean("I"))
    assert np.array_equal(found.plot().axes[1].lines[0].get_ydata(), found.ensemble.mean("I"))


def test_a_failed_solve_has_nothing_to_show():
    failed = fracocp.solve(seair().replace(running="log(-I)"), check=False)
    for show in (failed.plot, failed.to_dataframe):
        with pytest.raises(fracocp.dynamics.SimulationError, match="undefined"):
            show()
