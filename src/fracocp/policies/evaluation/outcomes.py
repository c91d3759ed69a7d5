"""The numbers by which policies are compared."""

from collections.abc import Mapping
from dataclasses import dataclass

from fracocp.dynamics.expressions import Expression, calls_in, reached
from fracocp.dynamics.models import Model
from fracocp.dynamics.simulation import Trajectory
from fracocp.dynamics.validation import at_most, only_one

KINDS = ("integral", "max", "final")
MAX_OUTCOMES = 5000


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An expression's ordinary `integral` over the horizon, its `max`, or its `final` value. Give one."""

    integral: str | None = None
    max: str | None = None
    final: str | None = None


def parsed(model: Model, outcomes: Mapping[str, Outcome]) -> dict[str, tuple[str, Expression]]:
    """Each outcome's kind and expression."""
    at_most("outcomes", outcomes, MAX_OUTCOMES, "For values over time, use time.report.")
    found = {}
    for name, outcome in outcomes.items():
        given = vars(outcome) if isinstance(outcome, Outcome) else {}
        kind = only_one(f"outcomes.{name}", given, KINDS, '{ max = "I" }')
        found[name] = kind, model.compiled.parse(given[kind], f"outcomes.{name}.{kind}")
    return found


def measured(trajectory: Trajectory, outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    kinds = {name: kind for name, (kind, _) in parsed(trajectory.model, outcomes).items()}
    return {name: getattr(trajectory, kind)(getattr(outcomes[name], kind)) for name, kind in kinds.items()}


def may_hide(model: Model, expression: Expression) -> bool:
    """Whether an expression can have a feature too narrow for a mesh that was not made for it."""
    used = reached(expression.names, model.compiled.definitions)
    calls = {call.function for _, call in calls_in([expression], model.compiled.definitions)}
    return bool(calls - {"pow"}) or "t" in used
