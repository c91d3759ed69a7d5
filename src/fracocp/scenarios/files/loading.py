"""Loading a scenario: finding and reading its file, applying overrides, and checking the whole."""

import datetime as dt
import json
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from fracocp.dynamics.dates import days
from fracocp.dynamics.published import builtin
from fracocp.dynamics.strata import Strata
from fracocp.dynamics.validation import InputError, at_most, checks_arguments, suggestion
from fracocp.ocp.problem import Constraint, Problem
from fracocp.policies.economics import subsets
from fracocp.policies.evaluation import OPTIMAL, Outcome, Policy
from fracocp.scenarios.examples import bundled_examples
from fracocp.scenarios.reading import decode, naming, read_bytes
from fracocp.scenarios.schema import Horizons, ScenarioFile, entries_of, validated
from fracocp.scenarios.versions import SCENARIO_FORMAT

from .calendar_checks import changes_within_holds, late_beginnings
from .consistency import check_consistency
from .conversion import laws_from, past_from
from .data_table import observed_from
from .model_file import with_file
from .model_table import model_from, refuse_unused, table_from
from .overrides import overridden, plain
from .scenario import CompiledScenario, Scenario, public_view
from .sources import Record, Sources
from .toml_text import parse_toml
from .values import Values

MAX_BYTES = 20_000_000
MAX_POLICIES = 1000
MAX_REPORT_TIMES = 1_000_000


def _read(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES * (25 if path.suffix.lower() == ".json" else 1)))[0]
    if not text.lstrip().startswith("{"):
        return parse_toml(text)
    try:
        document: dict[str, Any] = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            "", f"The file is neither TOML nor valid JSON ({error}). Give a scenario or a result.json."
        ) from None
    return document.get("scenario", document)


def _located(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), bundled_examples()
    if os.path.isfile(path) or path.name != str(source):
        return path
    if str(source).lower() in bundled:
        return bundled[str(source).lower()]
    if not path.suffix:
        raise InputError("", f"This is neither a file nor a bundled example. {suggestion(str(source), bundled)}")
    return path


def _names(entries: Mapping[str, Any]) -> set[str]:
    model = entries.get("model")
    tables = model.values() if isinstance(model, dict) else ()
    return {name for table in tables if isinstance(table, dict) for name in table}


def _report(given: list[Any] | None, problem: Problem) -> list[float] | None:
    times = given and [days("time.report", time, problem.model.start) for time in given]
    horizon = problem.compiled.horizon
    if times is not None and not 1 <= len(times) <= MAX_REPORT_TIMES:
        raise InputError(
            "time.report", f"has {len(times):,} times. List from 1 to {MAX_REPORT_TIMES:,}, or leave it out."
        )
    for time in times or ():
        if not 0 <= time <= horizon:
            raise InputError("time.report", f"has {time:g}, outside the horizon. List times from 0 to {horizon:g}.")
    return times


def _policies(file: ScenarioFile, problem: Problem, values: Values) -> dict[str, Policy]:
    at_most("policies", file.policies, MAX_POLICIES, "Use a study.")
    model = problem.model
    found: dict[str, Policy] = {
        name: laws_from(laws, f"policies.{name}", problem, values) for name, laws in file.policies.items()
    }
    if file.economics and file.economics.subsets:
        found |= {name: policy for name, policy in subsets(model).items() if name not in found}
    optimise = problem.compiled.has_objective and (model.controls or problem.compiled.free_horizon)
    return found or ({"optimal": dict.fromkeys(model.compiled.inputs, OPTIMAL)} if optimise else {"baseline": {}})


def build_scenario(
    entries: dict[str, Any], written: Collection[str], name: str, source: str, sources: Sources
) -> CompiledScenario:
    """`written` has the model's names as its author gave them, before any override."""
    if isinstance(entries.get("format"), int) and entries["format"] > SCENARIO_FORMAT:
        raise InputError("format", f"is {entries['format']}, from a later release. Upgrade fracocp.")
    file = validated(ScenarioFile, entries)
    if not isinstance(file.time.start, dt.date | None):
        raise InputError("time.start", f"is {file.time.start}. Give a date, as in 2027-01-04.")
    values = Values(Sources(sources.folder, sources.known), Strata(file.model.strata))
    table, imported = with_file(file.model, values)
    model, horizon = model_from(table, file.time.start, values), file.time.horizon
    problem = Problem(
        model,
        (horizon.lower, horizon.upper) if isinstance(horizon, Horizons) else horizon,
        **entries_of(file.objective) if file.objective else {},
        constraints=[Constraint(**entries_of(constraint)) for constraint in file.constraints],
    )
    report = _report(file.time.report, problem)
    outcomes = {key: Outcome(**entries_of(outcome)) for key, outcome in file.outcomes.items()}
    data = observed_from(file.data, values.sources, problem) if file.data else None
    values.warnings += data.warnings if data else ()
    policies, past = _policies(file, problem, values), past_from(file, problem, values)
    scenario = CompiledScenario(
        name, problem, policies, outcomes, file, entries, source, values, data, past, report, table
    )
    refuse_unused(
        entries_of(file) | {"model": table_from(table, model)},
        builtin(file.model.name).compiled.names if file.model.name else imported or written,
    )
    check_consistency(scenario)
    values.warnings += [*changes_within_holds(problem, policies), *late_beginnings(problem, values.notes)]
    return scenario


def _one_run(scenario: CompiledScenario, overrides: Mapping[str, Any]) -> dict[str, Any]:
    return overridden({key: value for key, value in scenario.entries.items() if key.lower() != "study"}, overrides)


def study_run(
    scenario: CompiledScenario, overrides: Mapping[str, Any], read: Sequence[Record] = ()
) -> CompiledScenario:
    """One run of the scenario's study. `read` has what it needs of files that the scenario itself does not read."""
    own, names = scenario.values.sources, scenario.model.compiled.names
    sources = Sources(own.folder, [*read, *own.known])
    return build_scenario(_one_run(scenario, overrides), names, scenario.name, scenario.source, sources)


def read_for(scenario: CompiledScenario, overrides: Mapping[str, Any]) -> list[Record]:
    """Read the files that a run of the study needs. The scenario keeps them."""
    return scenario.values.sources.read_all(validated(ScenarioFile, _one_run(scenario, overrides)))


def _stored(entries: dict[str, Any], overrides: Mapping[str, Any]) -> list[Record]:
    """Takes a result's records out of its entries. A file that an override names is read afresh."""
    records = entries.pop("stored", [])
    if not isinstance(records, list) or not all(isinstance(one, dict) for one in records):
        raise InputError("stored", "is not as fracocp wrote it. Remove it, to read the files again.")
    named = [one.get("file") if isinstance(one, Mapping) else one for one in overrides.values()]
    named = [one for one in named if isinstance(one, str)]
    return [one for one in records if one.get("file") not in named and one.get("path") not in named]


@checks_arguments
def load(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a TOML file, a stored result.json, a bundled example's name, or a dictionary of the same entries.

    `overrides` sets or adds entries by dotted key, as in {"model.order": 0.8}. Raises `dynamics.InputError`.
    """
    label = "" if isinstance(source, Mapping) else str(source)
    with naming(label):
        if isinstance(source, Mapping):
            entries, name, folder = plain(source), "scenario", Path.cwd()
        else:
            path = _located(source)
            entries, name, folder = plain(_read(path)), path.stem, path.absolute().parent
        if not isinstance(entries, dict):
            raise InputError("scenario", "is not a table. Give a scenario or a result.json.")
        sources = Sources(folder, _stored(entries, overrides or {}))
        changed = overridden(entries, overrides or {})
        return public_view(build_scenario(changed, _names(entries) or _names(changed), name, label, sources))
