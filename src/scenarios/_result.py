"""The result of running a scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ocp import SolverComparison
from policies import Evaluation
from policies._evaluation import TRUSTED

from ._documents import FORMAT, policy_document, report_times, solvers_document, strict, versions
from ._page import Page
from ._presentable import Presentable
from ._scenario import Scenario


@dataclass(frozen=True, eq=False)
class Result(Presentable):
    """Every policy's evaluation, by name, and the comparison of solvers where one was asked for."""

    scenario: Scenario
    policies: Mapping[str, Evaluation]
    solvers: Mapping[str, SolverComparison] = field(default_factory=dict)

    @property
    def trusted(self) -> bool:
        """Whether every answer can be trusted."""
        others = [one.status for comparison in self.solvers.values() for one in comparison.solutions.values()]
        return {*others, *(one.status for one in self.policies.values())} <= set(TRUSTED)

    @cached_property
    def _policies(self) -> dict[str, Any]:
        found, problem = {}, self.scenario.problem
        for name, evaluation in self.policies.items():
            course = evaluation.trajectory
            end = course.horizon if problem._free_horizon and course.horizon > 0 else problem._horizons[1]
            found[name] = policy_document(evaluation, report_times(course, self.scenario._file.time.report, end))
            if name in self.solvers:
                found[name]["solvers"] = solvers_document(self.solvers[name])
        return found

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp run --json` prints."""
        document = {
            "format": FORMAT,
            "policies": self._policies,
            "scenario": self.scenario.to_dict(),
            "versions": versions(),
        }
        return dict(strict(document))

    @cached_property
    def _page(self) -> Page:
        from ._views.run import page

        return page(self)
