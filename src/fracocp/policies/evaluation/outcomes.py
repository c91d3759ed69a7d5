"""The numbers by which policies are compared."""

from collections.abc import Mapping
from dataclasses import dataclass

from fracocp.dynamics.analysis import analyse
from fracocp.dynamics.compilation import EFFECTIVE, MAX_STATES
from fracocp.dynamics.expressions import Expression, calls_in, reached
from fracocp.dynamics.models import Model
from fracocp.dynamics.reproduction import split_along_a_run
from fracocp.dynamics.simulation import Measure, total_measure
from fracocp.dynamics.validation import InputError, at_most, only_one

KINDS = ("integral", "max", "final", "total")
MAX_OUTCOMES = 5000


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An expression's ordinary `integral` over the horizon, its `max`, its `final` value, or its `total`. Give one.

    A total is the integral of the model's own order, so for a flow it counts the people who passed. An expression over
    strata gives a number for each group. It may use R_eff, the effective reproduction number.
    Reports call it by its `label` and `unit`.
    """

    integral: str | None = None
    max: str | None = None
    final: str | None = None
    total: str | None = None
    label: str | None = None
    unit: str | None = None


@dataclass(frozen=True, kw_only=True)
class DiscountedTotal(Outcome):
    """Each person counts less by the continuous `rate`, the later they pass."""

    rate: float


def outcome_measure(model: Model, name: str, outcome: Outcome) -> Measure:
    """Over whatever strata its expression has."""
    given = vars(outcome) if isinstance(outcome, Outcome) else {}
    kind = only_one(f"outcomes.{name}", given, KINDS, '{ max = "I" }')
    expression = model.compiled.resolve(given[kind], f"outcomes.{name}.{kind}", model.compiled.derived)
    if EFFECTIVE in model.compiled.derived and EFFECTIVE in expression.names and not split_along_a_run(model.compiled):
        raise InputError(expression.entry, f'uses "{EFFECTIVE}", which is not defined. {analyse(model).message}')
    if kind != "total":
        return Measure(kind, expression)
    return total_measure(model.compiled, expression)._replace(discount=given.get("rate", 0.0))


def measures_of(model: Model, outcomes: Mapping[str, Outcome]) -> dict[str, Measure]:
    """One for each outcome and group."""
    at_most("outcomes", outcomes, MAX_OUTCOMES, "For values over time, use time.report.")
    found: dict[str, Measure] = {}
    for name, outcome in outcomes.items():
        whole = outcome_measure(model, name, outcome)
        if model.compiled.strata.size(whole.expression.over) > MAX_STATES:
            raise InputError(whole.expression.entry, f"has more than {MAX_STATES:,} groups. Sum it over a stratum.")
        groups = model.compiled.broadcast.by_group(name, whole.expression)
        found |= {group: whole._replace(expression=part) for group, part in groups.items()}
    return found


def may_hide(model: Model, expression: Expression) -> bool:
    """Whether an expression can have a feature too narrow for a mesh that was not made for it."""
    used = reached(expression.names, model.compiled.definitions)
    calls = {call.function for _, call in calls_in([expression], model.compiled.definitions)}
    return bool(calls - {"pow"}) or "t" in used
