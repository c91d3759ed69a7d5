import numpy as np
import pyomo.environ as pyo
import pytest
from known import scalar, seair, sirs

from fracocp import ocp
from fracocp.dynamics import Control, InputError
from fracocp.dynamics.rules.product_integration import RULES
from fracocp.ocp import Constraint, Problem, SolveError, solve
from fracocp.ocp.problem.bolza import BolzaProblem
from fracocp.ocp.solvers.sweep import Sweeper
from fracocp.ocp.transcription import on_grid
from fracocp.ocp.transcription.grid import Grid


@pytest.mark.parametrize("problem", [*(seair(order) for order in (0.7, 0.8, 0.9, 0.99, 1)), sirs()])
def test_the_four_agree(problem):
    found = ocp.compare_solvers(problem)
    objectives = [solution.objective for solution in found.solutions.values()]
    assert list(found.control_differences) == ["casadi", "pyomo", "sweep", "newton"]
    assert np.ptp(objectives) <= 2e-6 * objectives[0]
    assert max(found.control_differences.values()) < 2e-3


@pytest.mark.parametrize("order", [0.6, 1])
def test_the_sweeps_gradient_agrees_with_finite_differences(order):
    bolza = BolzaProblem.of(sirs(order, final="I^2"))
    grid = Grid(bolza, RULES["gauss"], 30 * np.sin(np.sin(np.linspace(0, np.pi / 2, 60)) ** 2 * np.pi / 2) ** 2)
    sweeper = Sweeper(grid, on_grid(grid, bolza.constant(np.array([0.3, 0.4]), 30)))
    here = sweeper.first
    direction = np.cos(np.arange(len(here.values)) / 40)
    above, below = (sweeper.at(here.values + step * direction, here).objective for step in (1e-4, -1e-4))
    assert here.gradient @ direction == pytest.approx((above - below) / 2e-4, rel=1e-5)


def test_the_textbook_sweep_works_on_an_easy_problem_and_says_when_it_cycles():
    assert solve(seair(), method="sweep", relaxation=0.5).objective == pytest.approx(1666.90321, rel=1e-6)
    cheap = Problem(scalar("u", 0.9, u=Control(-5, 5)), 5, running="x^2 + 0.1*u^2")
    with pytest.raises(SolveError, match="has not converged"):
        solve(cheap, method="sweep", relaxation=0.5)
    assert solve(cheap, method="sweep").objective == pytest.approx(solve(cheap).objective, rel=2e-6)


def test_the_sweep_finds_a_switch():
    found = solve(Problem(scalar("u", u=Control(0, 1)), 3, running="u - x"), method="sweep")
    assert found.switching_times("u") == pytest.approx([2], abs=1e-5)


def test_the_sweep_refuses_by_name():
    problem = seair(constraints=[Constraint(name="budget", integral="c <= 15")])
    with pytest.raises(InputError, match='cannot handle the constraint "budget"'):
        solve(problem, method="sweep")


def test_a_pyomo_model_takes_its_users_constraints():
    model = ocp.pyomo_model(seair(1))
    assert isinstance(model, pyo.ConcreteModel)
    model.budget = pyo.Constraint(expr=sum(model.weight[k] * model.control["c", k] for k in model.nodes) <= 15)
    model.target = pyo.Constraint(expr=model.final["I"] ** 2 <= 25)
    found = ocp.solve_pyomo(model)
    built_in = solve(seair(1, constraints=[Constraint(integral="c <= 15"), Constraint(final="I <= 5")]))
    assert found.integral("c") == pytest.approx(15)
    assert abs(found.objective / built_in.objective - 1) <= max(2 * found.error, 2e-6) < 1e-2
    assert pyo.value(model.state["I", 5]) == pytest.approx(found.state("I")(model.time[5]), rel=1e-3)


def test_the_bundled_ipopt_refuses_an_integer_variable():
    model = ocp.pyomo_model(Problem(scalar("u", u=Control(0, 1)), 1, running="x + u^2"))
    model.on = pyo.Var(domain=pyo.Binary)
    model.link = pyo.Constraint(expr=model.control["u", 0] <= model.on)
    with pytest.raises(InputError, match="integer variable on"):
        ocp.solve_pyomo(model)


def test_any_solver_that_pyomo_finds():
    problem = Problem(
        scalar("u", 1, 0, u=Control(0, 1)), 3, running="-x", constraints=[Constraint(name="b", integral="u <= 1")]
    )
    found = solve(problem, method="pyomo", pyomo_solver="appsi_highs", tolerance=1e-4)
    assert found.objective == pytest.approx(-2.5, rel=2e-4)
    assert found.constraints["b"].shadow_price == pytest.approx(2, rel=0.02)
    with pytest.raises(InputError, match="cannot find"):
        solve(problem, method="pyomo", pyomo_solver="absent")


def test_pyomo_reads_the_functions_of_the_language():
    problem = Problem(
        scalar("-tanh(x) + u*exp(-t)", 0.9, u=Control(-1, 1)),
        2,
        running="max(x, -5)^2 + cosh(u) + log10(2 + x) + step(t - 1)",
    )
    assert solve(problem, method="pyomo").objective == pytest.approx(solve(problem).objective, rel=1e-7)


def test_the_optimality_system():
    found = ocp.optimality_system(Problem(scalar("-x + u", 0.8, u=Control(0, 1)), 1, running="x^2 + u^2", final="3*x"))
    assert "D_T^0.8 lambda_x = -lambda_x + 2*x,  I_T^0.2 lambda_x(T) = 3" in found.text
    assert "u = min(1, max(0, -lambda_x/2))" in found.text
    assert r"{}_t D_T^{0.8} \lambda_{x} = - \lambda_{x} + 2 x" in found.latex
    assert found.latex.count("{") == found.latex.count("}")
