"""Costs and effects from the outcomes of policies."""

import itertools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from fracocp.dynamics.compilation import broadest_first
from fracocp.dynamics.expressions import NUMPY, Expression, evaluate, parse, split_key
from fracocp.dynamics.models import Model
from fracocp.dynamics.strata import Broadcaster
from fracocp.dynamics.validation import InputError, checks_arguments, finite, one_of, positive, suggestion
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import (
    KINDS,
    OPTIMAL,
    TRUSTED,
    DiscountedTotal,
    Evaluation,
    Outcome,
    Policy,
    Sampling,
    Trial,
    evaluate_all,
    outcome_measure,
    require_trusted,
)
from fracocp.policies.uncertainty import Uncertainty, check_uncertainty, propagate

from .frontier import CostEffectiveness, cost_effectiveness, probabilistic

MAX_SUBSET_CONTROLS = 8


@dataclass(frozen=True, kw_only=True)
class Economics:
    """`cost` and `effect` are expressions of outcomes, parameters and `objective`. More effect is better.

    Each is one number, so an outcome by group needs a sum, as in "-sum(years*deaths)".
    Outcomes other than a max are discounted by (1 + `discount`)^(-t / `year`); `effect_discount` sets another rate
    for the effect. The `comparator` is by default the cheapest policy.
    """

    cost: str | float
    effect: str | float
    discount: float = 0.0
    effect_discount: float | None = None
    year: float = 1.0
    willingness_to_pay: float | None = None
    comparator: str | None = None


def _no_delays(delay: Expression) -> NoReturn:
    raise InputError(delay.entry, "has a lag, but its outcomes are single numbers. Put the lag into an outcome.")


class Costing:
    """Economics that has been checked against a problem. `outcomes` has the discounted ones added."""

    def __init__(self, economics: Economics, problem: Problem, outcomes: Mapping[str, Outcome]) -> None:
        self.economics, self.model, self.outcomes = economics, problem.model.compiled, dict(outcomes)
        known = [*outcomes, *self.model.constants, *(["objective"] if problem.compiled.has_objective else [])]
        self.over = {name: outcome_measure(problem.model, name, one).expression.over for name, one in outcomes.items()}
        broadcast = Broadcaster(self.model.strata, self.model.over | {"objective": ()} | self.over, {}, _no_delays)
        cost_rate = finite("economics.discount", economics.discount)
        effect_rate = (
            cost_rate
            if economics.effect_discount is None
            else finite("economics.effect_discount", economics.effect_discount)
        )
        if min(cost_rate, effect_rate) <= -1 or max(cost_rate, effect_rate) >= 1:
            raise InputError("economics.discount", "is a share a year. Write 3% as 0.03.")
        cost_effectiveness({"": (0, 0)}, willingness_to_pay=economics.willingness_to_pay)
        self.sides: list[tuple[Expression, dict[str, str]]] = []
        for key, rate in (("cost", cost_rate), ("effect", effect_rate)):
            expression = parse(getattr(economics, key), f"economics.{key}")
            for name in (name for name in expression.names if name not in known):
                raise InputError(
                    expression.entry,
                    f'uses "{name}", which is not an outcome or a parameter. {suggestion(name, known)}',
                )
            if rate and "objective" in expression.names and "objective" not in outcomes:
                raise InputError(expression.entry, 'uses "objective", which cannot be discounted. Make it an outcome.')
            suffix = f" (discounted{'' if cost_rate == effect_rate else f' for {key}'})"
            sources = {name: self._discounted(name, suffix, rate) for name in expression.names if name in outcomes}
            self.sides.append((broadcast.fitted(broadcast(expression), (), ""), sources))

    def _discounted(self, name: str, suffix: str, yearly: float) -> str:
        """The name of the outcome that stands for this one."""
        given = {kind: text for kind, text in vars(self.outcomes[name]).items() if text is not None and kind in KINDS}
        if not yearly or "max" in given:
            return name
        rate = math.log1p(yearly) / positive("economics.year", self.economics.year)
        scaled = {kind: f"({text})*exp({-rate!r}*t)" for kind, text in given.items()}
        self.outcomes[name + suffix] = DiscountedTotal(**given, rate=rate) if "total" in given else Outcome(**scaled)
        return name + suffix

    def _parameters(self, numbers: Mapping[str, Any]) -> dict[str, Any]:
        """The model's constants, with those in `numbers` in their place. A table's groups lie along a last axis."""
        strata, values = self.model.strata, {name: np.asarray(one) for name, one in self.model.constants.items()}
        for key in broadest_first(key for key in numbers if split_key(key)[0] in values.keys() - self.outcomes.keys()):
            (name, labels), value = split_key(key), np.asarray(numbers[key], dtype=float)
            if axes := self.model.over.get(name, ()):
                picked = np.isin(np.arange(strata.size(axes)), strata.selected(key, axes, labels, False)[0])
                values[name] = np.where(picked, value[..., None], values[name])
            elif labels and any(name in side.names for side, _ in self.sides):
                raise InputError(
                    f"uncertainty.parameters.{key}", f'splits "{name}", which the economics use. Make it a table.'
                )
            else:
                values[name] = value
        return values

    def point(self, numbers: Mapping[str, Any]) -> np.ndarray:
        """The cost and the effect, from outcomes, the objective, and any parameters that differ from the model's."""
        values, found = self._parameters(numbers) | {"objective": np.asarray(numbers["objective"], dtype=float)}, []
        for side, sources in self.sides:
            for name, source in sources.items():
                groups = [
                    np.asarray(numbers[key], dtype=float) for key in self.model.strata.names(source, self.over[name])
                ]
                values[name] = NUMPY["stack"](None, *groups) if self.over[name] else groups[0]
            with np.errstate(all="ignore"):
                found.append(evaluate(side.tree, values, NUMPY))
        return np.array(np.broadcast_arrays(*found, numbers["objective"])[:2])

    def _with_errors(self, one: Evaluation, tolerance: float) -> tuple[list[float], list[float]]:
        numbers = {"objective": one.objective, **one.outcomes}
        # An optimum's objective is flat in the controls, but its outcomes are not.
        share = max(2 * tolerance, one.trajectory.error ** (0.5 if one.status == "optimal" else 1))
        moved = {}
        for k, (name, value) in enumerate(numbers.items()):
            own = max(2 * tolerance, one.trajectory.error) if name == "objective" else share
            doubt = own * abs(value) + 2 * one.standard_errors.get(name, 0.0)
            moved[name] = np.where(np.arange(len(numbers)) == k, value + doubt, value)
        point = self.point(numbers)
        return point.tolist(), np.nan_to_num(np.abs(self.point(moved) - point[:, None])).sum(axis=1).tolist()

    def _by_group(self, own: Evaluation, base: Evaluation) -> dict[str, dict[str, float]]:
        """For each label, the change from the comparator's cost and effect if only its groups had these outcomes."""
        strata, numbers, found = self.model.strata, {"objective": base.objective, **base.outcomes}, {}
        used = {source: self.over[name] for _, sources in self.sides for name, source in sources.items()}
        for axis in sorted({axis for axes in used.values() for axis in axes}):
            for label in strata.labels_of(axis):
                pick = [f"{strata.name(axis)}={label}"]
                changed: dict[str, float] = {}
                for source, axes in ((source, axes) for source, axes in used.items() if axis in axes):
                    names = strata.names(source, axes)
                    changed |= {names[k]: own.outcomes[names[k]] for k in strata.selected("", axes, pick)[0]}
                cost, effect = (self.point(numbers | changed) - self.point(numbers)).tolist()
                found[pick[0]] = {"cost": cost, "effect": effect}
        return found

    def appraisal(self, evaluations: Mapping[str, Evaluation], tolerance: float) -> CostEffectiveness | None:
        """Of the policies that can be trusted; None if there are none, or the comparator is not among them."""
        usable = {name: one for name, one in evaluations.items() if one.status in TRUSTED}
        options = self.economics
        if options.comparator is not None:
            one_of("economics.comparator", options.comparator, evaluations, "a policy")
        if not usable or options.comparator not in (None, *usable):
            return None
        pairs = {name: self._with_errors(one, tolerance) for name, one in usable.items()}
        points, errors = ({name: pair[k] for name, pair in pairs.items()} for k in (0, 1))
        found = cost_effectiveness(
            points, comparator=options.comparator, willingness_to_pay=options.willingness_to_pay, errors=errors
        )
        base = usable[found.comparator].outcomes
        strategies = {
            name: replace(
                one,
                averted={k: base[k] - v for k, v in usable[name].outcomes.items()},
                violations=usable[name].violations,
                groups=self._by_group(usable[name], usable[found.comparator]),
            )
            for name, one in found.strategies.items()
        }
        return replace(found, strategies=strategies)

    def with_uncertainty(
        self,
        base: CostEffectiveness,
        settled: Mapping[str, Trial],
        rows: Sequence[Mapping[str, float]],
        executor: Executor | None,
        steps: int | None,
    ) -> CostEffectiveness:
        numbers = propagate([settled[name] for name in base.strategies], rows, executor, steps)
        values = {name: np.array([row[name] for row in rows])[:, None] for name in rows[0]}
        values |= dict(
            zip(["objective", *next(iter(settled.values())).measures], numbers.transpose(2, 0, 1), strict=False)
        )
        costs, effects = self.point(values) + 0 * numbers[:, :, -1]
        return replace(base, probabilistic=probabilistic(base, costs, effects))


@checks_arguments
def subsets(model: Model) -> dict[str, dict[str, str]]:
    """A policy for every subset of the controls, in which those are optimised and the rest are left out."""
    names = model.compiled.inputs
    if len(names) > MAX_SUBSET_CONTROLS:
        raise InputError(
            "economics.subsets", f"is for up to {MAX_SUBSET_CONTROLS} controls. List the policies instead."
        )
    chosen = (one for size in range(len(names) + 1) for one in itertools.combinations(names, size))
    return {" + ".join(one) or "no control": dict.fromkeys(one, OPTIMAL) for one in chosen}


@checks_arguments
def appraise(
    problem: Problem,
    policies: Mapping[str, Policy],
    outcomes: Mapping[str, Outcome],
    economics: Economics,
    uncertainty: Uncertainty | None = None,
    *,
    samples: int = 200,
    executor: Executor | None = None,
    **solver: Any,
) -> CostEffectiveness:
    """Evaluate the policies and compare their costs and effects. Raises if one of them cannot be trusted.

    With `uncertainty`, each policy stays as planned and meets the same `samples`, drawn from the option `seed`.
    """
    costing, options = Costing(economics, problem, outcomes), SolverOptions.of(solver)
    trials = {name: Trial(problem, policy, costing.outcomes, f"policies.{name}") for name, policy in policies.items()}
    if uncertainty:
        check_uncertainty(uncertainty, problem.model)
    found = evaluate_all(trials, options, Sampling(seed=options.seed, executor=executor))
    for one in found.values():
        require_trusted(one)
    base = costing.appraisal(found, options.tolerance) or cost_effectiveness({})
    if not uncertainty:
        return base
    settled = {name: trial.settled(found[name].trajectory) for name, trial in trials.items()}
    return costing.with_uncertainty(base, settled, uncertainty.sample(samples, options.seed), executor, options.steps)
