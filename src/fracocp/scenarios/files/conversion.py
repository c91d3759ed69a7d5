"""From the file's tables to the objects of `dynamics` and `policies`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fracocp.dynamics.compilation import Series, checked_series
from fracocp.dynamics.dates import days
from fracocp.dynamics.expressions import Expression, Name, split_key
from fracocp.dynamics.kernels import KERNELS
from fracocp.dynamics.models import Law, Model, Priority, Schedule, Trigger, series_schedules, value_of, with_values
from fracocp.dynamics.validation import InputError, one_of
from fracocp.ocp.problem import Problem
from fracocp.policies.design import Game
from fracocp.policies.economics import Economics
from fracocp.policies.uncertainty import Distribution, Uncertainty
from fracocp.scenarios import schema
from fracocp.scenarios.schema import Range, entries_of

from .values import Values


def ranges_from(tables: Mapping[str, Range]) -> dict[str, tuple[float, float]]:
    return {name: (one.lower, one.upper) for name, one in tables.items()}


def _rule_from(given: schema.Rule, entry: str, problem: Problem, values: Values) -> Law:
    keys = entries_of(given).keys()
    if "priority" in keys and keys <= {"priority", "supply", "population", "uptake", "best"}:
        own = {key: values(f"{entry}.{key}", getattr(given, key)) for key in keys - {"priority", "best"}}
        return Priority(order=given.priority or [], **{"supply": "supply", "population": "N"} | own)
    if keys - {"otherwise"} == {"watch", "on", "off", "value"}:
        return Trigger(**entries_of(given))
    if keys != {"times", "values"}:
        raise InputError(
            entry, "needs times and values for steps; watch, on, off and value for a trigger; or priority for a list."
        )
    times, levels = (
        [days(f"{entry}.times", time, problem.model.start) for time in given.times or []],
        given.values or [],
    )
    if (
        not times
        or len(times) != len(levels)
        or times[0] != 0
        or sorted(set(times)) != times
        or not max(map(abs, times + levels)) < 1e300
    ):
        raise InputError(
            entry, "needs a value for each time, and times that rise from 0. Each value holds from its time on."
        )
    return Schedule([*times, max(problem.compiled.horizon, 2 * times[-1])], levels)


def _schedules(series: Series, key: str, entry: str, problem: Problem) -> dict[str, Law]:
    """By group of the control."""
    model, name = problem.model.compiled, split_key(key)[0]
    groups, series = (
        model.control_groups(entry.removesuffix(f".{key}"), key),
        checked_series(entry, series, model.strata, model.calendar),
    )
    axes, schedules = model.strata.axes(entry, series.over), series_schedules(series, 0, problem.compiled.horizon)
    model.broadcast.fitted(Expression(Name(name), entry, axes), model.over.get(name, ()), name)
    picks = dict(zip(model.members[name], model.strata.spread(axes, model.over.get(name, ())).values, strict=True))
    return {group: schedules[picks[group]] for group in groups}


def laws_from(table: Mapping[str, Any], place: str, problem: Problem, values: Values) -> dict[str, Law]:
    found: dict[str, Law] = {}
    for key, given in table.items():
        entry = f"{place}.{key}"
        if isinstance(given, str) and re.fullmatch(r"\s*-?[0-9]{1,15}(\.[0-9]*)?\s*", given):
            found[key] = float(given)
        elif isinstance(given, schema.Rule):
            found[key] = _rule_from(given, entry, problem, values)
        elif isinstance(law := values(entry, given), Series):
            found = _schedules(law, key, entry, problem) | found
        else:
            found[key] = law
    return found


def past_from(file: schema.ScenarioFile, problem: Problem, values: Values) -> dict[str, Any]:
    found = laws_from(file.past, "past", problem, values)
    for name, one in found.items():
        if isinstance(one, str | Trigger | Priority):
            raise InputError(f"past.{name}", "is a rule. Give what was done: a number, or { times, values }.")
    return found


def distribution_from(table: schema.Distribution) -> Distribution:
    entries = entries_of(table)
    return Distribution(entries.pop("distribution"), **entries)


def uncertainty_from(table: schema.Uncertainty, draws: Any = ()) -> Uncertainty:
    return Uncertainty({name: distribution_from(one) for name, one in table.parameters.items()}, draws)


def economics_from(table: schema.Economics) -> Economics:
    return Economics(**{key: value for key, value in entries_of(table).items() if key != "subsets"})


def game_from(table: schema.Game) -> Game:
    return Game(**entries_of(table))


def candidates_from(file: schema.ScenarioFile, model: Model) -> dict[str, tuple[Model, dict[str, tuple[float, float]]]]:
    """For each kind of memory that is compared, its model and what is fitted in it."""
    found, shared = {}, file.fit.parameters if file.fit else {}
    for name, one in (file.memory.candidates or {}).items():
        for key in (*one.values, *one.fit):
            value_of(model, f"memory.candidates.{name}", key, states=True)
        kernel = one_of(f"memory.candidates.{name}.kernel", one.kernel or model.kernel, KERNELS, "a kernel")
        fitted = {key: ends for key, ends in shared.items() if key not in one.values} | one.fit
        found[name] = with_values(replace(model, kernel=kernel), one.values), ranges_from(fitted)
    return found


def plant_from(table: schema.Replanning, model: Model) -> Model:
    for name in table.plant:
        value_of(model, "replanning.plant", name)
    return replace(with_values(model, table.plant), noise={**model.noise, **table.noise})
