"""How often 95% profile intervals hold the truth, on made-up noisy counts from a fractional SIR model."""

import numpy as np

from fracocp import dynamics, ocp

TRUTH = {"beta": 0.9, "gamma": 0.3, "order": 0.85}
RANGES = {"beta": (0.1, 3), "gamma": (0.05, 1), "order": (0.5, 1)}


def main(count: int = 30) -> None:
    equations, times = {"S": "-beta*S*I/1e4", "I": "beta*S*I/1e4 - gamma*I"}, np.arange(1.0, 41)
    model = dynamics.Model(
        order=0.85, parameters={"beta": 0.9, "gamma": 0.3}, equations=equations, initial={"S": 1e4, "I": 20}
    )
    means, random = dynamics.simulate(model, 40).state("I")(times), np.random.default_rng(0)
    noises = {
        "squares": lambda: random.normal(means, 50),
        "poisson": lambda: random.poisson(means),
        "negative-binomial": lambda: random.negative_binomial(20, 20 / (20 + means)),
    }
    for loss, draw in noises.items():
        fits = (
            ocp.fit(model, {"I": ocp.Observations("I", times, draw())}, RANGES, loss=loss, starts=1, holdout=0)
            for _ in range(count)
        )
        held = [low <= TRUTH[name] <= high for found in fits for name, (low, high) in found.intervals.items()]
        print(f"{loss}: {sum(held)} of {len(held)} intervals, {np.mean(held):.0%}", flush=True)
