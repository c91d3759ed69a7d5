import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known import scalar

from fracocp.dynamics import Control, EnsembleError, InputError, Model, Trigger, ensemble


@pytest.mark.parametrize("order", [0.55, 0.75, 1])
@pytest.mark.parametrize("steps", [20, 200])
def test_the_variance_matches_its_closed_form(order, steps):
    found = ensemble(scalar(0, order).replace(noise={"x": 0.5}, time_scale=2), 4, paths=20_000, steps=steps, times=[4])
    exact = 0.5 * 2 ** (1 - order) * 4 ** (order - 0.5) / math.sqrt(2 * order - 1) / math.gamma(order)
    assert abs(found.sd("x")[0] - exact) < 3.5 * found.sd_error("x")[0] < 0.02 * exact
    assert abs(found.quantile("x", 0.975)[0] - 1 - 1.959964 * exact) < 4 * found.quantile_error("x", 0.975)[0]


def test_geometric_brownian_motion_is_ito():
    found = ensemble(scalar("-x").replace(noise={"x": "0.6*x"}), 1, paths=8000, times=[1])
    assert abs(found.mean("x")[0] - math.exp(-1)) < 3.5 * found.mean_error("x")[0]
    assert found.sd("x")[0] == pytest.approx(math.exp(-1) * math.expm1(0.36) ** 0.5, rel=0.05)


def test_a_shared_source_conserves_the_total():
    model = Model(
        order=0.8, equations={"x": 0, "y": 0}, initial={"x": 5, "y": 5}, noise={"x": {"w": 1}, "y": {"w": -1}}
    )
    found = ensemble(model, 1, paths=50, steps=100)
    assert found.paths("x") + found.paths("y") == pytest.approx(10)
    assert found.sd("x")[-1] > 0.5


def test_noise_about_an_equilibrium_vanishes_there():
    assert ensemble(scalar("2 - x", 0.8, 2).replace(noise={"x": "x - x_star"}), 1, paths=9, steps=50).paths(
        "x"
    ) == pytest.approx(2)


def test_a_root_of_a_state_that_touches_zero_is_handled_and_reported():
    found = ensemble(scalar("0.05 - x", 0.9, 0.1).replace(noise={"x": "sqrt(x)"}), 2, paths=200)
    assert found.paths("x").min() == 0
    assert found.at_zero["x"] > 0.5
    assert "counted as zero" in found.warnings[0]


def test_a_trigger_sees_each_path():
    model = scalar("1 - u", u=Control(0, 2)).replace(noise={"x": 0.05})
    found = ensemble(model, 10, {"u": Trigger(watch="x", on=2, off=1, value=2)}, paths=50)
    assert 0.9 < found.paths("x").min() < found.paths("x").max() < 2.1
    assert found.sd("u")[-1] > 0


def test_seeded_paths_do_not_depend_on_the_executor():
    model, options = scalar("-x", 0.8).replace(noise={"x": 1}), {"paths": 5000, "steps": 20, "times": [1]}
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            ensemble(model, 1, **options).paths("x"), ensemble(model, 1, executor=pool, **options).paths("x")
        )
    assert ensemble(model, 1, **options).mean("x") != ensemble(model, 1, seed=1, **options).mean("x")


def test_refusals():
    with pytest.raises(InputError, match="order above 1/2"):
        scalar("-x", 0.5).replace(noise={"x": 1})
    with pytest.raises(EnsembleError, match="unstable"):
        ensemble(scalar("-500*x").replace(noise={"x": 1}), 5, steps=100)
    with pytest.raises(InputError, match="above the limit"):
        ensemble(scalar("-x").replace(noise={"x": 1}), 5, paths=1_000_000)
