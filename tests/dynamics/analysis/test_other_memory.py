"""R0, equilibria and stability under other kernels, flow orders and delays."""

import math

import pytest
from known import remembering, scalar

from fracocp.dynamics import Flow, InputError, Model, analyse, simulate

START = {"S": 0.99, "I": 0.01, "R": 0}
INFECTION = {"infection": Flow("S", "I", rate="0.4*I")}
VITAL = {"birth": Flow(None, "S", amount=0.05)} | {f"death_{name}": Flow(name, rate=0.05) for name in START}


def test_a_heavy_tail_leaves_no_finite_r0_unless_people_die():
    model = Model(flows=INFECTION | {"recovery": Flow("I", "R", rate=0.9, order=0.7)}, initial=START, infected=["I"])
    found = analyse(model)
    assert (found.r0, found.equilibria[0].stable) == (None, False)
    assert "mean is infinite" in found.message
    mortal = analyse(model.replace(flows=VITAL))
    assert mortal.r0 == 8
    assert [(one.states["I"], one.stable) for one in mortal.equilibria] == [(0, False), (pytest.approx(0.875), True)]
    # The gap to the equilibrium falls only like t^-0.3, so the limit is extrapolated from two late times.
    early, late = (simulate(mortal.model, end, tolerance=1e-4).final("I") for end in (1e9, 1e10))
    assert late + (late - early) / (10**0.3 - 1) == pytest.approx(0.875, abs=1e-3)


def test_a_heavy_tail_in_latency_leaves_r0_alone():
    flows = {"infection": Flow("S", "E", rate="0.4*I"), "onset": Flow("E", "I", rate=0.3, order=0.6)}
    model = Model(
        flows=flows | {"recovery": Flow("I", rate=0.2)}, initial={"S": 1, "E": 0, "I": 1e-4}, infected=["E", "I"]
    )
    assert analyse(model).r0 == pytest.approx(2, rel=2e-4)


def test_r0_of_a_fixed_time_ill():
    flows = INFECTION | {"recovery": Flow("I", "R", amount="lag(infection, d)")}
    found = analyse(Model(flows=flows, parameters={"d": 5}, initial=START, infected=["I"]))
    assert found.r0 == pytest.approx(0.4 * 0.99 * 5, rel=1e-6)
    assert found.elasticities["d"] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("kind", ["atangana-baleanu", "caputo-fabrizio", "latency"])
def test_r0_and_equilibria_are_those_without_the_memory(kind):
    found = analyse(remembering(kind))
    assert found.r0 == pytest.approx(2.8)
    assert [(one.stable, one.critical_order, one.routh_hurwitz) for one in found.equilibria] == [
        (False, None, {}),
        (True, None, {}),
    ]
    assert found.equilibria[1].states["S"] == pytest.approx(1 / 2.8)
    assert found.checks(10).ulam_hyers_log10 is None
    with pytest.raises(InputError, match="theorems for Caputo"):
        found.convergence()


@pytest.mark.parametrize("order", [1.0, 0.7])
def test_the_delay_at_which_the_logistic_equation_oscillates(order):
    model = Model(order=order, equations={"x": "x*(1 - lag(x, d))"}, parameters={"d": 0}, initial={"x": 0.5})
    (threshold,) = analyse(model).bifurcation("d", 0, 3, points=7).thresholds
    assert (threshold.value, threshold.kind) == (pytest.approx(math.pi * (1 - order / 2)), "hopf")


@pytest.mark.parametrize(("turning", "stable"), [(0.5, False), (1.0, True)])
def test_caputo_fabrizio_has_a_circle_of_instability(turning, stable):
    """Eigenvalues 0.4 ± turning i are unstable within the circle through 0 and 1/(1 - order), whatever their angle."""
    equations = {"x": f"0.4*x - {turning}*y", "y": f"{turning}*x + 0.4*y"}
    model = Model(order=0.5, kernel="caputo-fabrizio", equations=equations, initial={"x": 1, "y": 0})
    assert analyse(model).linearise({"x": 0, "y": 0}).stable is stable
    assert (simulate(model, 80).final("x^2 + y^2") < 1) is stable


def test_a_total_that_people_leave_for_a_while_is_not_conserved():
    equations = {"S": "-0.4*S*I + 0.2*lag(I, 40)", "I": "0.4*S*I - 0.2*I"}
    found = analyse(Model(equations=equations, initial={"S": 0.99, "I": 0.01}, infected=["I"]))
    assert all(one.directions for one in found.equilibria)
    assert analyse(scalar("-lag(x, 1)")).checks(5).negative.keys() == {"x"}
