"""Running one scenario: the fit, then the policies, then what is built on them."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from fracocp.dynamics.models import Model
from fracocp.dynamics.validation import InputError
from fracocp.ocp.fitting import Fit, fit
from fracocp.ocp.search import compare_methods, solve_with
from fracocp.ocp.solution import Solution
from fracocp.ocp.stopwatch import stopwatch
from fracocp.policies.design import (
    Elimination,
    MemoryComparison,
    Ranking,
    Regret,
    compared,
    memoryless_optimum,
    ranked,
    receding_horizon,
    regret_of,
    robust_schedule,
    solve_game,
    tune_policy,
)
from fracocp.policies.economics import CostEffectiveness, pareto_front
from fracocp.policies.evaluation import OPTIMAL, Evaluation, Policy, Sampling, deterministic_options, evaluate_all
from fracocp.scenarios.files import (
    CompiledScenario,
    candidates_from,
    game_from,
    plant_from,
    public_view,
    ranges_from,
    uncertainty_from,
)
from fracocp.scenarios.reading import naming
from fracocp.scenarios.schema import entries_of

from .findings import Findings, GainsResult

Progress = Callable[[str, int, int], None]
"""Called with what is being done now, how many parts are finished, and how many there are."""

CHEAPEST, ROBUST, FORGETFUL = "cheapest gains", "robust", "without memory"


def fitted(scenario: CompiledScenario) -> tuple[CompiledScenario, Fit | None]:
    """The scenario on its fitted model."""
    table, data = scenario.file.fit, scenario.observed
    if not table or not data:
        return scenario, None
    entries: dict[str, Any] = entries_of(table) | {"parameters": ranges_from(table.parameters)}
    found = fit(
        scenario.model,
        data.observations,
        controls=scenario.past,
        check=False,
        **entries,
    )
    return replace(scenario, problem=scenario.problem.replace(model=found.model)), found


class _Run:
    def __init__(
        self, scenario: CompiledScenario, found: Fit | None, progress: Progress, executor: Executor | None
    ) -> None:
        self.scenario, self.file, self.progress, self.executor = scenario, scenario.file, progress, executor
        self.options, self.problem = replace(scenario.options, executor=executor), scenario.problem
        self.calm = deterministic_options(self.options) if scenario.model.noise else self.options
        self.sampling = Sampling(self.file.ensemble.paths, self.file.ensemble.seed, scenario.report, executor)
        self.trials = {name: scenario.trial(name) for name in scenario.policies}
        self.found: dict[str, Evaluation] = {}
        self.fit = found

    def tell(self, doing: str) -> None:
        self.progress(doing, len(self.found), len(self.trials))

    def add(self, name: str, policy: Policy) -> None:
        if name in self.trials:
            raise InputError(f"policies.{name}", "has the name of a policy that fracocp adds. Rename it.")
        self.trials[name] = self.scenario.trial(name, policy)

    def draws(self, count: int, offset: int = 0) -> list[dict[str, float]]:
        table = self.file.uncertainty
        assert table is not None
        return uncertainty_from(table, self.fit.draws if self.fit and table.fit else ()).sample(
            count, table.seed + offset
        )

    def tuning(self) -> dict[str, Any]:
        found = {}
        for name, table in self.file.tuning.items():
            self.tell(f"Tuning {name}")
            best = tune_policy(self.trials[name], self.scenario.policies[name], ranges_from(table), self.calm)
            self.trials[name], found[name] = self.scenario.trial(name, best.policy), best.values
        return found

    def rankings(self) -> dict[str, Ranking]:
        found = {}
        for name, key in self.scenario.lists_to_order.items():
            self.tell(f"Ordering the list of {name}")
            found[name] = ranked(self.trials[name], self.calm, key)
            self.trials[name] = self.scenario.trial(name, found[name].policy)
        return found

    def gains(self) -> GainsResult | None:
        if not (table := self.file.elimination):
            return None
        self.tell("Finding the gains that eliminate the disease")
        gains = Elimination(self.problem.model, cost=table.cost, threshold=table.threshold)
        if cheapest := gains.cheapest(table.margin):
            self.add(CHEAPEST, cheapest.values)
        constant: dict[str, Any] = {
            k: one.policy
            for k, one in self.trials.items()
            if all(isinstance(law, int | float) for law in one.by_group.values())
        }
        return GainsResult(
            table.margin,
            table.threshold,
            cheapest,
            {name: gains.judge(policy) for name, policy in constant.items()},
            *gains.region(),
        )

    def robust(self) -> Any:
        if not (table := self.file.robust):
            return None
        self.tell("Designing the robust schedule")
        trial = self.scenario.trial(ROBUST, dict.fromkeys(self.problem.model.compiled.inputs, OPTIMAL))
        options = replace(self.calm, tolerance=table.tolerance)
        found = robust_schedule(
            trial, self.draws(table.samples), self.draws(table.fresh, 1), table.tail, options, self.executor
        )
        if found.schedules:
            self.add(ROBUST, found.schedules)
        return found

    def economics(self) -> CostEffectiveness | None:
        costing, table = self.scenario.costing, self.file.uncertainty
        base = costing.appraisal(self.found, self.options.tolerance) if costing else None
        if not (costing and base and table):
            return base
        self.tell("Sampling costs and effects")
        settled = {
            name: replace(self.trials[name], outcomes=costing.outcomes).settled(self.found[name].trajectory)
            for name in base.strategies
        }
        return costing.with_uncertainty(base, settled, self.draws(table.samples), self.executor, self.options.steps)

    def regret(self, design: Solution) -> Regret:
        unfixed = [one for name, one in self.found.items() if not self.trials[name].posed.compiled.given]
        optimum = next((one.noise_free or one for one in unfixed if one.status == "optimal"), None)
        return regret_of(design, self.found.get(FORGETFUL), optimum or solve_with(self.problem, self.calm))

    def kinds_of_memory(self, written: Model) -> MemoryComparison:
        """Each fit starts from the model as it is `written`."""
        table, data, fits = self.file.fit, self.scenario.observed, {}
        assert table is not None and data is not None
        for name, (model, ranges) in candidates_from(self.file, written).items():
            self.tell(f"Fitting {name}")
            entries: dict[str, Any] = entries_of(table) | {"parameters": ranges, "intervals": "none", "holdout": 0}
            fits[name] = fit(model, data.observations, controls=self.scenario.past, check=False, **entries)
        self.tell("Trying each plan under each kind of memory")
        return compared(self.problem, fits, self.calm)[0]

    def result(self) -> dict[str, Any]:
        file, problem = self.file, self.problem
        parts: dict[str, Any] = {"tuned": self.tuning(), "rankings": self.rankings(), "elimination": self.gains()}
        parts["robust"] = self.robust()
        design = memoryless_optimum(problem, self.calm) if file.memory.regret else None
        if design and design.status == "optimal":
            self.add(FORGETFUL, design.schedules)
        self.found = evaluate_all(self.trials, self.options, self.sampling, file.solver.unrestricted, self.progress)
        if design:
            parts["regret"] = self.regret(design)
        if file.solver.compare:
            self.tell("Comparing the solvers")
            parts["solvers"] = {
                name: compare_methods(one.posed, self.calm) for name, one in self.trials.items() if one.optimises
            }
        if trade := file.tradeoff:
            self.tell("Tracing the trade-off")
            parts["tradeoff"] = pareto_front(
                problem, trade.cost, trade.harm, trade.points if trade.budgets is None else trade.budgets, self.calm
            )
        if file.game:
            self.tell("Playing the vaccination game")
            parts["game"] = solve_game(problem, game_from(file.game), self.scenario.outcomes, self.calm)
        if again := file.replanning:
            self.tell("Re-planning")
            plant = plant_from(again, problem.model)
            parts["replanning"] = receding_horizon(
                problem,
                again.every,
                plant,
                again.window,
                self.scenario.outcomes,
                replace(self.options, seed=again.seed),
            )
        return parts | {"policies": self.found, "economics": self.economics()}


def run_one(scenario: CompiledScenario, progress: Progress, executor: Executor | None) -> Findings:
    latest: list[Any] = ["Solving", 0, 1]

    def tell(*stage: Any) -> None:
        latest[:] = stage
        progress(*stage)

    with naming(scenario.source), stopwatch(report=lambda text: progress(f"{latest[0]}: {text}", *latest[1:])):
        if scenario.file.fit:
            tell("Fitting", 0, 1)
        posed, found = fitted(scenario)
        if found and found.status == "failed":
            return Findings(public_view(scenario), {}, fit=found)
        run = _Run(posed, found, tell, executor)
        parts = run.result()
        memory = run.kinds_of_memory(scenario.model) if scenario.file.memory.candidates else None
        return Findings(public_view(scenario), fit=found, memory=memory, **parts)
