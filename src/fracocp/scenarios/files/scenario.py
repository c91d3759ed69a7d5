"""A checked scenario: as users see it, and as the code that runs it does."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.compilation import within_period
from fracocp.dynamics.dates import days
from fracocp.dynamics.models import Model
from fracocp.dynamics.validation import INTERNAL, InputError
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.design import filled, middle
from fracocp.policies.economics import Costing
from fracocp.policies.evaluation import Outcome, Policy, Trial
from fracocp.scenarios import schema
from fracocp.scenarios.schema import ScenarioFile, entries_of

from .conversion import economics_from, ranges_from
from .data_table import Observed
from .model_table import table_from
from .values import Values

TRADE_OFF = "trade-off cost", "trade-off harm"
"""The outcomes by which policies are drawn against a trade-off curve."""


@dataclass(frozen=True, eq=False, repr=False)
class CompiledScenario:
    """The `file`'s tables, and the objects that are made of them.

    `entries` are as they were written, with any overrides. `source` names the file in messages, and `values` has read
    the files that it refers to.
    """

    name: str
    problem: Problem
    policies: Mapping[str, Policy]
    outcomes: Mapping[str, Outcome]
    file: ScenarioFile
    entries: Mapping[str, Any]
    source: str
    values: Values
    observed: Observed | None
    past: Mapping[str, Any]
    report: list[float] | None
    model_table: schema.Model
    """With the entries of any SBML file."""

    @property
    def model(self) -> Model:
        return self.problem.model

    def to_dict(self) -> dict[str, Any]:
        entries, sources = entries_of(self.file), self.values.sources
        if self.file.data and self.file.data.file:
            entries["data"]["file"] = os.path.abspath(sources.folder / self.file.data.file)
        entries |= {"stored": stored} if (stored := sources.known if self.file.study else sources.used) else {}
        return entries if self.file.study else entries | {"model": table_from(self.model_table, self.model)}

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
            self.model.compiled.parse(getattr(curve, key), f"tradeoff.{key}")
            found[name] = Outcome(integral=getattr(curve, key))
        return found

    @property
    def today(self) -> float:
        today = days("time.today", self.file.time.today, self.model.start)
        if isinstance(today, str) and (today.lower() != "data" or not self.observed):
            raise InputError(
                "time.today", f'is "{today}". Give a time or, with [data], the word "data" for where they end.'
            )
        if not (self.observed and isinstance(today, str)):
            return float(today)
        holds = {control.hold for control in self.model.compiled.controls.values() if control.hold}
        if not holds:
            return self.observed.end
        # The first time after the data at which every control is decided anew.
        times = max(holds) * (math.ceil(self.observed.end / max(holds) - 1e-9) + np.arange(30))
        shared = (time for time in times if not any(within_period(time, hold) for hold in holds))
        return float(next(shared, self.observed.end))

    def trial(self, name: str, policy: Policy | None = None) -> Trial:
        """A rule that is still to be tuned has values from the middle of its ranges."""
        entry = f"policies.{name}"
        if policy is None:
            policy = self.policies[name]
            if name in self.file.tuning:
                policy = filled(
                    self.model,
                    policy,
                    middle(self.problem, ranges_from(self.file.tuning[name]), f"tuning.{name}"),
                    entry,
                )
        past = self.past if self.today or not self.file.fit else {}
        return Trial(self.problem, policy, self.measured, entry, self.today, past)

    @property
    def lists_to_order(self) -> dict[str, str]:
        """For each policy that asks for the best order of a priority list, that list's control."""
        asked = [
            (name, key)
            for name, laws in self.file.policies.items()
            for key, law in laws.items()
            if getattr(law, "best", False)
        ]
        for name in (name for name, count in Counter(name for name, _ in asked).items() if count > 1):
            raise InputError(f"policies.{name}", "asks for the best order of two lists. Ask for one at a time.")
        return dict(asked)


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
