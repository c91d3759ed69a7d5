"""Fitting, and saying how far the fit can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import reached, split_key
from fracocp.dynamics.models import Model, Schedule, value_of, with_values
from fracocp.dynamics.simulation import solve_to_tolerance
from fracocp.dynamics.stepping import System
from fracocp.dynamics.validation import (
    INTERNAL,
    InputError,
    Range,
    checked_range,
    checks_arguments,
    finite,
    one_of,
    whole,
)

from .estimation import Estimation, Optimum
from .intervals import ConfidenceRegion
from .likelihood import LOSSES
from .observations import Observations, checked_observations

INTERVALS = ("profile", "bootstrap", "none")
MAX_FITTED = 50
_BOOTSTRAP = 200


@dataclass(frozen=True)
class Rival:
    """A fit's AIC, and its loss on the last data when it is made without them."""

    parameters: Mapping[str, float]
    loss: float
    aic: float
    held_out_loss: float


@dataclass(frozen=True)
class MemoryTest:
    """The free order beside order 1. Each verdict is "free order", "order 1" or "neither"."""

    free_order: Rival
    order_one: Rival
    held_out: int
    by_aic: str
    by_held_out: str


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `parameters`, the `model` with them, and its `fitted` values for each series.

    `status` is "optimal", "inaccurate" or "failed". `loss` is the sum of squares, or minus the log-likelihood.
    `intervals` are at 95%. `identification` is "identified", "on a bound", "open below", "open above" or "not
    identified", where open means that the interval reaches a bound. `size` is the negative binomial's. `error` is the
    simulation's, and `gradient_error` how far the exact derivatives are from difference quotients, relatively.
    """

    status: str
    message: str
    parameters: Mapping[str, float]
    loss: float
    aic: float
    model: Model = field(repr=False, metadata={"json": False})
    intervals: Mapping[str, Range] = field(default_factory=dict)
    identification: Mapping[str, str] = field(default_factory=dict)
    fitted: Mapping[str, FloatArray] = field(default_factory=dict, repr=False)
    size: float | None = None
    memory: MemoryTest | None = None
    warnings: tuple[str, ...] = ()
    error: float = math.nan
    gradient_error: float = math.nan
    region: ConfidenceRegion | None = field(default=None, repr=False, metadata=INTERNAL)
    _seed: int = field(default=0, repr=False)

    @cached_property
    def draws(self) -> tuple[dict[str, float], ...]:
        """Plausible joint values of the parameters, for `policies.Uncertainty`."""
        if self.region is None:
            raise FitError(self)
        return tuple(map(self.region.search.values, self.region.draws(np.random.default_rng(self._seed))))


class FitError(RuntimeError):
    """A fit cannot be trusted. `fit` holds what was found."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"{self.fit.status}: {self.fit.message}"


def _aic(found: Optimum) -> float:
    return found.deviance + 2 * (len(found.shares) + (found.likelihood.name != "poisson"))


def _rival(search: Estimation, found: Optimum, cut: float) -> Rival:
    later = np.concatenate([one.times > cut for one in search.series])
    early = [one.until(cut) for one in search.series]
    held_out, likelihood = math.nan, found.likelihood
    if later.any() and (~later).sum() > len(found.shares):
        # The search starts from the user's values too, since the full fit has seen the data that are held out.
        blind = replace(search, series=[one for one in early if len(one.times)]).best(
            [found.shares, search.shares(_present(search))]
        )
        rest = replace(blind.likelihood, observed=likelihood.observed[later], weights=likelihood.weights[later])
        held_out = rest.loss(search.means(search.path(blind.shares))[later])
    return Rival(search.values(found.shares), likelihood.loss(found.means), _aic(found), held_out)


def _present(search: Estimation) -> dict[str, float]:
    return {name: value_of(search.model, "fit.parameters", name, states=True) for name in search.ranges}


def _memory_test(search: Estimation, best: Optimum, ordinary: Estimation, plain: Optimum, holdout: float) -> MemoryTest:
    times = np.unique(np.concatenate([one.times for one in search.series]))
    count = math.ceil(holdout * len(times) - 1e-9)
    free, one = (_rival(*pair, times[max(len(times) - 1 - count, 0)]) for pair in ((search, best), (ordinary, plain)))
    gain = one.held_out_loss - free.held_out_loss
    margin = 0.02 * one.held_out_loss if search.loss == "squares" else 1.0
    by_aic = "free order" if free.aic < one.aic - 2 else "order 1" if one.aic <= free.aic else "neither"
    return MemoryTest(
        free, one, count, by_aic, "free order" if gain > margin else "order 1" if gain < -margin else "neither"
    )


def _identification(share: float, low: float, high: float) -> str:
    below, above = low <= 1e-9, high >= 1 - 1e-9
    if below and above:
        return "not identified"
    if min(share, 1 - share) < 1e-5:
        return "on a bound"
    if below or above:
        return "open below" if below else "open above"
    return "identified"


def _warnings(search: Estimation, best: Optimum, states: Mapping[str, str]) -> tuple[str, ...]:
    words = {
        "not identified": "not identified: values across the whole range fit as well",
        "on a bound": "on a bound, which the data would pass",
        "open below": "not bounded below by the data",
        "open above": "not bounded above by the data",
    }
    found = [
        f"{', '.join(names)}: {text}."
        for state, text in words.items()
        if (names := [k for k in states if states[k] == state])
    ]
    residuals = best.likelihood.residuals(best.means)
    if search.loss == "poisson" and (ratio := float(residuals @ residuals) / (len(residuals) - len(best.shares))) > 2:
        found.append(
            f"The counts vary {ratio:.3g} times as much as Poisson counts would, "
            'so the intervals are too narrow. Use "negative-binomial".'
        )
    if len(residuals) >= 10 and residuals[1:] @ residuals[:-1] > max(0.5, 2.5 / len(residuals) ** 0.5) * (
        residuals @ residuals
    ):
        found.append("The residuals run in streaks: the model misses a pattern, and the intervals are too narrow.")
    return tuple(found)


def estimation_problem(
    model: Model,
    observations: Mapping[str, Observations],
    parameters: Mapping[str, Range],
    loss: str,
    controls: Mapping[str, float | Schedule],
) -> Estimation:
    counts = one_of("fit.loss", loss, LOSSES, "a loss") != "squares"
    picked = [key for key in parameters if split_key(key)[1] and split_key(key)[0] in model.parameters]
    if picked:  # a parameter gains the strata of the groups that are fitted
        model = with_values(model, {key: value_of(model, "fit.parameters", key) for key in picked})
    compiled = model.compiled
    ranges: dict[str, Range] = {}
    series = [part for name, one in observations.items() for part in checked_observations(compiled, name, one, counts)]
    parts = [*compiled.rates, *compiled.initial, *(one.expression for one in series)]
    parts += [*compiled.history.values(), *compiled.written_orders.values()]
    used = reached([name for part in parts for name in part.names], compiled.definitions)
    for key, ends in parameters.items():
        value_of(model, "fit.parameters", key, states=True)
        ranges |= dict.fromkeys(
            compiled.strata.names(key, compiled.over.get(key, ())), checked_range(f"fit.parameters.{key}", ends)
        )
        if (name := split_key(key)[0]) in model.parameters and name not in used:
            raise InputError(f"fit.parameters.{key}", "is in no equation, initial value or observation. Remove it.")
        for end in ends if name in model.parameters and not compiled.always_caputo else ():
            try:
                with_values(model, {key: end})
            except InputError as error:
                raise InputError(f"fit.parameters.{key}", f"reaches {end:g}, where {error}") from None
    if not series or not 1 <= len(ranges) <= MAX_FITTED:
        raise InputError(
            "fit", f"needs a series in [data.observe], and from 1 to {MAX_FITTED} numbers in [fit.parameters]."
        )
    if "order" in ranges and (
        not (0.5 if model.noise else 0) < ranges["order"][0] < ranges["order"][1] <= 1 or np.ptp(model.compiled.orders)
    ):
        raise InputError(
            "fit.parameters.order", "needs bounds within (0, 1], and a model whose states share one order."
        )
    if (points := sum(len(one.times) for one in series)) <= len(ranges) or not max(
        one.times.max() for one in series
    ) > 0:
        raise InputError(
            "fit.parameters", f"has {len(ranges)} entries for {points} data points. Fit fewer, or give more data."
        )
    System(model, max(one.times.max() for one in series), controls, entry="past")
    return Estimation(model, controls, series, ranges, loss)


def check_fit_options(starts: int, seed: int, intervals: str, holdout: float) -> None:
    whole("fit.starts", starts, 1, 1000)
    whole("fit.seed", seed, 0, 2**63 - 1)
    one_of("fit.intervals", intervals, INTERVALS, "a kind of interval")
    if not 0 <= finite("fit.holdout", holdout) < 1:
        raise InputError("fit.holdout", f"is {holdout:g}. Give a share from 0 to below 1.")


def _concluded(search: Estimation, best: Optimum, intervals: str, seed: int) -> Fit:
    for hasty in (True, True, False):  # a profile may come upon a better optimum
        spread, ends = ConfidenceRegion(search, best, hasty), np.array([best.shares] * 2)
        if intervals == "profile":
            ends = spread.profile()
        elif intervals == "bootstrap":
            ends = np.quantile(spread.bootstrap(_BOOTSTRAP, np.random.default_rng(seed)), [0.025, 0.975], axis=0)
            ends = np.where(
                np.linalg.norm(spread.root, axis=1) > 0.1, spread.profile(), ends
            )  # a refit never moves along a ridge
        if spread.better is None:
            break
        best = search.minimise(spread.better.shares, spread.better.likelihood)
    values = search.values(best.shares)
    low, high = map(search.values, ends)
    path = search.path(best.shares)
    assert path is not None
    states = {name: _identification(*shares) for name, *shares in zip(values, best.shares, *ends, strict=True)}
    states = {name: state for name, state in states.items() if intervals != "none" or state == "on a bound"}
    error = solve_to_tolerance(path.system, 1e-6, first=path).error
    message = "" if best.converged else "The search has not converged. Fit fewer parameters, or narrow their bounds."
    message = message or (
        "" if error <= 1e-6 else f"The fitted model's simulation has an error of {error:.1e}. Narrow the bounds."
    )
    cuts = np.cumsum([len(one.times) for one in search.series])[:-1]
    return Fit(
        "inaccurate" if message else "optimal",
        message,
        values,
        best.likelihood.loss(best.means),
        _aic(best),
        with_values(search.model, values),
        {name: (low[name], high[name]) for name in values if intervals != "none"},
        states,
        {one.name: part for one, part in zip(search.series, np.split(best.means, cuts), strict=True)},
        best.likelihood.size if search.loss == "negative-binomial" else None,
        None,
        _warnings(search, best, states),
        error,
        spread.gradient_error,
        ConfidenceRegion(search, best) if spread.best is not best else spread,
        seed,
    )


@checks_arguments
def fit(
    model: Model,
    observations: Mapping[str, Observations],
    parameters: Mapping[str, Range],
    *,
    loss: str = "squares",
    controls: Mapping[str, float | Schedule] | None = None,
    starts: int = 4,
    seed: int = 0,
    intervals: str = "profile",
    holdout: float = 0.2,
    check: bool = True,
) -> Fit:
    """Fit parameters, initial values (by the state's name) and "order", each within its (lower, upper).

    A table's name fits each of its groups, and a name such as "beta[old]" that group alone.
    `observations` has each series under a name of your choice, as in {"cases": Observations(...)}.
    `loss` is "squares", "poisson" or "negative-binomial", and `intervals` "profile", "bootstrap" or "none". The model's
    own values are the first of the `starts`. If the order is fitted and `holdout` is above 0, it is compared with
    order 1, also on that last share of the data. Raises `FitError` unless the status is "optimal" or `check` is false.
    """
    check_fit_options(starts, seed, intervals, holdout)
    search = estimation_problem(model, observations, parameters, loss, controls or {})
    best = search.best([search.shares(_present(search))], starts - 1, seed)
    if not math.isfinite(best.deviance):
        message = "The model could not be simulated from any start. Narrow the bounds, or give other first values."
        found = Fit("failed", message, dict.fromkeys(search.ranges, math.nan), math.nan, math.nan, model)
    elif "order" in parameters and holdout:
        others = {name: ends for name, ends in search.ranges.items() if name != "order"}
        ordinary = replace(search, model=replace(model, order=1.0), ranges=others)
        plain = ordinary.best(
            [ordinary.shares(search.values(best.shares)), ordinary.shares(_present(search))],
            min(starts - 1, 1) * bool(others),
            seed,
        )
        if plain.deviance < best.deviance:
            best = min(
                best,
                search.best([search.shares(ordinary.values(plain.shares) | {"order": 1.0})]),
                key=lambda one: one.deviance,
            )
        found = _concluded(search, best, intervals, seed)
        found = replace(
            found, memory=_memory_test(search, found.region.best if found.region else best, ordinary, plain, holdout)
        )
    else:
        found = _concluded(search, best, intervals, seed)
    if check and found.status != "optimal":
        raise FitError(found)
    return found
