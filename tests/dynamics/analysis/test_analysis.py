"""The published numbers, recomputed, and closed forms."""

import math

import numpy as np
import pytest
from known import scalar, sir
from pymittagleffler import mittag_leffler

from fracocp import dynamics
from fracocp.dynamics import Model, analyse, builtin, simulate
from fracocp.dynamics.analysis.well_posedness import ulam_hyers_log10

SEAIR = ["Lambda", "beta", "alpha", "d", "sigma", "delta", "k", "p", "q", "nu", "u"]
FIGURE_14 = [12, 0.8, 0.3, 0.16, 0.6, 0.08, 0.024, 0.2, 0.13, 0.4, 0.8]


def seair(rates, **more):
    return builtin("seair", parameters=dict(zip(SEAIR, rates, strict=True)), **more)


def endemic(model):
    return next(one for one in analyse(model).equilibria if not one.disease_free)


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        (seair([1, 0.2, 0.3, 0.2, 0.7, 0.5, 0.4, 0.3, 0.2, 0.3, 0.3]), 0.688776),
        (seair([10, 0.2, 0.3, 0.2, 0.7, 0.5, 0.4, 0.3, 0.2, 0.3, 0.3]), 6.887755),
        (builtin("seair"), 48.917974),
        (seair(FIGURE_14), 14.496999),
        (builtin("sirs", parameters={"a1": 0.4}), 0.68),
        (builtin("sirs"), 1.36),
        (builtin("sirv-game"), 5.384615),
        (builtin("seirvqd", parameters={"Omega": 39.7338, "eta": 0}), 0.683086),
    ],
)
def test_r0_as_a_number_and_as_a_formula(model, r0):
    found = analyse(model)
    assert found.r0 == pytest.approx(r0, abs=6e-7)
    assert model.compiled.constant(model.compiled.parse(found.r0_text, "")) == pytest.approx(found.r0)


def test_seair_endemic_state_threshold_and_second_moments():
    expected = [9.43976451, 47.40311015, 0.1857428, 2.74881132, 1.4785146]
    assert list(endemic(seair(FIGURE_14)).states.values()) == pytest.approx(expected, abs=1e-7)
    (threshold,) = (
        analyse(seair([2, 0.6, 0.5, 0.3, 0.2, 0.3, 0.7, 0.2, 0.1, 0.2, 0.3]))
        .bifurcation("beta", 0.1, 1, points=12)
        .thresholds
    )
    assert (threshold.value, threshold.kind) == (pytest.approx(0.45, abs=1e-6), "transcritical")
    for sizes, abscissa in (([0.8, 0.89, 0.75, 0.87, 0.9], 0.393258), ([0.4] * 5, -0.256867)):
        noise = {name: f"{size}*({name} - {name}_star)" for name, size in zip("SEAIR", sizes, strict=True)}
        assert endemic(seair(FIGURE_14, noise=noise)).mean_square_abscissa == pytest.approx(abscissa, abs=1e-6)


def test_sirs_characteristic_polynomial():
    found = endemic(builtin("sirs", order=0.6))
    assert found.polynomial == pytest.approx([1, 0.709091, 0.166182, 0.0144], abs=1e-6)
    assert found.discriminant == pytest.approx(-6.3265e-5, abs=1e-9)
    assert list(found.routh_hurwitz.values()) == [True, True, False, True]


@pytest.mark.parametrize(
    ("a", "b", "c", "r0", "discriminant"),
    [
        (0.2, 0.7, 0.4, 0.3445512821, 0.0021415),
        (0.5, 0.7, 0.4, 0.1388888889, 0.0316714),
        (0.8, 0.7, 0.4, 0.0641025641, 0.1280113),
        (0.1, 0.1, 0.2, 0.9782608696, 5.5335e-8),
        (0.1, 0.1, 0.5, 0.8181818182, 5.21e-6),
        (0.1, 0.1, 0.8, 0.703125, 3.11065e-5),
    ],
)
def test_demir_and_vurals_table(a, b, c, r0, discriminant):
    found, leaving = analyse(builtin("sir", parameters={"a": a, "b": b, "c": c})), 0.4 + 0.3 * c
    s = leaving / (1 - a * b) / 0.5
    i = (0.1 - (0.1 + a * b) * s) / leaving
    assert found.r0 == pytest.approx(r0, abs=1e-9)
    assert found.linearise({"S": s, "I": i, "R": 1 - s - i}).discriminant == pytest.approx(discriminant, rel=1e-4)
    assert min(abs(value + 0.1) for value in found.equilibria[0].eigenvalues) < 1e-12


def test_the_game():
    found = analyse(builtin("sirv-game", order=0.95))
    (inner,) = [one for one in found.equilibria if one.stable]
    assert len(found.equilibria) == 4
    assert sorted(one.r0 for one in found.equilibria if one.disease_free) == pytest.approx(
        [0.598291, 5.384615], abs=1e-6
    )
    assert (0.05 / 0.65) / (0.05 / 0.65 - inner.states["i"]) == pytest.approx(1.079161, abs=1e-6)
    (threshold,) = found.bifurcation("order", 0.9, 1, points=5).thresholds
    assert (threshold.value, threshold.kind) == (pytest.approx(0.995273, abs=1e-6), "hopf")
    table = {
        "N": 1.4e9,
        "sigma": 0.57,
        "mu": 1 / 75 / 365,
        "beta": 0.2,
        "gamma": 1 / 7,
        "phi": 0.0069,
        "c_i": 588.3,
        "c_v": 67.1,
    }
    free = [one.r0 for one in analyse(builtin("sirv-game", parameters=table)).equilibria if one.disease_free]
    assert sorted(free) == pytest.approx([0.016828, 1.399642], abs=1e-6)


def test_measles_has_no_r0():
    found = analyse(builtin("seirvqd", parameters={"Omega": 39.7338}))
    assert found.r0 is None
    assert "no disease-free" in found.message
    expected = [46.802558, 196.120569, 3.713561, 645.946138, 178.630690, 2.344985]
    assert list(found.equilibria[0].states.values()) == pytest.approx(expected, abs=1e-6)


def test_rates_over_twelve_decades():
    rates = [
        5955913.563771,
        0.073226,
        73.724095,
        2e-06,
        0.030137,
        0.000156,
        0.899992,
        0.015637,
        1.1e-05,
        0.03416,
        0.039315,
    ]
    free, infected = analyse(seair(rates)).equilibria
    assert (free.states["S"], free.stable, infected.stable) == (pytest.approx(rates[0] / rates[3]), False, True)


def test_awkward_names_survive_into_the_formula():
    rates = {"S": 2, "N": 3, "E": 5, "gamma": 7, "lambda": 11}
    model = Model(
        parameters=rates,
        equations={"I": "S*E*lambda*I*(1 - I)/N - gamma*I - S*I*I"},
        initial={"I": 0.1},
        infected=["I"],
    )
    assert analyse(model).r0_text == "E*S*lambda/(N*gamma)"
    assert r"\lambda" in analyse(model).r0_latex


def test_a_bistable_model_and_its_fold():
    found = analyse(
        Model(parameters={"b": 5}, equations={"I": "b*I*I*(1 - I) - I"}, initial={"I": 0.5}, infected=["I"])
    )
    roots = [0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5]
    assert [(one.states["I"], one.stable) for one in found.equilibria] == [
        (pytest.approx(x), k != 1) for k, x in enumerate(roots)
    ]
    (threshold,) = found.bifurcation("b", 1, 9, points=8).thresholds
    assert (threshold.value, threshold.kind) == (pytest.approx(4, abs=1e-5), "fold")
    assert 0 < found.convergence(12).converged < 12


def test_closed_populations():
    (line,) = analyse(sir(0.8, people=1e6)).equilibria
    assert (line.states, len(line.directions)) == ({"S": 990_000, "I": 0}, 1)
    equations = {"S": "R - 3*S*I/100", "I": "3*S*I/100 - I", "R": "I - R"}
    found = analyse(Model(equations=equations, initial={"S": 90, "I": 10, "R": 0}, infected=["I"]))
    assert (found.r0, found.checks(1).population) == (pytest.approx(3), "conserved")
    assert (list(found.equilibria[1].states.values()), found.equilibria[1].stable) == (
        pytest.approx([100 / 3] * 3),
        True,
    )


@pytest.mark.parametrize("orders", [(1, 0.9), (0.9, 0.8), (1, 0.5), (0.3, 1)])
@pytest.mark.parametrize("growth", [0.05, 0.3, 0.8])
def test_mixed_orders_agree_with_the_roots_of_a_polynomial(orders, growth):
    model = Model(
        order=dict(zip("xy", orders, strict=True)),
        equations={"x": f"{growth}*x - y", "y": f"x + {growth}*y"},
        initial={"x": 1, "y": 1},
    )
    a, b = (np.poly1d([1] + [0] * (round(10 * order) - 1) + [-growth]) for order in orders)
    found = analyse(model).equilibria[0]
    assert (found.stable, found.critical_order) == (np.abs(np.angle((a * b + 1).roots)).min() > math.pi / 20, None)


def test_a_zero_eigenvalue_does_not_decide():
    assert analyse(scalar("-x^3", 0.7)).linearise({"x": 0}).stable is None


def test_the_effective_number():
    course, times = simulate(sir(0.9), 40, {"v": 0.2}), np.linspace(0, 40, 9)
    assert analyse(sir(0.9)).effective_number(course)(times) == pytest.approx(1.6 * course.state("S")(times))


def test_the_stability_map_follows_r0():
    found = analyse(builtin("sirs")).stability_map({"a1": (0.1, 1.3), "p": (0, 0.5)}, points=6)
    assert found.r0 == pytest.approx(found.x * (0.68 / (0.34 + found.y))[:, None])
    assert (np.array(found.stable) == np.where(found.r0 > 1, "endemic", "disease-free")).all()


def test_evidence_and_checks():
    found = analyse(scalar("2 - 2*x", 0.6, 3))
    assert found.lyapunov("(x - x_star)^2").supports
    assert not found.lyapunov("x^2").supports
    assert found.convergence(4).converged == 4
    checks = found.checks(2)
    assert (checks.lipschitz, checks.population, checks.negative) == (2, "bounded", {})
    assert 10**checks.ulam_hyers_log10 == pytest.approx((mittag_leffler(2 * 2**0.6, 0.6, 1.0).real - 1) / 2)
    assert list(analyse(scalar("-1 - x")).checks(1).negative) == ["x"]


@pytest.mark.parametrize(
    ("name", "change"),
    [("seair", "Lambda - d*(S + E + A + I + R) - u*I"), ("sirs", "Lambda - mu*(S + I + R) - epsilon*I")],
)
def test_the_conserving_forms_lose_no_one_to_the_control(name, change):
    model = builtin(f"{name}-conserving")
    course, total = simulate(model, 10, dict.fromkeys(model.controls, 0.6)), " + ".join(model.states)
    assert course.final(total) - course.curve(total)(0) == pytest.approx(course.integral(change))
    with pytest.raises(dynamics.InputError, match='Did you mean "Lambda"'):
        builtin(name, parameters={"lambda": 1})


def test_a_transfer_taken_as_new_infection_is_flagged():
    equations = {"I": "2*I*(1 - I - T) - I/(1 + I)", "T": "I/(1 + I) - T"}
    assert (
        "new infection of T"
        in analyse(
            Model(equations=equations, initial={"I": 0.1, "T": 0}, infected=["I", "T"]).replace(
                equations={"I": "2*I*(1 - I - T) - I/(1 + I) - I"}
            )
        ).warnings[0]
    )


@pytest.mark.parametrize("order", [1e-9, 1e-3, 0.04, 0.3])
def test_the_ulam_hyers_constant_at_low_orders(order):
    """It is (E(L T^a) - 1)/L, with E the Mittag-Leffler function."""
    exact = sum(0.5 ** (k - 1) * 2 ** (order * k) / math.gamma(order * k + 1) for k in range(1, 200))
    assert 10 ** ulam_hyers_log10(0.5, order, 2.0) == pytest.approx(exact, rel=1e-9)


def test_an_analysis_near_order_zero_finds_the_same_equilibrium():
    assert endemic(builtin("sirs", order=1e-9)).states == pytest.approx(endemic(builtin("sirs", order=1)).states)
