"""The losses. Each is a sum of squared residuals plus a term that the model does not change."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from fracocp.dynamics.arrays import FloatArray

LOSSES = ("squares", "poisson", "negative-binomial")


@dataclass(frozen=True)
class Likelihood:
    """A negative binomial has the variance mean + mean^2 / `size`."""

    name: str
    observed: FloatArray
    weights: FloatArray
    size: float = 10.0

    def _positive(self, means: FloatArray) -> FloatArray:
        return np.maximum(means, 1e-10 * (self.observed.max() or 1.0))

    def residuals(self, means: FloatArray) -> FloatArray:
        """Weighted differences, or signed roots of the deviance."""
        y = self.observed
        if self.name == "squares":
            return (means - y) * np.sqrt(self.weights)
        means = self._positive(means)
        deviance = _divergence(y, means) - (
            _divergence(y + self.size, means + self.size) if self.name != "poisson" else 0
        )
        return np.sign(means - y) * np.sqrt(2 * np.maximum(deviance, 0))

    def loss(self, means: FloatArray) -> float:
        """The sum of squares, or minus the log-likelihood."""
        y, k = self.observed, self.size
        if self.name == "squares":
            return float((self.residuals(means) ** 2).sum())
        means = self._positive(means)
        if self.name == "poisson":
            return float((_divergence(y, means) + y - special.xlogy(y, y) + special.gammaln(y + 1)).sum())
        return float(
            (np.log(y + k) + special.betaln(k, y + 1) + k * np.log1p(means / k) + y * np.log1p(k / means)).sum()
        )

    def deviance(self, means: FloatArray) -> float:
        """Minus twice the log-likelihood; for squares, that of normal errors with their best variance."""
        loss, count = self.loss(means), len(means)
        if self.name != "squares":
            return 2 * loss
        return count * (math.log(2 * math.pi * max(loss, 1e-300) / count) + 1) - float(np.log(self.weights).sum())

    def resized(self, means: FloatArray) -> "Likelihood":
        if self.name != "negative-binomial":
            return self
        found = optimize.minimize_scalar(lambda log: replace(self, size=math.exp(log)).loss(means), bounds=(-5, 18))
        return replace(self, size=math.exp(found.x))

    def draw(self, means: FloatArray, sd: float, random: np.random.Generator) -> FloatArray:
        """Observations as they might have come out. `sd` is that of a weighted residual, for squares."""
        if self.name == "squares":
            return random.normal(means, sd / np.sqrt(self.weights))
        means = self._positive(means).clip(None, 1e15)
        return random.poisson(means if self.name == "poisson" else random.gamma(self.size, means / self.size)).astype(
            float
        )


def _divergence(y: FloatArray, means: FloatArray) -> FloatArray:
    """y log(y / mean) - (y - mean), without cancellation when the two are close."""
    return special.xlog1py(y, (y - means) / means) - (y - means)
