"""A scenario: read, overridden, checked, and turned into the other packages' objects."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dynamics import InputError, Model, builtin
from dynamics._errors import suggestion
from ocp import Constraint, Problem
from ocp._plan import Plan
from ocp._task import Task
from policies import Outcome
from policies._trial import OPTIMAL, Trial

from . import _toml
from ._catalogue import examples
from ._fields import validated
from ._format import FORMAT, Range, ScenarioFile, entries_of
from ._models import model_from, refuse_unused, table_from
from ._overrides import overridden, plain
from ._text import decode, naming, read_bytes

MAX_BYTES = 20_000_000
MAX_POLICIES = 1000
MAX_REPORT_TIMES = 1_000_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario, from `load`. `problem`, `policies` and `outcomes` are what `policies.evaluate` takes."""

    name: str
    problem: Problem = field(repr=False)
    policies: Mapping[str, Mapping[str, float | str]] = field(repr=False)
    outcomes: Mapping[str, Outcome] = field(repr=False)
    _file: ScenarioFile = field(repr=False)
    _source: str = field(repr=False)
    _folder: Path = field(repr=False)

    @property
    def model(self) -> Model:
        return self.problem.model

    def to_dict(self) -> dict[str, Any]:
        """Every entry, with the defaults and any built-in model written out. `load` takes this too."""
        return entries_of(self._file) | {"model": table_from(self.model), "policies": plain(self.policies)}

    @property
    def _title(self) -> str:
        return self._file.title or self.name

    @property
    def _plan(self) -> Plan:
        return Plan.of({k: v for k, v in entries_of(self._file.solver).items() if k not in ("compare", "unrestricted")})

    def _trial(self, name: str) -> Trial:
        return Trial(self.problem, self.policies[name], self.outcomes, f"policies.{name}")


def _read(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_BYTES * (25 if path.suffix.lower() == ".json" else 1)))[0]
    if not text.lstrip().startswith("{"):
        return _toml.parse(text)
    try:
        document: dict[str, Any] = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            "", f"The file is neither TOML nor valid JSON ({error}). Give a scenario or a result.json."
        ) from None
    return document.get("scenario", document)


def _located(source: str | os.PathLike[str]) -> Path:
    path, bundled = Path(source), examples()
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


def _check_report(times: list[float] | None, horizon: float) -> None:
    if times is not None and not 1 <= len(times) <= MAX_REPORT_TIMES:
        raise InputError(
            "time.report", f"has {len(times):,} times. List from 1 to {MAX_REPORT_TIMES:,}, or leave it out."
        )
    for time in times or ():
        if not 0 <= time <= horizon:
            raise InputError("time.report", f"has {time:g}, outside the horizon. List times from 0 to {horizon:g}.")


def _built(entries: dict[str, Any], written: set[str], name: str, source: str, folder: Path) -> Scenario:
    if isinstance(entries.get("format"), int) and entries["format"] > FORMAT:
        raise InputError("format", f"is {entries['format']}, from a later release. Upgrade fracocp.")
    file = validated(ScenarioFile, entries)
    model, horizon = model_from(file.model), file.time.horizon
    problem = Problem(
        model,
        (horizon.lower, horizon.upper) if isinstance(horizon, Range) else horizon,
        **entries_of(file.objective) if file.objective else {},
        constraints=[Constraint(**entries_of(constraint)) for constraint in file.constraints],
    )
    _check_report(file.time.report, problem._horizons[1])
    if len(file.policies) > MAX_POLICIES:
        raise InputError("policies", f"has more than {MAX_POLICIES:,} entries. Use a study.")
    optimise = problem._objective.expressions and (model.controls or problem._free_horizon)
    default: dict[str, Any] = {"optimal": dict.fromkeys(model.controls, OPTIMAL)} if optimise else {"baseline": {}}
    outcomes = {key: Outcome(**entries_of(outcome)) for key, outcome in file.outcomes.items()}
    scenario = Scenario(name, problem, file.policies or default, outcomes, file, source, folder)
    refuse_unused(scenario.to_dict(), set(builtin(file.model.name)._known) if file.model.name else written)
    plan = scenario._plan
    for trial in map(scenario._trial, scenario.policies):
        if trial.optimises:
            plan.refuse_obstacles(Task.of(trial.posed))
    return scenario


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
        changed = overridden(entries, overrides or {})
        return _built(changed, _names(entries) or _names(changed), name, label, folder)
