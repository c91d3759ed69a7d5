"""Well-posedness: positivity, boundedness, a Lipschitz constant and Ulam-Hyers stability, on samples of a region."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import special

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import at_rows, compile_function
from fracocp.dynamics.reproduction import MOST_FOR_JACOBIAN, VectorField


@dataclass(frozen=True)
class Checks:
    """All but the counterexamples are estimates from samples of `region`.

    `negative` maps each state that can fall below zero to a point where it is zero and falling. `population` is
    "conserved", "bounded" (by `bound`) or "unknown". `lipschitz` is in the maximum norm. If a curve meets the equations
    to within ε and stays in the region, it is within 10^`ulam_hyers_log10` ε of the solution up to the horizon.
    """

    region: Mapping[str, tuple[float, float]]
    negative: Mapping[str, Mapping[str, float]]
    population: str
    bound: float | None
    lipschitz: float
    ulam_hyers_log10: float | None


def ulam_hyers_log10(lipschitz: float, order: float, horizon: float) -> float:
    """Gronwall's bound (E(L T^order) - 1) / L, with E the Mittag-Leffler function."""
    log_span, log_rate = order * math.log(horizon), math.log(max(lipschitz, 1e-300))
    exponent = (log_span + log_rate) / order
    if exponent > math.log(50):
        return (math.exp(min(exponent, 700)) - math.log(order) - log_rate) / math.log(10)
    # Every term of the series, down to order 0.05. Below that, a late term stands for its many near-equal neighbours.
    k = np.unique(np.geomspace(1, 250 / order, 50_000).round())
    terms = k * log_span + (k - 1) * log_rate - special.gammaln(order * k + 1)
    return float(special.logsumexp(terms, b=np.diff(k, prepend=0))) / math.log(10)


def _bound(rhs: VectorField, random: np.random.Generator) -> float | None:
    """The total above which the total falls in every sampled direction."""
    count = len(rhs.states)
    shares = np.vstack([np.eye(min(count, 1000), count), random.dirichlet(np.full(count, 0.3), 300)])

    def falls(total: float) -> bool:
        rates = at_rows(rhs.rate_function, total * shares, rhs.values)[0][:, :, 0]
        return bool((np.nan_to_num(rates).sum(axis=1) <= 1e-13 * np.nan_to_num(np.abs(rates)).sum(axis=1)).all())

    totals = rhs.size * 2.0 ** np.arange(40)
    rising = [total for total in totals if not falls(total)]
    if not rising or rising[-1] == totals[-1]:
        return None if rising else rhs.size
    low, high = rising[-1], 2 * rising[-1]
    for _ in range(30):
        low, high = (low, (low + high) / 2) if falls((low + high) / 2) else ((low + high) / 2, high)
    return float(high)


def model_checks(rhs: VectorField, lower: FloatArray, upper: FloatArray, horizon: float) -> Checks:
    model, random, count = rhs.model, np.random.default_rng(0), len(rhs.states)
    samples = min(2000, max(2_000_000 // count**2, 20))
    shares = np.vstack([random.random((samples, count)), random.random((samples, count)) < 0.5])
    points = np.tile(model.start, (len(shares), 1))
    points[:, rhs.kept] = lower + (upper - lower) * shares
    values = rhs.values_at(random.uniform(0, horizon, len(points)))
    all_rates, arguments = rhs.all_rates, [rhs.everything, rhs.p]
    if model.lags:  # each reads some other point of the region
        memory = rhs.memory
        earlier = at_rows(compile_function(arguments, [memory.at_rest(memory.lagged)]), points[::-1], values)[0]
        values, arguments[1] = np.hstack([values, earlier[:, :, 0]]), ca.vertcat(rhs.p, memory.lags)
        all_rates = sum(part.rates for part in memory.parts)
    rates_of = compile_function(arguments, [all_rates])
    negative = {}
    for span in model.spans.values():
        for k in np.array_split(np.arange(span.start, span.stop), min(span.stop - span.start, 20)):
            face = points * ~np.isin(np.arange(len(model.states)), k)
            rates = at_rows(rates_of, face, values)[0][:, k, 0]
            for row, column in np.argwhere(rates < -1e-12 * np.abs(np.nan_to_num(rates)).max(axis=0))[:1]:
                negative[model.states[k[column]]] = dict(zip(model.states, face[row].tolist(), strict=True))
    rates = np.nan_to_num(at_rows(rates_of, points, values)[0][:, :, 0])
    closed = any(
        (np.abs(part.sum(axis=1)) <= 1e-12 * np.abs(part).sum(axis=1)).all() for part in (rates, rates[:, rhs.kept])
    )
    vast, mixed = rhs.large and count > MOST_FOR_JACOBIAN, bool(np.ptp(model.orders))
    bound = None if closed or mixed or rhs.forced or vast or model.other_memory else _bound(rhs, random)
    population = "conserved" if closed and not mixed else "unknown" if bound is None else "bounded"
    lipschitz = math.nan
    if not vast and not model.lags:
        slopes = compile_function(
            [rhs.everything, rhs.p], [ca.sum2(ca.fabs(ca.jacobian(rhs.all_rates, rhs.everything)))]
        )
        norms = at_rows(slopes, points, values)[0]
        lipschitz = float(norms[~np.isnan(norms)].max(initial=0.0))
    known = not mixed and not model.other_memory and math.isfinite(lipschitz)
    ulam = ulam_hyers_log10(lipschitz, float(model.orders[0]), horizon) if known else None
    region = {name: (low, high) for name, low, high in zip(rhs.states, lower.tolist(), upper.tolist(), strict=True)}
    return Checks(region, negative, population, bound, lipschitz, ulam)
