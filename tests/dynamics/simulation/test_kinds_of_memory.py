"""Other kernels, a flow's own order and delays, against closed forms."""

import math

import numpy as np
import pytest
from known import MEMORIES, aged, remembering, scalar
from pymittagleffler import mittag_leffler
from scipy import integrate, special

from fracocp.dynamics import Control, Flow, InputError, Model, Schedule, Trigger, ensemble, simulate

TIMES = np.array([0.3, 1.0, 2.9, 6.0])


def relaxed(kernel, order, t, rate=0.8):
    """The solution of D x = -rate x from 1."""
    share = 1 + (1 - order) * rate
    power = order if kernel == "atangana-baleanu" else 1.0
    return mittag_leffler(-order * rate / share * t**power, power, 1.0).real / share


def delayed(order, delay, t):
    """The solution of D x = -0.8 lag(x, delay) from 1."""
    k = np.arange(int(np.max(t) / delay) + 2)[:150, None]
    return ((-0.8) ** k * (t - (k - 1) * delay).clip(0) ** (order * k) / special.gamma(order * k + 1)).sum(axis=0)


def decay(kernel, order):
    return scalar("-0.8*x", order).replace(kernel=kernel)


@pytest.mark.parametrize("kernel", ["atangana-baleanu", "caputo-fabrizio"])
@pytest.mark.parametrize("order", [0.3, 0.8, 1.0])
def test_relaxation_under_a_kernel(kernel, order):
    course = simulate(decay(kernel, order), 6, tolerance=1e-9)
    assert course.state("x")(TIMES) == pytest.approx(relaxed(kernel, order, TIMES), abs=1e-9)
    assert course.total("0.8*x") == pytest.approx(1 - course.final("x"), abs=1e-9)
    assert len(course.jumps) == len(course.warnings) == (order < 1)


@pytest.mark.parametrize(("order", "delay"), [(1.0, 1.3), (0.7, 1.3), (0.4, 1.3), (1.0, 0.01), (0.8, 0.07)])
def test_delayed_decay(order, delay):
    course = simulate(scalar(f"-0.8*lag(x, {delay})", order), 6, tolerance=1e-8)
    assert course.state("x")(TIMES) == pytest.approx(delayed(order, delay, TIMES), abs=1e-8)


@pytest.mark.parametrize(
    ("model", "exact", "rule", "power"),
    [
        (decay("caputo-fabrizio", 0.6), relaxed("caputo-fabrizio", 0.6, 6.0), "trapezoid", 2),
        (decay("caputo-fabrizio", 0.6), relaxed("caputo-fabrizio", 0.6, 6.0), "backward-euler", 1),
        (decay("caputo-fabrizio", 0.6), relaxed("caputo-fabrizio", 0.6, 6.0), "euler", 1),
        (decay("atangana-baleanu", 0.6), relaxed("atangana-baleanu", 0.6, 6.0), "trapezoid", 1.6),
        (scalar("-0.8*lag(x, 1.5)"), delayed(1.0, 1.5, np.array([6.0]))[0], "trapezoid", 2),
        (scalar("-0.8*lag(x, 1.5)", 0.7), delayed(0.7, 1.5, np.array([6.0]))[0], "backward-euler", 1),
        (
            Model(flows={"out": Flow("x", rate=0.8, order=0.6)}, initial={"x": 1}),
            mittag_leffler(-0.8 * 6**0.6, 0.6, 1.0).real,
            "trapezoid",
            1.6,
        ),
    ],
)
def test_order_of_convergence(model, exact, rule, power):
    coarse, fine = (abs(simulate(model, 6, rule=rule, steps=steps).final("x") - exact) for steps in (200, 400))
    assert math.log2(coarse / fine) == pytest.approx(power, abs=0.12)


def test_a_short_delay_does_not_force_short_steps():
    plain, lagging = (simulate(remembering(kind, order=1.0), 300).dense.widths for kind in ("none", "short latency"))
    assert len(lagging) < len(plain) + 15


def test_histories_and_delays_that_differ():
    model = Model(
        parameters={"d": 0.5},
        controls={"u": Control(0.25, 2)},
        equations={"x": "lag(x, 4*d)", "y": "lag(u, d)", "z": "lag(lag(x, 1), 1)", "w": "lag(x, 0) - x"},
        initial={"x": 5, "y": 0, "z": 0, "w": 0},
        history={"x": "cos(t) + step(t + 1)"},
    )
    course = simulate(model, 2, {"u": Schedule([0, 1, 2], [2, 1])}, tolerance=1e-10)
    gain = math.sin(2) + 1
    assert [course.final(name) for name in "xyzw"] == pytest.approx([5 + gain, 0.125 + 2.5, gain, 0], abs=1e-9)
    assert course.curve("lag(u, 0.7)")([0.1, 0.7, 1.69, 1.7]) == pytest.approx([0.25, 2, 2, 1])
    assert course.integral("lag(x, 2)") == pytest.approx(gain, abs=1e-9)


def test_a_rule_may_read_the_past():
    model = scalar("-u", u=Control(-5, 5))
    course = simulate(model, 6, {"u": "0.8*lag(x, 1.3)"})
    assert course.state("x")(TIMES) == pytest.approx(delayed(1.0, 1.3, TIMES), abs=1e-6)
    late = simulate(model, 2, {"u": Trigger(watch="1 - lag(t, 0.5)", on=0.9, off=0.2, value=1)})
    assert late.switching_times("u") == pytest.approx([1.3])
    held = simulate(scalar("-u", u=Control(0, 5, hold=1)), 3, {"u": "lag(t, 1) + 1"})
    assert held.control("u")([0.5, 1.5, 2.5]) == pytest.approx([0, 1, 2], abs=1e-9)


@pytest.mark.parametrize("kind", MEMORIES)
def test_nobody_is_lost(kind):
    course = simulate(remembering(kind, 7), 40, {"v": Schedule([0, 14, 40], [0.5, 0.1])})
    assert course.curve("S + I + R")(np.linspace(0, 40, 30)) == pytest.approx(1, abs=1e-13)
    passed = course.total("recovery") - course.total("waning")
    assert passed == pytest.approx(course.final("R"), rel=2e-6)


@pytest.mark.parametrize("kind", ["atangana-baleanu", "flow", "latency", "all"])
def test_many_like_groups_act_as_one(kind):
    one = remembering(kind)
    many = one.replace(strata={"town": list("abcdefgh")})
    assert simulate(many, 30, {"v": 0.2}).final("I[c]") == pytest.approx(simulate(one, 30, {"v": 0.2}).final("I"), 3e-6)


def test_a_delay_for_each_group():
    model = aged(parameters={"wait": [1.0, 0.0, 2.5]}).replace(equations={"x": "-0.8*lag(x, wait)"}, initial={"x": 1})
    wanted = [delayed(1.0, 1.0, TIMES), np.exp(-0.8 * TIMES), delayed(1.0, 2.5, TIMES)]
    assert pytest.approx(np.array(wanted), abs=1e-6) == simulate(model, 6).state("x")(TIMES).T


def test_caputo_fabrizio_is_an_ordinary_equation_in_disguise():
    model = scalar("x*(1 - x)", 0.7, 0.1).replace(kernel="caputo-fabrizio")
    first = max(np.roots([0.3, 0.7, -0.1]))
    ordinary = integrate.solve_ivp(
        lambda _, x: 0.7 * x * (1 - x) / (1 - 0.3 * (1 - 2 * x)), (0, 6), [first], t_eval=TIMES, rtol=1e-11, atol=1e-13
    )
    assert simulate(model, 6).state("x")(TIMES) == pytest.approx(ordinary.y[0], abs=1e-6)


def test_jumps_are_reported_with_their_sizes():
    model = scalar("u", 0.75, u=Control()).replace(kernel="atangana-baleanu")
    course = simulate(model, 4, {"u": Schedule([0, 1, 3, 4], [0, 2, -4])})
    assert [(one.time, one.sizes) for one in course.jumps] == [
        (1, {"x": pytest.approx(0.5)}),
        (3, {"x": pytest.approx(-1.5)}),
    ]
    assert "x at t = 3, by -1.5" in course.warnings[-1]


def test_a_fast_epidemic_jumps_up_and_not_below_zero():
    course = simulate(remembering("caputo-fabrizio", order=0.5, parameters={"beta": 5}), 10)
    assert course.state("I")(0) > 0.3
    assert not [text for text in course.warnings if "negative" in text or "several" in text]


def test_an_implicit_equation_with_no_solution_or_several():
    model = scalar("x^2", 0.5, 0.6).replace(kernel="caputo-fabrizio")
    assert "no solution" in simulate(model, 1, check=False).message
    later = simulate(model.replace(initial={"x": 0.3}), 5, check=False)
    assert "no solution" in later.message
    assert later.final("x") == pytest.approx(1, abs=1e-2)
    course = simulate(model.replace(initial={"x": 0.32}), 0.1)
    assert "several solutions at t = 0" in course.warnings[-1]
    assert "x = 0.4; another has 1.6" in course.warnings[-1]


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: scalar("lag(x, -1)"), "model.equations.x has a delay of -1"),
        (lambda: scalar("lag(x, x)"), 'delay that depends on "x"'),
        (lambda: scalar("lag(x, t/2)"), 'delay that depends on "t"'),
        (lambda: scalar("lag(x)"), "takes 2 arguments"),
        (lambda: decay("atangana", 0.5), 'Did you mean "atangana-baleanu"'),
        (lambda: Model(flows={"out": Flow("x", rate=1, order=1.2)}, initial={"x": 1}), r"out.order is 1.2, outside"),
        (lambda: scalar("-x").replace(history={"y": 1}), "not a state or a control"),
        (lambda: scalar("-x").replace(history={"x": "2*x"}), "model.history.x depends on"),
        (lambda: simulate(scalar("lag(log(x), 1)").replace(history={"x": 0}), 1), "undefined at t = -1"),
        (lambda: decay("caputo-fabrizio", 0.8).replace(noise={"x": 0.1}), "no value at an instant"),
        (lambda: scalar("lag(x, 1)").replace(noise={"x": 0.1}), "cannot go with a delay"),
        (lambda: ensemble(scalar("-x").replace(noise={"x": "lag(x, 1)"}), 1), "cannot go with a delay"),
        (lambda: simulate(scalar("lag(x, 1)"), 2, rule="pece", steps=10), "only defined for Caputo"),
    ],
)
def test_what_cannot_be_meant_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
