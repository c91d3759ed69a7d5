"""The trade-off curve and robust design on the SEAIR problem."""

import yardstick
from measuring import REFERENCE, timed

from fracocp import policies, scenarios
from fracocp.policies import Distribution, Uncertainty


def main() -> None:
    yardstick.measure()
    problem = scenarios.load(REFERENCE / "seair-control.toml").problem
    seconds, points = timed(lambda: policies.trade_off(problem, "25*c^2", "E + A + I", 20))
    print(f"20 points, {sum(one.status == 'optimal' for one in points)} optimal: {seconds:.1f} s")
    ranges = {"beta": (0.2, 0.4), "delta": (0.25, 0.45), "order": (0.7, 1)}
    doubt = Uncertainty({name: Distribution(lower=low, upper=high) for name, (low, high) in ranges.items()})
    seconds, found = timed(lambda: policies.robust_design(problem, doubt, samples=50))
    print(f"robust over 50 samples, {found.status}, with 200 fresh ones: {seconds:.1f} s")
