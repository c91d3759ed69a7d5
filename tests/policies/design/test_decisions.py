import numpy as np
import pytest
from known import scalar, seair
from scipy import optimize

from fracocp import policies
from fracocp.dynamics import Control, Model, Schedule, Trigger, analyse, builtin, simulate
from fracocp.dynamics.simulation.restart import Continued
from fracocp.ocp import Constraint, Problem, solve
from fracocp.policies import Distribution, Elimination, Game, Uncertainty, evaluate, replan, robust_design, tune

MEMORY = Problem(scalar("-x + u", 0.6, u=Control(-2, 2)), 2, running="4*x^2 + u^2*(1 + t)")


def test_the_trade_off_has_its_closed_form():
    found = policies.trade_off(Problem(scalar("-u", u=Control(0, 1)), 1), "u^2", "x", [0.03, 0.12, 0.27])
    assert [one.harm for one in found] == pytest.approx([0.9, 0.8, 0.7], rel=1e-6)
    assert found[0].price == pytest.approx(1 / 0.6, rel=1e-4)


def test_isolation_and_cure_gains():
    gains = Elimination(builtin("sirs", order=0.8), threshold=0.01)
    weak, cheapest, strong = (
        gains.judge({"k1": 0.05, "k2": 0.05}),
        gains.cheapest(0),
        gains.judge({"k1": 0.5, "k2": 0.5}),
    )
    assert (weak.r0, weak.verdict, weak.time_below) == (pytest.approx(1.174545, abs=1e-6), "too weak", None)
    assert list(cheapest.values.values()) == pytest.approx([0.083698, 0.123085], abs=1e-6)
    assert simulate(gains.model, strong.time_below, strong.values).final("I") == pytest.approx(0.01, rel=1e-5)
    axes, r0 = gains.region(5)
    assert r0 == pytest.approx(0.68 * (1 - axes["k1"][:, None]) / (0.5 + axes["k2"]))


def test_a_tuned_rule_finds_the_best_gain_and_does_not_beat_the_optimum():
    found = tune(MEMORY, {"u": "-gain*x"}, {"gain": (0, 2)})
    best = optimize.minimize_scalar(lambda gain: evaluate(MEMORY, {"u": f"-{gain}*x"}).objective, bounds=(0, 2))
    assert found.evaluation.objective == pytest.approx(best.fun, rel=1e-6)
    assert found.evaluation.objective >= solve(MEMORY).objective


def test_tuning_a_trigger_within_a_constraint():
    problem = Problem(scalar("1 - u", 1, 0, u=Control(0, 1)), 3, running="u", constraints=[Constraint(path="x <= 2")])
    assert tune(problem, {"u": Trigger(watch="x", on="level", off=-1, value=1)}, {"level": (0.5, 2.9)}).values[
        "level"
    ] == pytest.approx(2, abs=1e-4)


def test_imitation_reproduces_the_published_game():
    published = builtin("sirv-game", order=0.95)
    plain = type(published)(
        order=0.95,
        parameters=published.parameters,
        controls={"x": Control(0, 1)},
        definitions=published.definitions,
        equations={name: published.equations[name] for name in "siv"},
        initial={name: published.initial[name] for name in "siv"},
        infected=["i"],
    )
    game = Game(control="x", gain="gain", imitation=0.5, selection=0.8)
    assert simulate(game.attach(plain), 50).final("uptake") == pytest.approx(0.38632750, rel=1e-5)
    assert analyse(game.attach(plain)).r0 == pytest.approx(5.384615)
    found = policies.play(Problem(plain.replace(order=1), 10, running="30*i + x^2"), game)
    assert found.gap > 0
    assert "without settling" in found.warnings[0]


@pytest.mark.parametrize(
    "problem",
    [MEMORY, MEMORY.replace(constraints=[Constraint(integral="u >= -0.5")]), seair(0.8, 21, Control(0, 1, 7))],
)
def test_replanning_an_exact_model_reproduces_the_optimum_unless_it_forgets(problem, monkeypatch):
    best, every = solve(problem).objective, 7 if problem.horizon == 21 else 0.5
    assert replan(problem, every).closed_loop.objective == pytest.approx(best, rel=2e-6)
    monkeypatch.setattr(Continued, "__post_init__", Model.__post_init__)
    assert replan(problem, every).closed_loop.objective > best * (1 + 1e-4)


@pytest.mark.parametrize(
    "change",
    [{"equations": {"x": "2 - x + u"}}, {"noise": {"x": 1.0}}, {"order": 0.95, "equations": {"x": "0.5*x + u"}}],
)
def test_replanning_helps_against_another_plant(change):
    problem = MEMORY.replace(model=MEMORY.model.replace(order=0.8))
    found = replan(problem, 0.25, plant=problem.model.replace(**change), window=1, tolerance=1e-4, seed=2)
    assert found.closed_loop.objective < found.open_loop.objective


def test_a_plan_from_today_equals_one_whose_past_is_forced():
    past = Schedule([0, 0.3, 0.8], [1, -0.5])
    found = evaluate(MEMORY, {"u": "optimal"}, today=0.8, past={"u": past})
    applied = "(step(0.3 - t) - 0.5*step(t - 0.3)*step(0.8 - t) + step(t - 0.8)*u)"
    forced = Problem(
        scalar(f"-x + {applied}", 0.6, u=Control(-2, 2)), 2, running=f"4*x^2 + {applied}^2*(1 + t) + step(0.8 - t)*u^2"
    )
    assert found.objective == pytest.approx(solve(forced).objective, rel=2e-6)
    assert found.trajectory.control("u")([0.1, 0.5]).tolist() == [1, -0.5]


def test_robust_design_with_one_sample_is_the_plain_optimum():
    found = robust_design(MEMORY, Uncertainty(draws=[{"order": 0.8}]), samples=1, fresh=2, tolerance=1e-6)
    assert (found.status, found.value) == (
        "optimal",
        pytest.approx(solve(MEMORY.replace(model=MEMORY.model.replace(order=0.8))).objective, rel=2e-6),
    )


@pytest.mark.parametrize(
    ("tail", "limits", "effort"), [(1, [], 2), (0.5, [], 3), (1, [Constraint(final="x >= 2.5")], 2.5)]
)
def test_robust_design_for_the_mean_and_the_tail(tail, limits, effort):
    """The objective is u^2/2 + a (10 - u), for a of 1 or 3."""
    model = scalar("u", 1, 0, u=Control(0, 9)).replace(parameters={"a": 2})
    problem = Problem(model, 1, running="u^2/2", final="a*(10 - x)", constraints=limits)
    found = robust_design(problem, Uncertainty(draws=[{"a": 1}, {"a": 3}]), samples=2, tail=tail, fresh=2)
    assert (found.status, found.schedules["u"](0.5)) == ("optimal", pytest.approx(effort, rel=1e-4))


def test_the_robust_schedule_does_better_on_fresh_samples():
    found = robust_design(MEMORY, Uncertainty({"order": Distribution(lower=0.85, upper=1)}), samples=4, fresh=8)
    assert np.all(found.robust.values < found.nominal.values)


def test_there_is_no_regret_without_memory():
    assert policies.memory_regret(MEMORY).regret > 1e-3
    assert policies.memory_regret(MEMORY.replace(model=MEMORY.model.replace(order=1))).regret == pytest.approx(
        0, abs=1e-8
    )
