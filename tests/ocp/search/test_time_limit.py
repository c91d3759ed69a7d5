import json

import pytest
from known import seair

from fracocp import policies
from fracocp.dynamics import Control
from fracocp.ocp import Constraint, SolveError, solve
from fracocp.ocp.condensing import ReducedProgram
from fracocp.ocp.verification import verifier


def interrupt(monkeypatch, owner, name, calls):
    """Ctrl-C comes in these calls."""
    real, count = getattr(owner, name), iter(range(1, 10**6))

    def call(*arguments, **options):
        if next(count) in calls:
            raise KeyboardInterrupt
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, call)


@pytest.mark.parametrize("method", ["auto", "casadi", "pyomo", "sweep"])
def test_a_time_limit_gives_a_schedule_with_its_true_objective(method):
    found = solve(seair(), method=method, seconds=1e-9, check=False)
    assert found.status == "inaccurate"
    assert "time limit of 1e-09 s" in found.message
    assert found.objective == pytest.approx(policies.evaluate(seair(), found.schedules).objective, rel=1e-5)


def test_a_search_that_is_cut_short_does_not_call_a_limit_infeasible():
    problem = seair(control=Control(0, 1, hold=10, levels=[0, 0.5, 1]), constraints=[Constraint(integral="c <= 5")])
    found = solve(problem, seconds=1e-9, check=False)
    assert found.status == "inaccurate"
    assert "time limit" in found.message


@pytest.mark.parametrize(("owner", "name"), [(ReducedProgram, "derivatives"), (verifier, "verify")])
def test_ctrl_c_gives_the_best_schedule_so_far(monkeypatch, owner, name):
    interrupt(monkeypatch, owner, name, {2})
    with pytest.raises(SolveError, match="inaccurate: The solve was interrupted") as caught:
        solve(seair())
    assert 1666.9 < caught.value.solution.objective < 1675


def test_the_command_reports_after_one_ctrl_c_and_ends_at_a_second(fracocp, monkeypatch):
    interrupt(monkeypatch, ReducedProgram, "derivatives", {2, 3})
    done = fracocp("run", "seair-control", "--json")
    assert done.exit_code == 3
    assert sorted(one["status"] for one in json.loads(done.stdout)["policies"].values())[:2] == [
        "inaccurate",
        "simulated",
    ]
    interrupt(monkeypatch, verifier, "verify", {1})
    assert fracocp("run", "seair-control", "--json").exit_code == 130
