"""Analysing a scenario's model."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fracocp.dynamics.analysis import Analysis, Bifurcation, Checks, Convergence, Lyapunov, StabilityMap, analyse
from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Expression, split_key
from fracocp.dynamics.simulation import report_times, simulate
from fracocp.dynamics.validation import InputError, one_of
from fracocp.ocp.fitting import Fit
from fracocp.policies.evaluation import Trial, is_optimal
from fracocp.policies.uncertainty import Sensitivity, global_sensitivity_of
from fracocp.scenarios.files import CompiledScenario, Scenario, public_view, ranges_from, uncertainty_from
from fracocp.scenarios.reading import naming
from fracocp.scenarios.versions import RESULT_FORMAT, versions

from .documents import jsonable
from .single_run import Progress, fitted
from .workers import executor_for


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisFindings:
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
    r0_over_time: FloatArray | None = None

    @property
    def trusted(self) -> bool:
        """Whether any fit, and every run for global sensitivity, can be trusted."""
        return (not self.fit or self.fit.status == "optimal") and not (
            self.global_sensitivity and self.global_sensitivity.failed
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning of the analysis, of the files that were read, and of any fit."""
        negative = list(self.checks.negative)[:8] if self.analysis.model.infected else []
        return (
            *self.scenario.compiled.values.warnings,
            *(self.fit.warnings if self.fit else ()),
            *(f"{name} can go negative: it falls even where it is zero." for name in negative),
            *self.analysis.warnings,
        )

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp analyse --json` prints."""
        found = self.analysis
        document: dict[str, Any] = {
            "format": RESULT_FORMAT,
            "r0": found.r0,
            "message": found.message,
            "trusted": self.trusted,
            "warnings": self.warnings,
            "r0_formula": {"text": found.r0_text, "latex": found.r0_latex},
            "new_infections": found.new_infections,
            "sensitivity": found.elasticities,
            "equilibria": found.equilibria,
            "effective_number": None
            if self.effective_number is None
            else {"t": self.times, "values": self.effective_number},
            "r0_over_time": None if self.r0_over_time is None else {"t": self.times, "values": self.r0_over_time},
            "period": found.period,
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


def _constants(scenario: CompiledScenario, policy: str | None) -> dict[str, float]:
    if policy is None:
        return {}
    trial = scenario.trial(one_of("--policy", policy, scenario.policies, "a policy"))
    model = scenario.model.compiled
    found = {}
    for name, control in model.controls.items():
        law, entry = trial.posed.compiled.given.get(name, "optimal"), f"policies.{policy}.{split_key(name)[0]}"
        if (
            not isinstance(law, int | float | str | Expression)
            or is_optimal(law)
            or model.varying(expression := model.parse(law, entry))
        ):
            raise InputError(
                entry, "is not constant, so there are no equilibria to analyse. Choose a policy of numbers."
            )
        value = min(max(model.constant(expression), control.lower), control.upper)
        found[name] = min(control.levels, key=lambda level: abs(level - value)) if control.levels else value
    return found


def analyse_scenario(
    scenario: CompiledScenario, policy: str | None, workers: int | None, tell: Progress
) -> AnalysisFindings:
    table = scenario.file.analysis
    with naming(scenario.source), executor_for(workers, None) as executor:
        _constants(scenario, policy)
        tell("Finding equilibria", 0, 4)
        posed, fit = fitted(scenario)
        found = analyse(posed.model, _constants(posed, policy))
        horizon = posed.problem.compiled.horizon
        region = ranges_from(table.region)
        checks = found.checks(horizon, region=region)
        lyapunov = found.lyapunov(table.lyapunov, region=region) if table.lyapunov else None
        course = simulate(found.model, horizon, check=False)
        times = report_times(course, horizon, scenario.report)
        effective = None
        with contextlib.suppress(InputError):  # without new infections there is no such number
            effective = None if course.status == "failed" else found.effective_number(course)(times)
        momentary = found.r0_over_time(times) if found.varies_in_time else None
        tell("Simulating from random starts", 1, 4)
        settles = table.starts and any(one.stable for one in found.equilibria) and len(posed.model.states) <= 40
        settles = settles and not posed.model.compiled.other_memory
        convergence = found.convergence(table.starts, region=region) if settles else None
        tell("Varying parameters", 2, 4)
        diagrams = [found.bifurcation(name, *ends) for name, ends in ranges_from(table.bifurcation).items()]
        chart = found.stability_map(ranges_from(table.map)) if table.map else None
        spread = None
        if (doubt := scenario.file.uncertainty) and doubt.parameters:
            tell("Sampling for global sensitivity", 3, 4)
            trial = Trial(posed.problem.replace(model=found.model, horizon=horizon, constraints=()), {}, posed.outcomes)
            spread = global_sensitivity_of(trial, uncertainty_from(doubt), doubt.samples, doubt.seed, executor)
        return AnalysisFindings(
            public_view(scenario),
            policy,
            found,
            checks,
            times,
            effective,
            convergence,
            lyapunov,
            diagrams,
            chart,
            spread,
            fit,
            momentary,
        )
