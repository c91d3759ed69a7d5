import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known import scalar, sir
from pymittagleffler import mittag_leffler
from scipy import integrate, sparse, special

from fracocp import dynamics
from fracocp.dynamics import Control, Model, Schedule, SimulationError, Trigger, simulate
from fracocp.dynamics.rules.compression import integral_operator
from fracocp.dynamics.rules.memory import Archive, Memory
from fracocp.dynamics.rules.product_integration import RULES
from fracocp.dynamics.stepping.fixed_point import march_evenly
from fracocp.dynamics.stepping.marching import march
from fracocp.dynamics.stepping.system import System


def relaxed(order, rate, times):
    return mittag_leffler(-rate * np.asarray(times, dtype=float) ** order, order, 1.0).real


@pytest.mark.parametrize("order", [0.1, 0.3, 0.5, 0.8, 0.99, 1])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_mittag_leffler_at_any_time(order, tolerance):
    times, found = np.append(0, np.geomspace(1e-8, 5, 300)), simulate(scalar("-3*x", order), 5, tolerance=tolerance)
    error = np.abs(found.state("x")(times) - relaxed(order, 3, times)).max()
    assert error <= min(tolerance, max(2 * found.error, 1e-11))


def test_stiff_relaxation_over_a_long_time():
    found = simulate(scalar("-30*x", 0.5), 1e4, tolerance=1e-9)
    assert found.final("x") == pytest.approx(special.erfcx(3000), rel=1e-6)


def test_each_state_has_its_own_order_and_time_scale():
    model = Model(order={"x": 0.4, "y": 1}, time_scale=3, equations={"x": "-x", "y": "-y"}, initial={"x": 1, "y": 1})
    found = simulate(model, 2)
    assert [found.final("x"), found.final("y")] == pytest.approx(
        [relaxed(0.4, 3**0.6, [2, 2])[0], math.exp(-2)], abs=1e-6
    )


def test_one_case_in_a_billion_agrees_with_solve_ivp():
    def rates(_, logs):
        return [-0.5 * np.exp(logs[1]) / 1e9, 0.5 * np.exp(logs[0]) / 1e9 - 0.25]

    times = np.linspace(0, 150, 50)
    exact = np.exp(
        integrate.solve_ivp(rates, (0, 150), [np.log(1e9 - 1), 0], t_eval=times, rtol=1e-12, atol=1e-12).y[1]
    )
    found = simulate(sir(people=1e9, infected=1e-9), 150)
    assert found.state("I")(times) == pytest.approx(exact, abs=1e-6 * exact.max())


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("euler", 1), ("backward-euler", 1), ("grunwald", 1), ("pece", 1.7), ("trapezoid", 2), ("gauss", 4)],
)
def test_order_of_convergence(rule, expected):
    model = scalar("gamma(7)/gamma(7 - order)*t^(6 - order) + t^6 - x", 0.7, start=0)  # x = t^6
    errors = [
        abs(simulate(model, 1, rule=rule, steps=steps).final("x") - 1)
        for steps in ((16, 32) if rule == "gauss" else (200, 400))
    ]
    assert expected - 0.15 < math.log2(errors[0] / errors[1]) < expected + (1 if rule == "gauss" else 0.25)


def test_with_steps_the_error_is_told_and_does_not_change_the_status():
    found, times = simulate(scalar("-x", 0.6), 5, rule="trapezoid", steps=20), np.linspace(0, 5, 41)
    assert found.status == "simulated"
    assert found.error == pytest.approx(np.abs(found.state("x")(times) - relaxed(0.6, 1, times)).max(), rel=0.01)


@pytest.mark.parametrize("length", [0.5, 1e-4])
def test_a_pulse_is_not_stepped_over(length):
    found = simulate(scalar(f"gamma(1.6)*(step(t - 1) - step(t - 1 - {length}))", 0.6, start=0), 30)
    assert found.final("x") == pytest.approx(29**0.6 - (29 - length) ** 0.6, rel=1e-6)


def test_schedules_and_held_feedback():
    model = scalar("-u", u=Control(0, 5, hold=1))
    assert simulate(model, 2.5, {"u": "x/2"}).final("x") == pytest.approx(0.25 - 0.125 / 2)
    assert simulate(model, 2, {"u": Schedule([0, 1, 2], [1, 3])}).final("x") == pytest.approx(-3)


def test_a_blow_up_names_its_state_and_time():
    with pytest.raises(SimulationError, match=r"x blows up at t = (1|0\.99999\d*),") as caught:
        simulate(scalar("x^2"), 3)
    assert caught.value.trajectory.state("x")(0.5) == pytest.approx(2)


def test_an_undefined_value_names_its_equation_and_time():
    found = simulate(scalar("sqrt(2 - t)", 0.8), 3, check=False)
    assert found.status == "failed"
    assert "equation of x is undefined at t = 2," in found.message


def test_fixed_doses_that_empty_a_compartment_are_reported_with_the_time():
    (warning,) = simulate(Model(equations={"S": "-40"}, initial={"S": 100}), 5).warnings
    assert "S is negative from t = 2.5." in warning


def test_mixed_orders_warn_that_people_are_not_conserved():
    assert "not conserved" in simulate(sir({"S": 0.9, "I": 0.7}), 10).warnings[0]


@pytest.mark.parametrize(
    ("equations", "warned"),
    [
        ({"x": "9*(y - x - (abs(x + 1) - abs(x - 1))/4)", "y": "x - y + z", "z": "-14*y"}, False),  # Chua's circuit
        ({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, False),
        ({"x": "x - x*y", "y": "x*y - y", "z": "-z"}, False),
        ({"x": "-x*y", "y": "x*y - y/4", "z": "y/4"}, True),
    ],
)
def test_only_what_equal_orders_would_conserve_is_warned_of(equations, warned):
    model = Model(equations=equations, initial=dict.fromkeys("xyz", 0.5), order={"x": 0.9, "y": 0.8, "z": 1})
    assert ("not conserved" in " ".join(simulate(model, 0.5).warnings)) == warned


@pytest.mark.parametrize("order", [0.05, 0.5, 0.999])
def test_the_sum_of_exponentials_is_the_kernel(order):
    memory, delays = Memory(np.array([order]), 100.0), np.geomspace(1e-12, 100, 200)
    kernel = (memory.fading(delays) @ memory.shares)[:, 0]
    assert kernel == pytest.approx(delays ** (order - 1) / special.gamma(order), rel=1e-10)


@pytest.mark.parametrize("order", [0.3, 0.9, 1.0])
@pytest.mark.parametrize("name", ["gauss", "trapezoid"])
def test_compressed_memory_agrees_with_the_dense_sums(order, name):
    rule, mesh = RULES[name], np.linspace(0, 2, 151) ** 3
    interval, place = np.repeat(np.arange(150), 2), np.tile([0.3, 1.0], 150)
    rates = np.random.default_rng(0).uniform(size=150 * len(rule.nodes))
    matrix = integral_operator(rule, order, mesh, interval, place, 1e-11).matrix.tocsc()
    own = sparse.eye(matrix.shape[0] - 300) - matrix[300:, len(rates) :]
    summaries = sparse.linalg.spsolve(own.tocsc(), matrix[300:, : len(rates)] @ rates)
    dense = rule.weights(order, mesh, interval, place).reshape(300, -1) @ rates
    assert matrix[:300] @ np.append(rates, summaries) == pytest.approx(dense, abs=1e-9 * dense.max())


def test_threads_and_repeats_give_the_same_answer():
    model = dynamics.builtin("seair", order=0.8)
    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(lambda _: simulate(model, 50, {"c": 0.3}).final("I"), range(4)))) == 1


@pytest.mark.parametrize("order", [0.4, 1])
@pytest.mark.parametrize("rule", ["euler", "grunwald", "pece"])
def test_explicit_rules_agree_with_their_full_sums(rule, order):
    steps, gamma = 300, special.gamma
    h, k, y, f = (2 / steps) ** order, np.arange(steps + 1.0), [1.0], []
    for n in range(1, steps + 1):
        f.append(math.cos(2 * (n - 1) / steps) - y[-1] ** 2)
        y.append(1 + h / gamma(order + 1) * np.diff(k[: n + 1] ** order)[::-1] @ f)
        if rule == "grunwald":
            y[-1] = 1 + h * f[-1] - ((-1) ** k * special.binom(order, k))[n:0:-1] @ (np.array(y[:-1]) - 1)
        if rule == "pece":
            weights = np.append(
                (n - 1) ** (order + 1) - (n - 1 - order) * n**order, np.diff(k[: n + 1] ** (order + 1), 2)[::-1]
            )
            y[-1] = 1 + h / gamma(order + 2) * (weights @ f + math.cos(2 * n / steps) - y[-1] ** 2)
    assert simulate(scalar("cos(t) - x^2", order), 2, rule=rule, steps=steps).state("x")(
        2 * k / steps
    ) == pytest.approx(y, abs=1e-9)


@pytest.mark.parametrize("rule", ["euler", "grunwald", "pece"])
def test_an_unstable_rule_says_so_and_names_an_implicit_one(rule):
    with pytest.raises(SimulationError, match=r'unstable .* implicit rule: "(backward-euler|trapezoid)"'):
        simulate(scalar("-100*x", 0.8), 5, rule=rule, steps=100)


@pytest.mark.parametrize("horizon", [190, 600])
def test_a_state_grows_back_from_a_deep_trough(horizon):
    assert simulate(scalar(f"-x*cos(pi*t/{horizon})", start=1000), horizon).final("x") == pytest.approx(1000, rel=1e-6)


@pytest.mark.parametrize("horizon", [35, 40, 45, 50, 60])
def test_an_epidemic_that_returns_from_a_deep_trough_does_not_blow_up(horizon):
    def in_logarithms(_, point):
        s, i = point[0], math.exp(point[1])
        return 7.5 - 0.075 * s * i + 4 * i - 0.035 * s, 0.075 * s - 6

    exact = integrate.solve_ivp(in_logarithms, (0, horizon), [1, math.log(0.4)], "DOP853", rtol=1e-12, atol=1e-12)
    equations = {"S": "7.5 - 0.075*S*I + 4*I - 0.035*S", "I": "0.075*S*I - 6*I"}
    found = simulate(Model(equations=equations, initial={"S": 1, "I": 0.4}), horizon)
    assert found.final("I") == pytest.approx(math.exp(exact.y[1, -1]), rel=1e-6)


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("step(x - 37)*step(37.2 - x)", 0.2),
        ("step(0.1 - abs(x - 37))", 0.2),
        ("exp(-(50*(x - 37))^2)", math.pi**0.5 / 50),
    ],
)
def test_a_narrow_window_in_a_state_is_not_stepped_over(window, area):
    assert simulate(Model(equations={"x": 1, "y": window}, initial={"x": 0, "y": 1}), 100).final("y") == pytest.approx(
        1 + area, rel=2e-6
    )


def test_a_trigger_switches_exactly_at_its_levels():
    trigger = Trigger(watch="x", on=2, off=1.5, value=3)
    found = simulate(scalar("x*(1 - u)", u=Control(0, 3)), 1.2, {"u": trigger})
    up, down = math.log(4 / 3), math.log(4 / 3) / 2
    assert found.switching_times("u") == pytest.approx(np.cumsum([math.log(2), down, up]), abs=1e-8)
    found = simulate(scalar("x*(1 - u)", 0.8, u=Control(0, 3)), 1.2, {"u": trigger})
    assert found.state("x")(found.switching_times("u")[:4]) == pytest.approx([2, 1.5, 2, 1.5], abs=1e-6)
    assert simulate(scalar("x*(1 - u)", u=Control(0, 3, hold=0.25)), 1.2, {"u": trigger}).switching_times("u") == (
        0.75,
        1,
    )


@pytest.mark.parametrize("rule", ["gauss", "trapezoid", "backward-euler"])
@pytest.mark.parametrize("order", [1, 0.4, {"x": 0.7, "y": 1}])
def test_blocks_of_steps_agree_with_single_steps(rule, order, monkeypatch):
    """The model is stiff for a while, and the past is only kept now and then."""
    monkeypatch.setattr(Archive, "ROOM", 2000)
    equations = {"x": "u - x*(0.2 + 500*step(t - 1)*step(1.3 - t))", "y": "x - y^2"}
    model = Model(order=order, equations=equations, initial={"x": 1, "y": 0}, controls={"u": Control()})
    system, times = System(model, 2, {"u": Schedule([0, 0.5, 2], [0, 1])}), np.linspace(0, 2, 77)
    blocks, single = march_evenly(system, RULES[rule], 500), march(system, RULES[rule], np.linspace(0, 2, 501))
    assert blocks.states_at(times) == pytest.approx(single.states_at(times), abs=1e-10)


@pytest.mark.parametrize("exchange", [0.1, 300])
def test_a_large_model_agrees_with_its_closed_form(exchange):
    """Each state's distance from the mean decays at the rate `exchange`. When that is stiff, Jacobi's method fails."""
    names = [f"x{k}" for k in range(50)]
    equations = {name: f"{exchange}*(mean - {name})" for name in names}
    mean = {"mean": f"({' + '.join(names)})/50"}
    model = Model(order=0.5, definitions=mean, equations=equations, initial=dict(zip(names, range(50), strict=True)))
    assert simulate(model, 4).final("x0") == pytest.approx(24.5 * (1 - special.erfcx(2 * exchange)), rel=1e-7)
