"""From the file's tables to the objects of `dynamics` and `policies`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fracocp.dynamics.models import Law, Model, Schedule, Trigger, with_values
from fracocp.dynamics.validation import InputError, one_of
from fracocp.policies.design import Game
from fracocp.policies.economics import Economics
from fracocp.policies.uncertainty import Distribution, Uncertainty
from fracocp.scenarios import schema
from fracocp.scenarios.schema import Range, entries_of


def ranges_from(tables: Mapping[str, Range]) -> dict[str, tuple[float, float]]:
    return {name: (one.lower, one.upper) for name, one in tables.items()}


def law_from(given: float | str | schema.Rule, entry: str, horizon: float) -> Law:
    if isinstance(given, str) and re.fullmatch(r"\s*-?[0-9]{1,15}(\.[0-9]*)?\s*", given):
        return float(given)
    if not isinstance(given, schema.Rule):
        return given
    keys = entries_of(given).keys()
    if {"watch", "on", "off", "value"} <= keys and not keys & {"times", "values"}:
        return Trigger(**entries_of(given))
    times, values = given.times or [], given.values or []
    if keys != {"times", "values"}:
        raise InputError(entry, "needs times and values for steps, or watch, on, off and value for a trigger.")
    if (
        not times
        or len(times) != len(values)
        or times[0] != 0
        or sorted(set(times)) != times
        or not max(map(abs, times + values)) < 1e300
    ):
        raise InputError(
            entry, "needs a value for each time, and times that rise from 0. Each value holds from its time on."
        )
    return Schedule([*times, max(horizon, 2 * times[-1])], values)


def past_from(file: schema.ScenarioFile, horizon: float) -> dict[str, float | Schedule]:
    found = {name: law_from(given, f"past.{name}", horizon) for name, given in file.past.items()}
    for name, one in found.items():
        if isinstance(one, str | Trigger):
            raise InputError(f"past.{name}", "is a rule. Give what was done: a number, or { times, values }.")
    return found  # type: ignore[return-value]


def distribution_from(table: schema.Distribution) -> Distribution:
    entries = entries_of(table)
    return Distribution(entries.pop("distribution"), **entries)


def uncertainty_from(table: schema.Uncertainty, draws: Any = ()) -> Uncertainty:
    return Uncertainty({name: distribution_from(one) for name, one in table.parameters.items()}, draws)


def economics_from(table: schema.Economics) -> Economics:
    return Economics(**{key: value for key, value in entries_of(table).items() if key != "subsets"})


def game_from(table: schema.Game) -> Game:
    return Game(**entries_of(table))


def plant_from(table: schema.Replanning, model: Model) -> Model:
    for name in table.plant:
        one_of("replanning.plant", name, [*model.parameters, "order"], "a parameter")
    return replace(with_values(model, table.plant), noise={**model.noise, **table.noise})
