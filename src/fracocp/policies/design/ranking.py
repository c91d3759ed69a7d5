"""The best order of a priority list, and what it loses against doses that are free to go to anyone."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import Batch, Expression, Name
from fracocp.dynamics.models import Priority, is_rest
from fracocp.dynamics.stepping import System
from fracocp.dynamics.validation import InputError, at_most, checks_arguments
from fracocp.ocp.problem import Functional, Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import OPTIMAL, TRUSTED, Evaluation, Outcome, Policy, Trial, require_trusted

MAX_TIERS = 12
_MOST_FOR_ALL_ORDERS = 5

Tiers = tuple[Any, ...]


@dataclass(frozen=True)
class Ranking:
    """The best `order` of the tiers, the `policy` with it, and its `evaluation`.

    `orders` lists those that were tried with their objectives, best first; one that breaks a constraint comes after all
    that do not. Unless the search was `exhaustive`, no move of one tier is better. `optimum` gives the doses freely,
    within the same supply and uptake, and `loss` is by how much the list misses its objective.
    """

    order: Tiers
    orders: tuple[tuple[Tiers, float], ...]
    exhaustive: bool
    loss: float
    policy: Policy = field(repr=False, metadata={"json": False})
    evaluation: Evaluation = field(repr=False, metadata={"json": False})
    optimum: Evaluation = field(repr=False, metadata={"json": False})


def list_to_order(trial: Trial, key: str | None = None) -> tuple[str, Priority]:
    """The policy's priority list, which must have few enough tiers."""
    lists = {name: law for name, law in trial.policy.items() if isinstance(law, Priority) and key in (None, name)}
    if len(lists) != 1 or not trial.problem.compiled.has_objective:
        raise InputError(trial.entry, "needs an objective, and exactly one priority list, to find the best order.")
    ((name, law),) = lists.items()
    at_most(f"{trial.entry}.{name}", law.order, MAX_TIERS, 'Join some, as in "60-74".')
    return name, law


def _limits_of(trial: Trial, key: str) -> list[Functional]:
    """What binds a priority list, as constraints: the supply, the uptake, and the compartments that doses draw on."""
    model, system = trial.problem.model.compiled, System(trial.problem.model, trial.horizon, trial.laws())
    rollout = next(one for one in system.rollouts if one.groups[0] in model.control_groups(trial.entry, key))
    doses = [Expression(Name(group), key) for group in rollout.groups]
    total = model.broadcast.combined("+" * len(doses), *doses)
    over = model.broadcast.combined("+-", total, rollout.supply)
    limits = [Functional("the list's supply", path=over, upper=0.0, sides=(total, rollout.supply))]
    for one, most in zip(doses, rollout.limits.tolist(), strict=True):
        limits.append(Functional(f"the list's uptake of {one.names[0]}", running=one, upper=most, sides=(one,)))
    inputs, rates = system.scheduled(np.zeros(2)), Batch(system.derivatives.values, 2)
    inputs[:, [system.columns[group] for group in rollout.groups]] = [[0.0], [1.0]]
    for span in model.spans.values():
        empty = model.start.copy()
        empty[span] = 0.0
        idle, dosed = rates(0.0, empty, inputs)[0][:, span, 0]
        for state in (
            Expression(Name(model.states[span][k]), key) for k in np.flatnonzero(dosed < np.minimum(idle, 0))
        ):
            limits.append(Functional(f"{state.names[0]} >= 0", path=state, lower=0.0, sides=(state,)))
    return limits


def ranked(trial: Trial, options: SolverOptions, key: str | None = None) -> Ranking:
    """A tier called "rest" stays last."""
    key, law = list_to_order(trial, key)
    rest, first = tuple(filter(is_rest, law.order)), tuple(itertools.filterfalse(is_rest, law.order))
    scores: dict[tuple[int, ...], tuple[bool, bool, float]] = {}

    def ordered(places: tuple[int, ...]) -> Tiers:
        return (*(first[k] for k in places), *rest)

    def with_order(places: tuple[int, ...]) -> Trial:
        return replace(trial, policy={**trial.policy, key: replace(law, order=ordered(places))})

    def best_of(orders: Iterable[tuple[int, ...]]) -> tuple[int, ...]:
        for places in (places for places in orders if places not in scores):
            with contextlib.suppress(InputError):  # an order in which one tier covers a later one
                one = with_order(places).without_noise(options)
                scores[places] = (
                    one.status not in TRUSTED,
                    bool(one.violations),
                    float(np.nan_to_num(one.objective, nan=np.inf)),
                )
        return min(scores, key=scores.__getitem__)

    best, exhaustive = tuple(range(len(first))), len(first) <= _MOST_FOR_ALL_ORDERS
    best = best_of(itertools.permutations(best) if exhaustive else [best])
    while not exhaustive and best != (best := best_of(_moves(best))):
        pass
    winner = with_order(best)
    limited = trial.problem.replace(constraints=[*trial.problem.constraints, *_limits_of(winner, key)])
    found = winner.without_noise(options)
    optimum = replace(trial, problem=limited, policy={**trial.policy, key: OPTIMAL}).without_noise(options)
    orders = tuple((ordered(places), scores[places][2]) for places in sorted(scores, key=scores.__getitem__))
    loss = found.objective - optimum.objective if optimum.status == "optimal" else math.nan
    return Ranking(ordered(best), orders, exhaustive, loss, winner.policy, found, optimum)


def _moves(places: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for old, new in itertools.permutations(range(len(places)), 2):
        others = places[:old] + places[old + 1 :]
        yield (*others[:new], places[old], *others[new:])


@checks_arguments
def best_order(
    problem: Problem, policy: Policy, outcomes: Mapping[str, Outcome] | None = None, **solver: Any
) -> Ranking:
    """Reorder the tiers of the policy's `Priority` to minimise the objective. Raises if that cannot be trusted."""
    found = ranked(Trial(problem, policy, outcomes or {}), SolverOptions.of(solver))
    require_trusted(found.evaluation)
    require_trusted(found.optimum)
    return found
