import numpy as np
import pytest
from known import scalar
from pymittagleffler import mittag_leffler
from scipy import optimize, stats

from fracocp.dynamics import InputError, Model
from fracocp.ocp import Observations, fit

TIMES = np.arange(1.0, 16)
LINE = Model(parameters={"a": 1, "b": 1}, equations={"x": "a*b"}, initial={"x": 0})


def test_profile_intervals_of_a_straight_line_are_the_textbook_ones():
    values = 3 + 2 * TIMES + np.random.default_rng(0).normal(size=15)
    found, line = (
        fit(LINE, {"y": Observations("x", TIMES, values)}, {"a": (0, 9), "x": (-9, 9)}),
        stats.linregress(TIMES, values),
    )
    assert found.parameters == pytest.approx({"a": line.slope, "x": line.intercept}, rel=1e-6)
    assert found.intervals["a"] == pytest.approx(
        line.slope + stats.t.ppf([0.025, 0.975], 13) * line.stderr, abs=0.02 * line.stderr
    )
    assert np.std([row["a"] for row in found.draws]) == pytest.approx(line.stderr, rel=0.25)
    assert found.gradient_error < 1e-6


@pytest.mark.parametrize("loss", ["poisson", "negative-binomial"])
def test_counts_agree_with_a_direct_likelihood(loss):
    def means(rate, start):
        return 0.5 * start * np.diff(np.exp(rate * np.arange(16))) / rate

    def minus_log(x):
        mean, size = means(x[0], x[1]), np.exp(x[2])
        return -np.nansum(
            stats.poisson.logpmf(counts, mean)
            if loss == "poisson"
            else stats.nbinom.logpmf(counts, size, size / (size + mean))
        )

    counts = np.random.default_rng(1).negative_binomial(8, 8 / (8 + means(0.3, 9))).astype(float)
    counts[4] = np.nan
    series = Observations("x", TIMES, counts, kind="count", starts=TIMES - 1, reporting=0.5)
    found = fit(
        LINE.replace(equations={"x": "a*x"}),
        {"cases": series},
        {"a": (0.01, 1), "x": (1, 100)},
        loss=loss,
        starts=2,
        intervals="none",
    )
    direct = optimize.minimize(minus_log, [0.3, 9, 2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert found.loss == pytest.approx(direct.fun, abs=1e-4)
    assert list(found.parameters.values()) == pytest.approx(direct.x[:2], rel=2e-3)
    assert any("Poisson" in warning for warning in found.warnings) == (loss == "poisson")


def test_two_series_find_the_order_and_memory_earns_its_place():
    level, total = (mittag_leffler(-0.5 * TIMES**0.7, 0.7, beta).real * TIMES ** (beta - 1) for beta in (1.0, 2.0))
    noise = np.random.default_rng(2).normal(0, 1e-4, (2, 15))
    series = {
        "level": Observations("x", TIMES, level + noise[0]),
        "total": Observations("x", TIMES, total + noise[1], kind="cumulative"),
    }
    found = fit(
        scalar("-x").replace(parameters={"a": 1}, equations={"x": "-a*x"}),
        series,
        {"a": (0.1, 2), "order": (0.3, 1)},
        starts=1,
    )
    assert found.parameters == pytest.approx({"a": 0.5, "order": 0.7}, rel=1e-3)
    assert (found.memory.by_aic, found.memory.by_held_out) == ("free order", "free order")


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_what_is_not_identified_or_on_a_bound_is_called_so(intervals):
    series = {"y": Observations("x", TIMES, 5 + TIMES + np.random.default_rng(3).normal(0, 0.1, 15))}
    found = fit(LINE, series, {"a": (0.1, 10), "b": (0.05, 20), "x": (0, 4)}, starts=1, intervals=intervals)
    assert (found.identification["a"], found.identification["x"]) == ("not identified", "on a bound")


def test_too_few_points():
    with pytest.raises(InputError, match="2 entries for 2 data points"):
        fit(LINE, {"y": Observations("x", [1, 2], [1, 2])}, {"a": (0, 1), "x": (0, 1)})
