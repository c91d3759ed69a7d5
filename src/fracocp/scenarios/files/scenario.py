"""A checked scenario: as users see it, and as the code that runs it does."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fracocp.dynamics.expressions import unparse
from fracocp.dynamics.models import Model
from fracocp.dynamics.validation import INTERNAL, InputError
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.design import filled, middle
from fracocp.policies.economics import Costing
from fracocp.policies.evaluation import Outcome, Policy, Trial
from fracocp.scenarios.schema import ScenarioFile, entries_of

from .conversion import economics_from, past_from, ranges_from
from .data_table import Observed
from .model_table import table_from

TRADE_OFF = "trade-off cost", "trade-off harm"
"""The outcomes by which policies are drawn against a trade-off curve."""


@dataclass(frozen=True, eq=False, repr=False)
class CompiledScenario:
    """The `file`'s tables, and the objects that are made of them.

    `entries` are as they were written, with any overrides. `source` names the file in messages, and paths are relative
    to its `folder`.
    """

    name: str
    problem: Problem
    policies: Mapping[str, Policy]
    outcomes: Mapping[str, Outcome]
    file: ScenarioFile
    entries: Mapping[str, Any]
    source: str
    folder: Path
    observed: Observed | None

    @property
    def model(self) -> Model:
        return self.problem.model

    def to_dict(self) -> dict[str, Any]:
        entries = entries_of(self.file)
        if self.file.data and self.file.data.file:
            entries["data"]["file"] = os.path.abspath(self.folder / self.file.data.file)
        return entries if self.file.study else entries | {"model": table_from(self.model)}

    @property
    def title(self) -> str:
        return self.file.title or self.name

    @property
    def options(self) -> SolverOptions:
        return SolverOptions.of(
            {k: v for k, v in entries_of(self.file.solver).items() if k not in ("compare", "unrestricted")}
        )

    @cached_property
    def costing(self) -> Costing | None:
        return (
            Costing(economics_from(self.file.economics), self.problem, self.outcomes) if self.file.economics else None
        )

    @cached_property
    def measured(self) -> dict[str, Outcome]:
        """The outcomes, and those that economics and the trade-off add."""
        found = dict(self.costing.outcomes if self.costing else self.outcomes)
        curve = self.file.tradeoff
        for name, key in zip(TRADE_OFF, ("cost", "harm"), strict=True) if curve else ():
            found[name] = Outcome(
                integral=unparse(self.model.compiled.parse(getattr(curve, key), f"tradeoff.{key}").tree)
            )
        return found

    @property
    def today(self) -> float:
        today = self.file.time.today
        if isinstance(today, str) and (today.lower() != "data" or not self.observed):
            raise InputError(
                "time.today", f'is "{today}". Give a time or, with [data], the word "data" for where they end.'
            )
        return self.observed.end if self.observed and isinstance(today, str) else float(today)

    def trial(self, name: str, policy: Policy | None = None) -> Trial:
        """A rule that is still to be tuned has values from the middle of its ranges."""
        entry = f"policies.{name}"
        past = past_from(self.file, self.problem.compiled.horizon)
        if policy is None:
            policy = self.policies[name]
            if name in self.file.tuning:
                policy = filled(
                    self.model,
                    policy,
                    middle(self.problem, ranges_from(self.file.tuning[name]), f"tuning.{name}"),
                    entry,
                )
        return Trial(
            self.problem, policy, self.measured, entry, self.today, past if self.today or not self.file.fit else {}
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked scenario, from `load`. `problem`, `policies` and `outcomes` are what `policies.evaluate` takes."""

    name: str
    problem: Problem = field(repr=False)
    policies: Mapping[str, Policy] = field(repr=False)
    outcomes: Mapping[str, Outcome] = field(repr=False)
    compiled: CompiledScenario = field(repr=False, metadata=INTERNAL)

    @property
    def model(self) -> Model:
        """The model as written, before any fit."""
        return self.problem.model

    def to_dict(self) -> dict[str, Any]:
        """What `load` takes: every entry, with the defaults and (outside a study) any built-in model written out."""
        return self.compiled.to_dict()


def public_view(compiled: CompiledScenario) -> Scenario:
    return Scenario(compiled.name, compiled.problem, compiled.policies, compiled.outcomes, compiled)
