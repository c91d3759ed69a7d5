"""What is not known of a model's parameters and order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Model, value_of
from fracocp.dynamics.validation import InputError, finite, one_of, whole

MAX_SAMPLES = 100_000
_NEEDS = {"uniform": ("lower", "upper"), "log-uniform": ("lower", "upper"), "triangular": ("lower", "upper", "mode")}
DISTRIBUTIONS = (*_NEEDS, "normal", "lognormal", "gamma", "beta")


def _by_ends(entry: str, kind: str, lower: float, upper: float, mode: float | None = None) -> Any:
    from scipy import stats

    if not lower < upper or (kind == "log-uniform" and lower <= 0) or not (mode is None or lower <= mode <= upper):
        raise InputError(entry, "needs lower below upper, any mode between them, and for log-uniform both above 0.")
    if mode is not None:
        return stats.triang((mode - lower) / (upper - lower), lower, upper - lower)
    return stats.uniform(lower, upper - lower) if kind == "uniform" else stats.loguniform(lower, upper)


def _by_moments(entry: str, kind: str, mean: float, sd: float) -> Any:
    from scipy import stats

    if sd <= 0 or (kind != "normal" and mean <= 0) or (kind == "beta" and sd * sd >= mean * (1 - mean)):
        raise InputError(entry, f"has a mean and an sd that no {kind} distribution has. Correct them.")
    if kind == "normal":
        return stats.norm(mean, sd)
    if kind == "lognormal":
        return stats.lognorm(math.log1p((sd / mean) ** 2) ** 0.5, scale=mean / math.hypot(1, sd / mean))
    if kind == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd * sd / mean)
    size = mean * (1 - mean) / sd**2 - 1
    return stats.beta(mean * size, (1 - mean) * size)


@dataclass(frozen=True)
class Distribution:
    """A "uniform", "log-uniform" or "triangular" (with a `mode`) one runs from `lower` to `upper`.

    A "normal", "lognormal", "gamma" or "beta" one has a `mean` and an `sd`, and is then cut off at any bounds.
    """

    kind: str = "uniform"
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    mean: float | None = None
    sd: float | None = None
    mode: float | None = None


@dataclass(frozen=True)
class Uncertainty:
    """Independent distributions, by parameter or for "order". `draws` adds joint values, such as those of a fit.

    A name may pick groups, as in "fatal[75+]". Without labels, all the groups of a table get the one value.
    """

    parameters: Mapping[str, Distribution] = field(default_factory=dict)
    draws: Sequence[Mapping[str, float]] = ()

    @property
    def names(self) -> list[str]:
        """Everything that is uncertain."""
        return list(dict.fromkeys([*self.parameters, *(self.draws[0] if self.draws else ())]))

    def sample(self, count: int, seed: int = 0) -> list[dict[str, float]]:
        """A Latin hypercube of the distributions, each row with one of the joint draws."""
        random = np.random.default_rng(whole("uncertainty.seed", seed, 0, 2**63 - 1))
        strata = np.tile(np.arange(whole("uncertainty.samples", count, 1, MAX_SAMPLES))[:, None], len(self.parameters))
        rows = values_at(self, (random.permuted(strata, axis=0) + random.random(strata.shape)) / count)
        picks: list[int] = np.resize(random.permutation(len(self.draws)), count).tolist() if self.draws else []
        return [{**self.draws[pick], **row} for pick, row in zip(picks, rows, strict=True)] if self.draws else rows


def _frozen(law: Distribution, entry: str) -> Any:
    kind = one_of(f"{entry}.distribution", law.kind, DISTRIBUTIONS, "a distribution")
    needed = _NEEDS.get(kind, ("mean", "sd"))
    given = {key for key, value in vars(law).items() if value is not None} - {"kind"}
    if not set(needed) <= given <= {*needed, "lower", "upper"}:
        raise InputError(entry, f"is {kind}, which takes {' and '.join(needed)}. Give those, or set distribution.")
    numbers = [finite(f"{entry}.{key}", getattr(law, key)) for key in needed]
    return _by_ends(entry, kind, *numbers) if kind in _NEEDS else _by_moments(entry, kind, *numbers)


def quantiles(law: Distribution, entry: str, shares: FloatArray) -> FloatArray:
    frozen = _frozen(law, entry)
    low, high = frozen.cdf([-np.inf if law.lower is None else law.lower, np.inf if law.upper is None else law.upper])
    if not high - low > 1e-9:
        raise InputError(entry, "has no probability between its bounds. Widen them.")
    return frozen.ppf(low + (high - low) * shares)


def check_uncertainty(known: Uncertainty, model: Model, entry: str = "uncertainty.parameters") -> None:
    if not known.names:
        raise InputError(entry, "is empty. Add a range, as in beta = { lower = 0.2, upper = 0.4 }.")
    present = {name: value_of(model, entry, name, states=name not in known.parameters) for name in known.names}
    for name, distribution in known.parameters.items():
        low, high = quantiles(distribution, f"{entry}.{name}", np.array([1e-12, 1 - 1e-12]))
        if name == "order" and not (0.5 if model.noise else 0) < low <= high <= 1:
            raise InputError(
                f"{entry}.order", "can fall outside the allowed orders. Give it a lower and an upper bound."
            )
        unbounded = distribution.lower is None and name != "order" and present[name] > 0
        if unbounded and quantiles(distribution, entry, np.array(1e-4)) < 0:
            raise InputError(f"{entry}.{name}", "can be negative. Give a lower bound, or use lognormal or gamma.")


def values_at(known: Uncertainty, shares: FloatArray, entry: str = "uncertainty.parameters") -> list[dict[str, float]]:
    """The values at rows of quantiles, one column a distribution."""
    columns = {
        name: quantiles(one, f"{entry}.{name}", shares[:, k]).tolist()
        for k, (name, one) in enumerate(known.parameters.items())
    }
    return [{name: column[row] for name, column in columns.items()} for row in range(len(shares))]
