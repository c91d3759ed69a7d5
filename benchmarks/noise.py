"""1,000 noisy SIRS paths of 1,000 steps, against a NumPy loop over paths with full-history sums."""

import math

import numpy as np
from measuring import peak_megabytes, timed

from fracocp import dynamics


def ours() -> float:
    model = dynamics.builtin("sirs", order=0.8, noise={"S": "0.1*S", "I": "0.2*I", "R": "0.1*R"})
    return dynamics.ensemble(model, 30, paths=1000, steps=1000).mean("I")[-1]


def loop() -> float:
    random, width, ends = np.random.default_rng(0), 0.03, []
    weights = (np.diff(np.arange(1001.0) ** 0.8) * width**0.8 / math.gamma(1.8))[::-1].copy()
    for _ in range(1000):
        x, rates, kicks = (
            np.array([1, 0.4, 0]),
            np.zeros((1000, 3)),
            random.normal(0, width**-0.5, (1000, 3)) * [0.1, 0.2, 0.1],
        )
        for n in range(1000):
            s, i, r = x
            rates[n] = (
                0.2 - 0.8 * s * i + 0.05 * i + 0.14 * r - 0.26 * s,
                0.8 * s * i - 0.5 * i,
                0.15 * i + 0.06 * s - 0.34 * r,
            ) + x * kicks[n]
            x = (1, 0.4, 0) + weights[999 - n :] @ rates[: n + 1]
        ends.append(x[1])
    return float(np.mean(ends))


def main() -> None:
    (theirs, mean), (seconds, own) = timed(loop), timed(ours, 3)
    print(f"{seconds:.2f} s against {theirs:.1f} s (target 20 times); the final means are {own:.3f} and {mean:.3f}")
    print(f"peak memory {peak_megabytes('import noise; noise.ours()'):.0f} MB (target 1,000)")
