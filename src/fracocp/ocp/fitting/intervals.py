"""How well the data pin the parameters down."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from fracocp.dynamics.arrays import FloatArray

from .estimation import Estimation, Optimum, residual_slopes

_DRAWS = 80


class ConfidenceRegion:
    """The likelihood around its optimum."""

    def __init__(self, search: Estimation, best: Optimum, hasty: bool = False) -> None:
        """A `hasty` profile stops as soon as it comes upon a `better` optimum."""
        self.hasty = hasty
        self.search, self.best, count = search, best, len(best.shares)
        path, likelihood = search.path(best.shares), best.likelihood
        assert path is not None
        self.freedom = len(best.means) - count
        self.sd = math.sqrt(likelihood.loss(best.means) / self.freedom) if likelihood.name == "squares" else 1.0
        slopes, coarser = (way(best.shares, path, list(range(count))) for way in (search.slopes, search.differences))
        self.gradient_error = float(np.abs(slopes - coarser).max() / (np.abs(slopes).max() or 1.0))
        weighted = (
            residual_slopes(likelihood, best.means)[:, None]
            * slopes
            / max(self.sd, 1e-14 * np.abs(best.means).max(), 1e-300)
        )
        strengths, directions = np.linalg.svd(weighted, full_matrices=False)[1:]
        strengths = np.where(strengths > 1e-6 * strengths.max(), strengths, 0)  # the rest is the differences' own error
        self.root = directions.T / np.sqrt(strengths**2 + 12)  # 12 is the precision of the bounds alone
        t = float(special.stdtrit(self.freedom, 0.975))
        # With a variance estimated from few points, the chi-squared threshold would be too narrow.
        self.threshold = (
            1.959964**2 if likelihood.name == "poisson" else len(best.means) * math.log1p(t * t / self.freedom)
        )
        self.better: Optimum | None = None
        # Noisy data do not need the model solved as finely as the optimum itself does.
        noise = float(np.sqrt(np.mean((best.means - likelihood.observed) ** 2)) / (np.abs(best.means).max() or 1.0))
        self.loose = replace(search, tolerance=float(np.clip(0.01 * noise, search.tolerance, 1e-4)))

    def _end(self, k: int, sense: int) -> float:
        """The share at which the profile crosses the threshold, or the bound if it does not."""
        best, target, covariance = self.best, math.sqrt(self.threshold), self.root @ self.root[k]
        room = 1 - best.shares[k] if sense > 0 else best.shares[k]
        distance = 2 * math.sqrt(covariance[k])
        if (
            room < 1e-7 or distance < 1e-6
        ):  # so narrow that the likelihood is quadratic, and the solver's error would show
            return float(np.clip(best.shares[k] + sense * max(distance, 1e-7), 0, 1))
        inner, outer, anchor, direction = (0.0, 0.0), None, best, covariance / covariance[k]
        for _ in range(0 if self.better and self.hasty else 12):
            distance = min(distance, room)
            start = anchor.shares + direction * (sense * distance - (anchor.shares[k] - best.shares[k]))
            found = self.loose.minimise(start, anchor.likelihood, fixed=k, effort=25, precision=1e-4)
            if found.deviance < (self.better or best).deviance - 0.05:
                self.better = found
            height = math.sqrt(min(max(found.deviance - best.deviance, 0.0), 1e4))
            if abs(height - target) < 0.02 or (height < target and distance == room):
                return float(best.shares[k] + sense * (distance * target / height if distance < room else room))
            if height < target:
                direction = (found.shares - anchor.shares) / (found.shares[k] - anchor.shares[k] or 1.0)
                inner, anchor = (distance, height), found
            else:
                outer = (distance, height)
            if outer is None:
                distance *= min(1.05 * target / max(height, 1e-9), 3)
            else:
                distance = inner[0] + (outer[0] - inner[0]) * float(
                    np.clip((target - inner[1]) / (outer[1] - inner[1]), 0.1, 0.97)
                )
        return float(np.clip(best.shares[k] + sense * distance, 0, 1))

    def profile(self) -> FloatArray:
        """The 95% intervals as shares: a row of lower ends and a row of upper ones."""
        return np.array([[self._end(k, sense) for k in range(len(self.best.shares))] for sense in (-1, 1)])

    def bootstrap(self, count: int, random: np.random.Generator) -> FloatArray:
        """Fits to data drawn from the fitted model."""
        best, search = self.best, self.loose
        redrawn = (
            replace(best.likelihood, observed=best.likelihood.draw(best.means, self.sd, random)) for _ in range(count)
        )
        return np.array([search.minimise(best.shares, one, effort=12, precision=1e-3).shares for one in redrawn])

    def draws(self, random: np.random.Generator) -> FloatArray:
        """Plausible shares: from the normal approximation if they fit the data well enough, else by the bootstrap."""
        best = self.best
        normal = best.shares + random.standard_normal((50 * _DRAWS, len(best.shares))) @ self.root.T
        normal = normal[((normal >= 0) & (normal <= 1)).all(axis=1)][:_DRAWS]
        if len(normal) == _DRAWS and np.abs(self.root).max() < 1e-6:
            return normal
        limit = best.deviance + special.chdtri(len(best.shares), 1e-3) * self.threshold / 3.84
        with np.errstate(all="ignore"):
            fitting = [
                best.likelihood.deviance(self.loose.means(self.loose.path(shares))) < limit for shares in normal[:20]
            ]
        return normal if len(normal) == _DRAWS and sum(fitting) >= 18 else self.bootstrap(_DRAWS // 2, random)
