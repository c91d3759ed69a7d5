"""The least harm that each budget can buy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fracocp.dynamics.validation import InputError, checks_arguments, finite, whole
from fracocp.ocp.problem import Constraint, Problem
from fracocp.ocp.search import SolverOptions, solve_with
from fracocp.ocp.solution import Solution

_BUDGET = "the trade-off's budget"


@dataclass(frozen=True)
class TradeOffPoint:
    """`price` is the harm that one more unit of budget averts here."""

    budget: float
    cost: float
    harm: float
    price: float
    status: str
    message: str
    error: float
    solution: Solution = field(repr=False, metadata={"json": False})


def _point(budget: float, found: Solution, cost: str, harm: str) -> TradeOffPoint:
    numbers = [found.integral(text) if math.isfinite(found.objective) else math.nan for text in (cost, harm)]
    price = found.constraints[_BUDGET].shadow_price if _BUDGET in found.constraints else math.nan
    return TradeOffPoint(
        numbers[0] if math.isnan(budget) else budget,
        numbers[0],
        numbers[1],
        price,
        found.status,
        found.message,
        found.error,
        found,
    )


def _predicted(points: Sequence[TradeOffPoint], budget: float) -> Any:
    """A start for the next budget: the last two schedules carried on, as if the cost were quadratic."""
    solved = [one for one in points if one.status == "optimal"]
    if len(solved) < 2 or solved[-1].solution.problem.compiled.free_horizon or not solved[-1].solution.verification:
        return None
    (before, last), grid = solved[-2:], solved[-1].solution.verification.candidate.grid
    first, second, third = np.sqrt(
        np.maximum(np.array([before.budget, last.budget, budget]) - min(solved[0].budget, 0), 0)
    )
    share = min((third - second) / (second - first or 1.0), 2.0)
    schedules = {}
    for name, basis in zip(grid.ocp.free, grid.bases, strict=True):
        if name in last.solution.schedules:
            old, new = (basis.fit(one.solution.schedules[name]) for one in (before, last))
            schedules[name] = basis.schedule(new + share * (new - old))
    # A mesh gathers the kinks of every budget before, so a long one is dropped.
    return replace(last.solution, schedules=schedules) if len(grid.widths) < 60 else schedules


def pareto_front(
    problem: Problem, cost: str, harm: str, budgets: int | Sequence[float], options: SolverOptions
) -> tuple[TradeOffPoint, ...]:
    for key, text in (("cost", cost), ("harm", harm)):
        problem.model.compiled.parse(text, f"tradeoff.{key}")
    problem, ends = problem.replace(running=harm, final=0, max=0), []
    if isinstance(budgets, int):
        whole("tradeoff.points", budgets, 2, 1000)
        ends = [
            _point(math.nan, solve_with(problem.replace(running=text), options), cost, harm) for text in (cost, harm)
        ]
        if any(one.status != "optimal" for one in ends) or not ends[0].cost < ends[1].cost:
            return tuple(ends)
        # The first units of budget buy the most, so the points are closer there.
        budgets = (ends[0].cost + (ends[1].cost - ends[0].cost) * np.linspace(0, 1, budgets)[1:-1] ** 2).tolist()
    elif not 1 <= len(budgets) <= 1000:
        raise InputError("tradeoff.budgets", f"has {len(budgets)} values. List from 1 to 1,000.")
    points: list[TradeOffPoint] = []
    for budget in sorted({finite("tradeoff.budgets", budget) for budget in budgets}):
        limit = Constraint(name=_BUDGET, integral=f"{cost} <= {budget!r}")
        found = solve_with(
            problem.replace(constraints=[*problem.constraints, limit]),
            options,
            _predicted([*ends[:1], *points], budget),
        )
        points.append(_point(budget, found, cost, harm))
    return (*ends[:1], *points, *ends[1:])


@checks_arguments
def trade_off(
    problem: Problem, cost: str, harm: str, budgets: int | Sequence[float] = 20, **solver: Any
) -> tuple[TradeOffPoint, ...]:
    """For each budget on the integral of `cost`, the least integral of `harm`, within the problem's constraints.

    `budgets` is a list, or a number of points from the cheapest schedule to the healthiest. Each solve starts from the
    one before, and each point has its own `status`.
    """
    return pareto_front(problem, cost, harm, budgets, SolverOptions.of(solver))
