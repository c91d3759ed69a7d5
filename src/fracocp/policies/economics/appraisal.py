"""Costs and effects from the outcomes of policies."""

import itertools
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import NUMPY, Expression, evaluate, parse, unparse
from fracocp.dynamics.models import Model
from fracocp.dynamics.validation import InputError, checks_arguments, finite, one_of, positive, suggestion
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import (
    OPTIMAL,
    TRUSTED,
    Evaluation,
    Outcome,
    Policy,
    Sampling,
    Trial,
    evaluate_all,
    parsed,
    require_trusted,
)
from fracocp.policies.uncertainty import Uncertainty, check_uncertainty, propagate

from .frontier import CostEffectiveness, cost_effectiveness, probabilistic

MAX_SUBSET_CONTROLS = 8


@dataclass(frozen=True, kw_only=True)
class Economics:
    """`cost` and `effect` are expressions of outcomes, parameters and `objective`. More effect is better.

    Integral and final outcomes are discounted by (1 + `discount`)^(-t / `year`); `effect_discount` sets another rate
    for the effect. The `comparator` is by default the cheapest policy.
    """

    cost: str | float
    effect: str | float
    discount: float = 0.0
    effect_discount: float | None = None
    year: float = 1.0
    willingness_to_pay: float | None = None
    comparator: str | None = None


class Costing:
    """Economics that has been checked against a problem. `outcomes` has the discounted ones added."""

    def __init__(self, economics: Economics, problem: Problem, outcomes: Mapping[str, Outcome]) -> None:
        self.economics, self.model, self.outcomes = economics, problem.model, dict(outcomes)
        known = [
            *outcomes,
            *problem.model.compiled.constants,
            *(["objective"] if problem.compiled.has_objective else []),
        ]
        cost_rate = finite("economics.discount", economics.discount)
        kinds = parsed(problem.model, outcomes)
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
            sources = {}
            for name in expression.names:
                if name not in known:
                    raise InputError(
                        expression.entry,
                        f'uses "{name}", which is not an outcome or a parameter. {suggestion(name, known)}',
                    )
                if rate and name == "objective" and name not in outcomes:
                    raise InputError(
                        expression.entry, 'uses "objective", which cannot be discounted. Make it an outcome.'
                    )
                if rate and name in outcomes and kinds[name][0] != "max":
                    sources[name] = f"{name} (discounted{'' if cost_rate == effect_rate else f' for {key}'})"
                    factor = f"exp({-math.log1p(rate) / positive('economics.year', economics.year)!r}*t)"
                    self.outcomes[sources[name]] = Outcome(
                        **{kinds[name][0]: f"{unparse(kinds[name][1].tree)}*{factor}"}
                    )
            self.sides.append((expression, sources))

    def point(self, numbers: Mapping[str, Any]) -> np.ndarray:
        """The cost and the effect, from outcomes, the objective, and any parameters that differ from the model's."""
        values = {
            name: np.asarray(value, dtype=float) for name, value in {**self.model.compiled.constants, **numbers}.items()
        }
        with np.errstate(all="ignore"):
            found = [
                evaluate(side.tree, values | {k: values[v] for k, v in sources.items()}, NUMPY)
                for side, sources in self.sides
            ]
        return np.array(np.broadcast_arrays(*found, *values.values())[:2])

    def _with_errors(self, one: Evaluation, tolerance: float) -> tuple[list[float], list[float]]:
        numbers = {"objective": one.objective, **one.outcomes}
        # An optimum's objective is flat in the controls, but its outcomes are not.
        share = max(2 * tolerance, one.trajectory.error ** (0.5 if one.status == "optimal" else 1))
        point, errors = self.point(numbers), np.zeros(2)
        for name, value in numbers.items():
            own = max(2 * tolerance, one.trajectory.error) if name == "objective" else share
            doubt = own * abs(value) + 2 * one.standard_errors.get(name, 0.0)
            errors += np.nan_to_num(np.abs(self.point(numbers | {name: value + doubt}) - point))
        return point.tolist(), errors.tolist()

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
        values |= dict(zip(["objective", *self.outcomes], numbers.transpose(2, 0, 1), strict=False))
        costs, effects = self.point(values) + 0 * numbers[:, :, -1]
        return replace(base, probabilistic=probabilistic(base, costs, effects))


@checks_arguments
def subsets(model: Model) -> dict[str, dict[str, str]]:
    """A policy for every subset of the controls, in which those are optimised and the rest are left out."""
    names = list(model.controls)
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
