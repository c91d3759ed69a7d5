"""Cost-effectiveness of a table of costs and effects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.validation import InputError, checks_arguments, finite, one_of


@dataclass(frozen=True)
class Strategy:
    """`status` is "frontier", "dominated" (no cheaper and no better than `dominated_by`) or "extended".

    `icer` is the cost per unit of effect over the previous strategy on the frontier, and `acer` over the comparator.
    A ratio is None where the difference in effect is within its error, or where `versus_comparator` is "cost-saving",
    "harmful", "same effect" or "same" and not a "trade-off". `averted` is each outcome's fall from the comparator's.
    `groups` has, for a key such as "age=75+", those groups' part of the "cost" and the "effect" over the comparator.
    """

    cost: float
    effect: float
    status: str
    icer: float | None
    acer: float | None
    versus_comparator: str
    net_benefit: float | None
    dominated_by: str | None
    averted: Mapping[str, float] = field(default_factory=dict)
    violations: tuple[str, ...] = ()
    groups: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Probabilistic:
    """Over samples of the uncertain inputs, by `willingness_to_pay`: how often each strategy is best, and the `evpi`.

    `best` has the strategy of greatest expected net benefit. `failed` samples are left out for all strategies.
    """

    willingness_to_pay: FloatArray
    acceptability: Mapping[str, FloatArray]
    best: tuple[str, ...]
    evpi: FloatArray
    evpi_error: FloatArray
    costs: Mapping[str, FloatArray]
    effects: Mapping[str, FloatArray]
    failed: int


@dataclass(frozen=True)
class CostEffectiveness:
    """`frontier` is by rising effect. `best` has the greatest net benefit at the `willingness_to_pay`, if any."""

    frontier: tuple[str, ...]
    strategies: Mapping[str, Strategy]
    comparator: str
    willingness_to_pay: float | None = None
    best: str | None = None
    probabilistic: Probabilistic | None = None


class _Plane:
    """Strategies as points, between which a difference within the errors counts as none."""

    def __init__(self, points: Mapping[str, Sequence[float]], errors: Mapping[str, Sequence[float]]) -> None:
        self.points = {
            name: np.array(
                [finite(f'The {key} of "{name}"', value) for key, value in zip(("cost", "effect"), point, strict=True)]
            )
            for name, point in points.items()
        }
        self.errors = {
            name: np.array(errors.get(name, (0, 0))) + 4e-16 * np.abs(point) for name, point in self.points.items()
        }

    def gain(self, name: str, over: str) -> tuple[float, float]:
        difference = self.points[name] - self.points[over]
        cost, effect = np.where(np.abs(difference) > self.errors[name] + self.errors[over], difference, 0.0)
        return float(cost), float(effect)

    def ratio(self, name: str, over: str) -> float | None:
        cost, effect = self.gain(name, over)
        return cost / effect if effect else None

    def undominated(self) -> tuple[list[str], dict[str, str]]:
        """By rising effect; and who beats each of the others. Of equals, the one listed first stays."""
        order, beaten = list(self.points), {}
        kept: list[str] = []
        for name in sorted(order, key=lambda name: (self.points[name][0], -self.points[name][1])):
            while kept:
                cost, effect = self.gain(name, kept[-1])
                if cost == effect == 0 and order.index(name) < order.index(kept[-1]):
                    effect = 1.0
                if effect <= 0:
                    beaten[name] = kept[-1]
                if effect <= 0 or cost > 0:
                    break
                beaten[kept.pop()] = name
            if name not in beaten:
                kept.append(name)
        return kept, beaten

    def above_the_chord(self, left: str, middle: str, right: str) -> bool:
        (cost, effect), (rise, run) = (self.points[name] - self.points[left] for name in (middle, right))
        room = sum(self.errors[name] for name in (left, middle, right)) @ np.array([1, rise / run])
        return bool(cost - effect * rise / run > room)


def _versus(cost: float, effect: float) -> str:
    if not effect:
        return "same effect" if cost else "same"
    return "trade-off" if cost * effect > 0 else "cost-saving" if effect > 0 else "harmful"


@checks_arguments
def cost_effectiveness(
    strategies: Mapping[str, Sequence[float]],
    *,
    comparator: str | None = None,
    willingness_to_pay: float | None = None,
    errors: Mapping[str, Sequence[float]] | None = None,
) -> CostEffectiveness:
    """Dominance, ratios and net benefit for a (cost, effect) of each strategy; `errors` gives their errors likewise.

    The comparator is by default the cheapest strategy.
    """
    if not strategies:
        raise InputError("economics", "has no strategy to compare. Give at least one.")
    plane, price = _Plane(strategies, errors or {}), willingness_to_pay
    if price is not None and finite("economics.willingness_to_pay", price) < 0:
        raise InputError("economics.willingness_to_pay", f"is {price:g}. Give zero or more.")
    kept, beaten = plane.undominated()
    frontier: list[str] = []
    for name in kept:
        while len(frontier) > 1 and plane.above_the_chord(frontier[-2], frontier[-1], name):
            frontier.pop()
        frontier.append(name)
    base = frontier[0] if comparator is None else one_of("economics.comparator", comparator, strategies, "a strategy")
    found, previous = {}, dict(zip(frontier[1:], frontier, strict=False))
    for name, (cost, effect) in ((name, point.tolist()) for name, point in plane.points.items()):
        status = "frontier" if name in frontier else "dominated" if name in beaten else "extended"
        versus = _versus(*plane.gain(name, base))
        icer = plane.ratio(name, previous[name]) if name in previous else None
        acer = plane.ratio(name, base) if versus == "trade-off" else None
        benefit = None if price is None else price * effect - cost
        found[name] = Strategy(cost, effect, status, icer, acer, versus, benefit, beaten.get(name))
    best = None if price is None else max(frontier, key=lambda name: price * found[name].effect - found[name].cost)
    return CostEffectiveness(tuple(frontier), found, base, price, best)


def probabilistic(base: CostEffectiveness, costs: FloatArray, effects: FloatArray) -> Probabilistic:
    """From costs and effects by sample and strategy."""
    names, usable = list(base.strategies), np.isfinite(costs + effects).all(axis=1)
    costs, effects = costs[usable], effects[usable]
    ratios = [one.icer for one in base.strategies.values() if one.icer] + [base.willingness_to_pay or 0.0]
    typical = float(np.ptp(costs) / (np.ptp(effects) or 1.0)) if usable.any() else 1.0
    prices = np.unique(
        np.append(np.linspace(0, 2 * (max(ratios) or typical or 1.0), 101), base.willingness_to_pay or 0.0)
    )
    shares = np.full((len(prices), len(names)), np.nan)
    best = []
    evpi = np.full(len(prices), np.nan)
    errors = np.full(len(prices), np.nan)
    for k, price in enumerate(prices if usable.any() else ()):
        benefits = price * effects - costs
        top, chosen = benefits.max(axis=1), int(benefits.mean(axis=0).argmax())
        winners = benefits >= (top - 1e-12 * np.abs(top))[:, None]
        shares[k] = (winners / winners.sum(axis=1, keepdims=True)).mean(axis=0)
        regrets = top - benefits[:, chosen]
        evpi[k], errors[k] = regrets.mean(), regrets.std() / math.sqrt(len(regrets))
        best.append(names[chosen])
    by_name = [dict(zip(names, table.T, strict=True)) for table in (shares, costs, effects)]
    return Probabilistic(prices, by_name[0], tuple(best), evpi, errors, by_name[1], by_name[2], int((~usable).sum()))
