"""Analysing a scenario's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fracocp import dynamics
from fracocp.dynamics.analysis.analysis import Analysis
from fracocp.dynamics.analysis.diagrams import Bifurcation, StabilityMap
from fracocp.dynamics.analysis.global_stability import Convergence, Lyapunov
from fracocp.dynamics.analysis.well_posedness import Checks
from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.validation.arguments import checks_arguments
from fracocp.dynamics.validation.errors import InputError, one_of
from fracocp.ocp.fitting.driver import Fit
from fracocp.policies.evaluation.trial import Trial, is_optimal
from fracocp.policies.uncertainty.global_sensitivity import Sensitivity, global_sensitivity_of
from fracocp.scenarios.files import conversion as _sections
from fracocp.scenarios.files.scenario import Scenario
from fracocp.scenarios.output.page import Page
from fracocp.scenarios.output.presentable import Presentable
from fracocp.scenarios.reading.text import naming
from fracocp.scenarios.versions import RESULT_FORMAT, versions

from .documents import jsonable, report_times
from .single_run import Progress, fitted
from .workers import executor_for


@dataclass(frozen=True, eq=False)
class AnalysisResult(Presentable):
    """The `analysis` of a scenario's model, with each further part that applies or was asked for."""

    scenario: Scenario
    policy: str | None
    analysis: Analysis
    checks: Checks
    times: FloatArray
    effective_number: FloatArray | None
    convergence: Convergence | None
    lyapunov: Lyapunov | None
    bifurcations: Sequence[Bifurcation]
    stability_map: StabilityMap | None
    global_sensitivity: Sensitivity | None
    fit: Fit | None

    def __repr__(self) -> str:
        return f"<AnalysisResult: {' '.join(self._page.answer[:2])}>"

    @property
    def trusted(self) -> bool:
        """Whether any fit, and every run for global sensitivity, can be trusted."""
        return (not self.fit or self.fit.status == "optimal") and not (
            self.global_sensitivity and self.global_sensitivity.failed
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp analyse --json` prints."""
        found = self.analysis
        document: dict[str, Any] = {
            "format": RESULT_FORMAT,
            "r0": found.r0,
            "message": found.message,
            "warnings": found.warnings,
            "r0_formula": {"text": found.r0_text, "latex": found.r0_latex},
            "new_infections": found.new_infections,
            "sensitivity": found.elasticities,
            "equilibria": found.equilibria,
            "effective_number": None
            if self.effective_number is None
            else {"t": self.times, "values": self.effective_number},
        }
        keys = (
            "policy",
            "checks",
            "convergence",
            "lyapunov",
            "bifurcations",
            "stability_map",
            "global_sensitivity",
            "fit",
        )
        return dict(
            jsonable(
                document
                | {key: getattr(self, key) for key in keys}
                | {"scenario": self.scenario.to_dict(), "versions": versions()}
            )
        )

    @cached_property
    def _page(self) -> Page:
        from fracocp.scenarios.views.analysis import page

        return page(self)


def _constants(scenario: Scenario, policy: str | None) -> dict[str, float]:
    if policy is None:
        return {}
    trial = scenario._trial(one_of("--policy", policy, scenario.policies, "a policy"))
    model = scenario.model
    found = {}
    for name, control in model.controls.items():
        law, entry = trial.posed.given.get(name, "optimal"), f"policies.{policy}.{name}"
        if (
            not isinstance(law, int | float | str)
            or is_optimal(law)
            or model._varying(expression := model._parse(law, entry))
        ):
            raise InputError(
                entry, "is not constant, so there are no equilibria to analyse. Choose a policy of numbers."
            )
        value = min(max(model._constant(expression), control.lower), control.upper)
        found[name] = min(control.levels, key=lambda level: abs(level - value)) if control.levels else value
    return found


@checks_arguments
def analyse(
    scenario: Scenario, policy: str | None = None, *, workers: int | None = None, progress: Progress | None = None
) -> AnalysisResult:
    """Analyse the model, after any fit, with its controls at zero or at a constant `policy`."""
    tell, table = progress or (lambda *_: None), scenario._file.analysis
    with naming(scenario._source), executor_for(workers, None) as executor:
        _constants(scenario, policy)
        tell("Finding equilibria", 0, 4)
        posed, fit = fitted(scenario)
        found = dynamics.analyse(posed.model, _constants(posed, policy))
        horizon = posed.problem._horizons[1]
        region = _sections.ranges(table.region)
        checks = found.checks(horizon, region=region)
        lyapunov = found.lyapunov(table.lyapunov, region=region) if table.lyapunov else None
        course = dynamics.simulate(found.model, horizon, check=False)
        times = report_times(course, scenario._file.time.report, horizon)
        effective = None
        if found._split and course.status != "failed":
            effective = found.effective_number(course)(times)
        tell("Simulating from random starts", 1, 4)
        settles = table.starts and any(one.stable for one in found.equilibria) and len(posed.model.states) <= 40
        convergence = found.convergence(table.starts, region=region) if settles else None
        tell("Varying parameters", 2, 4)
        diagrams = [found.bifurcation(name, *ends) for name, ends in _sections.ranges(table.bifurcation).items()]
        chart = found.stability_map(_sections.ranges(table.map)) if table.map else None
        spread = None
        if (doubt := scenario._file.uncertainty) and doubt.parameters:
            tell("Sampling for global sensitivity", 3, 4)
            trial = Trial(posed.problem.replace(model=found.model, horizon=horizon, constraints=()), {}, posed.outcomes)
            spread = global_sensitivity_of(trial, _sections.uncertainty(doubt), doubt.samples, doubt.seed, executor)
        return AnalysisResult(
            scenario, policy, found, checks, times, effective, convergence, lyapunov, diagrams, chart, spread, fit
        )
