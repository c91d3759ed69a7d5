"""The result of running a scenario."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.ocp.fitting.driver import Fit
from fracocp.ocp.search.comparison import SolverComparison
from fracocp.policies.design.elimination import Gains, time_below
from fracocp.policies.design.game import GameResult
from fracocp.policies.design.regret import Regret
from fracocp.policies.design.replanning import Replanning
from fracocp.policies.design.robust import Robust
from fracocp.policies.economics.frontier import CostEffectiveness
from fracocp.policies.economics.tradeoff import TradeOffPoint
from fracocp.policies.evaluation.result import TRUSTED, Evaluation
from fracocp.scenarios.files.scenario import Scenario
from fracocp.scenarios.output.page import Page
from fracocp.scenarios.output.presentable import Presentable
from fracocp.scenarios.versions import RESULT_FORMAT, versions

from .documents import jsonable, policy_document, report_times, solvers_document


@dataclass(frozen=True)
class GainsResult:
    """The cheapest gains, what each constant policy does, and R0 on a grid of gains."""

    margin: float
    threshold: float | None
    cheapest: Gains | None
    policies: Mapping[str, Gains]
    axes: Mapping[str, FloatArray]
    r0: FloatArray


@dataclass(frozen=True, eq=False)
class Result(Presentable):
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

    def __repr__(self) -> str:
        return (
            f"<Result of {self.scenario.name}: "
            f"{', '.join(f'{name} ({one.status})' for name, one in self.policies.items())}>"
        )

    def _doubts(self) -> Iterator[str]:
        """Every answer that cannot be trusted, with its cause."""
        parts: dict[str, Any] = {"The fit": self.fit, **{f'"{name}"': one for name, one in self.policies.items()}}
        parts |= {
            f'"{name}" by {method}': one
            for name, each in self.solvers.items()
            for method, one in each.solutions.items()
        }
        parts |= {f"The trade-off at a budget of {one.budget:.4g}": one for one in self.tradeoff}
        parts |= {f"The game, {key}": getattr(self.game, key, None) for key in ("voluntary", "planner", "subsidised")}
        parts |= {
            f"Re-planning, {key} loop": getattr(self.replanning, f"{key}_loop", None) for key in ("closed", "open")
        }
        for name, one in (parts | {"The robust design": self.robust, "The regret": self.regret}).items():
            if one is not None and one.status not in TRUSTED:
                yield f"{name} ({one.status}): {one.message}"
        if self.economics and self.economics.probabilistic and (failed := self.economics.probabilistic.failed):
            yield (
                f"{failed} samples of the probabilistic analysis could not be simulated, and are left out. "
                "Narrow the distributions."
            )

    @property
    def trusted(self) -> bool:
        """Whether every answer can be trusted."""
        return not any(self._doubts())

    def _document(self, evaluation: Evaluation) -> dict[str, Any]:
        course, problem = evaluation.trajectory, self.scenario.problem
        end = course.horizon if problem._free_horizon and course.horizon > 0 else problem._horizons[1]
        return policy_document(evaluation, report_times(course, self.scenario._file.time.report, end))

    @cached_property
    def _policies(self) -> dict[str, Any]:
        found = {name: self._document(evaluation) for name, evaluation in self.policies.items()}
        for name, document in found.items():
            document |= {"solvers": solvers_document(self.solvers[name])} if name in self.solvers else {}
            document |= {"tuned": self.tuned[name]} if name in self.tuned else {}
            if (gains := self.elimination) and gains.threshold:
                own = gains.policies.get(name) if not self.scenario._today else None
                document["time_below"] = (
                    own.time_below if own else time_below(self.policies[name].trajectory, gains.threshold)
                )
        return found

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp run --json` prints."""
        document: dict[str, Any] = {"format": RESULT_FORMAT, "policies": self._policies}
        document |= {
            key: part
            for key in ("fit", "economics", "tradeoff", "elimination", "robust", "regret")
            if (part := getattr(self, key))
        }
        for key in ("game", "replanning"):
            if part := getattr(self, key):
                document[key] = {
                    k: self._document(v) if isinstance(v, Evaluation) else v for k, v in vars(part).items()
                }
        if data := self.scenario._observed:
            series = {
                name: {"t": np.asarray(one.times), "values": np.asarray(one.values)}
                for name, one in data.observations.items()
            }
            document["data"] = {"checksum": data.data.checksum, "assumptions": data.assumptions, "series": series}
        return dict(jsonable(document | {"scenario": self.scenario.to_dict(), "versions": versions()}))

    @cached_property
    def _page(self) -> Page:
        from fracocp.scenarios.views.run import page

        return page(self)
