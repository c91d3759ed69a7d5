"""A scenario: read, overridden, checked, and turned into the other packages' objects."""

import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fracocp.dynamics.expressions.parser import unparse
from fracocp.dynamics.models.model import Model
from fracocp.dynamics.published import builtin
from fracocp.dynamics.validation.arguments import checks_arguments
from fracocp.dynamics.validation.errors import InputError, at_most, suggestion
from fracocp.ocp.problem.statement import Constraint, Problem
from fracocp.ocp.search.options import SolverOptions
from fracocp.policies.design.tuning import filled, middle
from fracocp.policies.economics.appraisal import Costing, subsets
from fracocp.policies.evaluation.outcomes import Outcome
from fracocp.policies.evaluation.trial import OPTIMAL, Policy, Trial
from fracocp.scenarios.examples import examples
from fracocp.scenarios.files import conversion as _sections
from fracocp.scenarios.files import toml_text as _toml
from fracocp.scenarios.reading.text import decode, naming, read_bytes
from fracocp.scenarios.schema.core import ScenarioFile
from fracocp.scenarios.schema.fields import Range, entries_of, validated
from fracocp.scenarios.versions import SCENARIO_FORMAT

from .data_table import Observed, observed
from .loading import check
from .model_table import model_from, refuse_unused, table_from
from .overrides import overridden, plain

MAX_BYTES = 20_000_000
MAX_POLICIES = 1000
MAX_REPORT_TIMES = 1_000_000
TRADE_OFF = "trade-off cost", "trade-off harm"
"""The outcomes by which policies are drawn against a trade-off curve."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario, from `load`. `problem`, `policies` and `outcomes` are what `policies.evaluate` takes."""

    name: str
    problem: Problem = field(repr=False)
    policies: Mapping[str, Policy] = field(repr=False)
    outcomes: Mapping[str, Outcome] = field(repr=False)
    _file: ScenarioFile = field(repr=False)
    _entries: Mapping[str, Any] = field(repr=False)
    _source: str = field(repr=False)
    _folder: Path = field(repr=False)
    _observed: Observed | None = field(repr=False)

    @property
    def model(self) -> Model:
        """The model as written, before any fit."""
        return self.problem.model

    def to_dict(self) -> dict[str, Any]:
        """What `load` takes: every entry, with the defaults and (outside a study) any built-in model written out."""
        entries = entries_of(self._file)
        if self._file.data and self._file.data.file:
            entries["data"]["file"] = os.path.abspath(self._folder / self._file.data.file)
        return entries if self._file.study else entries | {"model": table_from(self.model)}

    @property
    def _title(self) -> str:
        return self._file.title or self.name

    @property
    def _options(self) -> SolverOptions:
        return SolverOptions.of(
            {k: v for k, v in entries_of(self._file.solver).items() if k not in ("compare", "unrestricted")}
        )

    @cached_property
    def _costing(self) -> Costing | None:
        return (
            Costing(_sections.economics(self._file.economics), self.problem, self.outcomes)
            if self._file.economics
            else None
        )

    @cached_property
    def _measured(self) -> dict[str, Outcome]:
        """The outcomes, and those that economics and the trade-off add."""
        found = dict(self._costing.outcomes if self._costing else self.outcomes)
        curve = self._file.tradeoff
        for name, key in zip(TRADE_OFF, ("cost", "harm"), strict=True) if curve else ():
            found[name] = Outcome(integral=unparse(self.model._parse(getattr(curve, key), f"tradeoff.{key}").tree))
        return found

    @property
    def _today(self) -> float:
        today = self._file.time.today
        if isinstance(today, str) and (today.lower() != "data" or not self._observed):
            raise InputError(
                "time.today", f'is "{today}". Give a time or, with [data], the word "data" for where they end.'
            )
        return self._observed.end if self._observed and isinstance(today, str) else float(today)

    def _trial(self, name: str, policy: Policy | None = None) -> Trial:
        """A rule that is still to be tuned has values from the middle of its ranges."""
        entry = f"policies.{name}"
        past = _sections.past(self._file, self.problem._horizons[1])
        if policy is None:
            policy = self.policies[name]
            if name in self._file.tuning:
                policy = filled(
                    policy, middle(self.problem, _sections.ranges(self._file.tuning[name]), f"tuning.{name}"), entry
                )
        return Trial(
            self.problem, policy, self._measured, entry, self._today, past if self._today or not self._file.fit else {}
        )

    def _with(self, overrides: Mapping[str, Any]) -> "Scenario":
        """One run of this scenario's study."""
        entries = {key: value for key, value in self._entries.items() if key.lower() != "study"}
        return build_scenario(overridden(entries, overrides), self.model._known, self.name, self._source, self._folder)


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


def _policies(file: ScenarioFile, problem: Problem) -> dict[str, Policy]:
    at_most("policies", file.policies, MAX_POLICIES, "Use a study.")
    model, horizon = problem.model, problem._horizons[1]
    found: dict[str, Policy] = {
        name: {key: _sections.law(given, f"policies.{name}.{key}", horizon) for key, given in laws.items()}
        for name, laws in file.policies.items()
    }
    if file.economics and file.economics.subsets:
        found |= {name: policy for name, policy in subsets(model).items() if name not in found}
    optimise = problem._objective.expressions and (model.controls or problem._free_horizon)
    return found or ({"optimal": dict.fromkeys(model.controls, OPTIMAL)} if optimise else {"baseline": {}})


def build_scenario(entries: dict[str, Any], written: Collection[str], name: str, source: str, folder: Path) -> Scenario:
    """`written` has the model's names as its author gave them, before any override."""
    if isinstance(entries.get("format"), int) and entries["format"] > SCENARIO_FORMAT:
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
    outcomes = {key: Outcome(**entries_of(outcome)) for key, outcome in file.outcomes.items()}
    data = observed(file.data, folder, problem._horizons[1]) if file.data else None
    scenario = Scenario(name, problem, _policies(file, problem), outcomes, file, entries, source, folder, data)
    refuse_unused(
        entries_of(file) | {"model": table_from(model)}, builtin(file.model.name)._known if file.model.name else written
    )
    check(scenario)
    return scenario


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
        changed = overridden(entries, overrides or {})
        return build_scenario(changed, _names(entries) or _names(changed), name, label, folder)
