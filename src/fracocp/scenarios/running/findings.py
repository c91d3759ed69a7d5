"""What a run of a scenario finds, and its JSON document."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.simulation import report_times
from fracocp.ocp.fitting import Fit
from fracocp.ocp.search import SolverComparison
from fracocp.policies.design import Gains, GameResult, MemoryComparison, Ranking, Regret, Replanning, Robust, time_below
from fracocp.policies.economics import CostEffectiveness, TradeOffPoint
from fracocp.policies.evaluation import TRUSTED, Evaluation
from fracocp.scenarios.files import Scenario
from fracocp.scenarios.output import briefly
from fracocp.scenarios.versions import RESULT_FORMAT, versions

from .documents import jsonable, policy_document, solvers_document
from .figure_data import figure_data


@dataclass(frozen=True)
class GainsResult:
    """The cheapest gains, what each constant policy does, and R0 on a grid of gains."""

    margin: float
    threshold: float | None
    cheapest: Gains | None
    policies: Mapping[str, Gains]
    axes: Mapping[str, FloatArray]
    r0: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """Every policy's evaluation by name, and each further part that the scenario asked for."""

    scenario: Scenario
    policies: Mapping[str, Evaluation]
    solvers: Mapping[str, SolverComparison] = field(default_factory=dict)
    fit: Fit | None = None
    economics: CostEffectiveness | None = None
    tradeoff: Sequence[TradeOffPoint] = ()
    elimination: GainsResult | None = None
    tuned: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    game: GameResult | None = None
    replanning: Replanning | None = None
    robust: Robust | None = None
    regret: Regret | None = None
    rankings: Mapping[str, Ranking] = field(default_factory=dict)
    memory: MemoryComparison | None = None

    def _parts(self) -> dict[str, Any]:
        """Everything that has a status, by what a sentence calls it."""
        parts: dict[str, Any] = {"The fit": self.fit, **{f'"{name}"': one for name, one in self.policies.items()}}
        parts |= {
            f'"{name}" by {method}': one
            for name, each in self.solvers.items()
            for method, one in each.solutions.items()
        }
        parts |= {f'The free optimum beside "{name}"': one.optimum for name, one in self.rankings.items()}
        parts |= {f"The trade-off at a budget of {one.budget:.4g}": one for one in self.tradeoff}
        parts |= {f"The game, {key}": getattr(self.game, key, None) for key in ("voluntary", "planner", "subsidised")}
        parts |= {
            f"Re-planning, {key} loop": getattr(self.replanning, f"{key}_loop", None) for key in ("closed", "open")
        }
        parts |= {"The robust design": self.robust, "The regret": self.regret, "The kinds of memory": self.memory}
        return {name: one for name, one in parts.items() if one is not None}

    def doubts(self) -> Iterator[str]:
        """Internal: every answer that cannot be trusted, with its cause."""
        for name, one in self._parts().items():
            if one.status not in TRUSTED:
                yield f"{name} ({one.status}): {one.message}"
        if self.economics and self.economics.probabilistic and (failed := self.economics.probabilistic.failed):
            yield (
                f"{failed} samples of the probabilistic analysis could not be simulated, and are left out. "
                "Narrow the distributions."
            )

    def _limits_broken(self) -> Iterator[str]:
        for name, one in self.policies.items():
            if one.violations and one.status in TRUSTED:
                yield f'"{name}" breaks the constraint{"s" * (len(one.violations) > 1)} {briefly(one.violations)}.'
            if one.unrestricted and one.unrestricted.status != "optimal":
                yield f'"{name}": the cost of hold and levels is not known. Without them: {one.unrestricted.message}'
        for name in self.replanning.closed_loop.violations if self.replanning else ():
            yield f"Re-planning breaks the constraint {name} on the real system."

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Every warning of every part. A warning is about the model or the data, and changes no status."""
        parts = self._parts() | {"The game": self.game, "Re-planning": self.replanning}
        for name, kind in self.memory.models.items() if self.memory else ():
            parts |= {f'The fit of "{name}"': kind.fit, f'The plan for "{name}"': kind.design}
        sources: dict[str, list[str]] = {}
        for name, one in parts.items():
            for warning in getattr(one, "warnings", ()):
                sources.setdefault(warning, []).append(name)
        named = (f"{briefly(names)}: {warning}" for warning, names in sources.items())
        return (*self.scenario.compiled.values.warnings, *self._limits_broken(), *named)

    def _document(self, evaluation: Evaluation) -> dict[str, Any]:
        course, problem = evaluation.trajectory, self.scenario.problem
        end = course.horizon if problem.compiled.free_horizon and course.horizon > 0 else problem.compiled.horizon
        return policy_document(evaluation, report_times(course, end, self.scenario.compiled.report))

    @cached_property
    def documents(self) -> dict[str, Any]:
        """Internal: each policy's part of the JSON document."""
        found = {name: self._document(evaluation) for name, evaluation in self.policies.items()}
        for name, document in found.items():
            document |= {"solvers": solvers_document(self.solvers[name])} if name in self.solvers else {}
            if figures := self.scenario.compiled.file.figures:
                document["figures"] = figure_data(self.policies[name], figures)
            document |= {"tuned": self.tuned[name]} if name in self.tuned else {}
            if ranking := self.rankings.get(name):
                orders = [{"order": order, "objective": value} for order, value in ranking.orders]
                document["ranking"] = jsonable(ranking) | {"orders": orders, "optimum": self._document(ranking.optimum)}
            if (gains := self.elimination) and gains.threshold:
                own = gains.policies.get(name) if not self.scenario.compiled.today else None
                document["time_below"] = (
                    own.time_below if own else time_below(self.policies[name].trajectory, gains.threshold)
                )
        return found

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp run --json` prints."""
        document: dict[str, Any] = {"format": RESULT_FORMAT, "policies": self.documents}
        document |= {"trusted": not any(self.doubts()), "warnings": self.warnings}
        document |= {"labels": self.scenario.model.labels, "units": self.scenario.model.units}
        document |= {
            key: part
            for key in ("fit", "economics", "tradeoff", "elimination", "robust", "regret", "memory")
            if (part := getattr(self, key))
        }
        for key in ("game", "replanning"):
            if part := getattr(self, key):
                document[key] = {
                    k: self._document(v) if isinstance(v, Evaluation) else v for k, v in vars(part).items()
                }
        if data := self.scenario.compiled.observed:
            series = {
                name: {"t": np.asarray(one.times), "values": np.asarray(one.values)}
                for name, one in data.observations.items()
            }
            document["data"] = {"checksum": data.data.checksum, "assumptions": data.assumptions, "series": series}
        return dict(jsonable(document | {"scenario": self.scenario.to_dict(), "versions": versions()}))
