"""Refusing what can be refused in a scenario, before any long work begins."""

from fracocp.dynamics.compilation import EFFECTIVE
from fracocp.dynamics.dates import days
from fracocp.dynamics.models import with_values
from fracocp.dynamics.noise import check_size
from fracocp.dynamics.plotting import MAX_PANELS
from fracocp.dynamics.simulation import check_steps
from fracocp.dynamics.validation import InputError, at_most, finite, one_of
from fracocp.ocp.fitting import check_fit_options, estimation_problem
from fracocp.ocp.problem import BolzaProblem
from fracocp.policies.design import (
    MAX_CANDIDATES,
    check_candidate,
    check_design,
    decision_times,
    game_trials,
    list_to_order,
)
from fracocp.policies.evaluation import Outcome, deterministic_options, outcome_measure
from fracocp.policies.uncertainty import check_uncertainty

from .conversion import candidates_from, game_from, plant_from, ranges_from, uncertainty_from
from .scenario import CompiledScenario


def _policies(scenario: CompiledScenario) -> None:
    file, model, options = scenario.file, scenario.model, scenario.options
    check_steps(options.steps, len(model.states))
    for name in file.tuning:
        one_of("tuning", name, scenario.policies, "a policy")
    if file.economics and file.economics.comparator is not None:
        one_of("economics.comparator", file.economics.comparator, scenario.policies, "a policy")
    for trial in map(scenario.trial, scenario.policies):
        trial.laws()
        if trial.ocp:
            (deterministic_options(options) if model.noise else options).refuse_obstacles(trial.ocp)
    for name, key in scenario.lists_to_order.items():
        list_to_order(scenario.trial(name), key)
    if model.noise:
        check_size(model, file.ensemble.paths, file.ensemble.seed, len(scenario.report or range(201)))


def _fit_and_uncertainty(scenario: CompiledScenario) -> None:
    fit, doubt = scenario.file.fit, scenario.file.uncertainty
    if fit:
        if not scenario.observed:
            raise InputError("fit", "has nothing to fit to. Add a [data] table.")
        check_fit_options(fit.starts, fit.seed, fit.intervals, fit.holdout)
        estimation_problem(
            scenario.model, scenario.observed.observations, ranges_from(fit.parameters), fit.loss, scenario.past
        )
    if doubt:
        if doubt.fit and not fit:
            raise InputError("uncertainty.fit", "is true, but nothing is fitted. Add a [fit] table.")
        known = uncertainty_from(doubt, [dict.fromkeys(fit.parameters, 0.0)] if fit and doubt.fit else ())
        check_uncertainty(known, scenario.model)
        known.sample(doubt.samples, doubt.seed)


def _kinds_of_memory(scenario: CompiledScenario) -> None:
    file, entry = scenario.file, "memory.candidates"
    if file.memory.candidates is None:
        return
    if not file.fit or not scenario.observed or not 2 <= len(file.memory.candidates) <= MAX_CANDIDATES:
        raise InputError(entry, f"needs [data], [fit] and from 2 to {MAX_CANDIDATES} kinds of memory to compare.")
    for name, (model, ranges) in candidates_from(file, scenario.model).items():
        try:
            estimation_problem(model, scenario.observed.observations, ranges, file.fit.loss, scenario.past)
            lowest = {"order": ranges["order"][0]} if "order" in ranges else {}
            check_candidate(scenario.problem.replace(model=with_values(model, lowest)), entry)
        except InputError as error:
            raise InputError(f"{entry}.{name}", f"cannot be compared: {error}") from None


def _decision_aids(scenario: CompiledScenario) -> None:
    file, problem = scenario.file, scenario.problem
    if file.game:
        game_trials(problem, game_from(file.game), scenario.outcomes)
    if again := file.replanning:
        decision_times(problem, again.every, again.window, plant_from(again, problem.model))
    if file.robust:
        check_design(file.robust.samples, file.robust.tail, file.robust.fresh)
        if not file.uncertainty:
            raise InputError("robust", "needs something to be robust against. Add an [uncertainty] table.")
    if file.robust or file.replanning or file.memory.regret:
        BolzaProblem.of(problem)
    from_zero = {
        "tradeoff": file.tradeoff,
        "game": file.game,
        "replanning": file.replanning,
        "memory.regret": file.memory.regret,
        "memory.candidates": file.memory.candidates and problem.compiled.has_objective,
        "solver.compare": file.solver.compare,
    }
    for entry, asked in from_zero.items():
        if asked and scenario.today:
            raise InputError(entry, "plans from t = 0, and so cannot be combined with time.today. Remove one of them.")


def _figures(scenario: CompiledScenario) -> None:
    table, model = scenario.file.figures, scenario.model
    if not table:
        return
    for key in ("curves", "phase", "paths", "histograms"):
        at_most(f"figures.{key}", getattr(table, key), MAX_PANELS, "Draw more from trajectories.csv.")
    if (
        table.at is not None
        and not 0
        <= finite("figures.at", days("figures.at", table.at, model.start))
        <= scenario.problem.compiled.horizon
    ):
        raise InputError("figures.at", f"is {table.at}, outside the horizon. Give a time within it.")
    if any(len(pair) != 2 for pair in table.phase):
        raise InputError("figures.phase", 'needs pairs, as in phase = [["S", "I"]].')
    paired = [name for pair in table.phase for name in pair]
    sampled = {"paths": table.paths, "histograms": table.histograms, "phase": paired if model.noise else []}
    for key, names in sampled.items():
        if names and not model.noise:
            raise InputError(f"figures.{key}", "needs noise. Add [model.noise], or use curves.")
        for name in names:
            known = [*model.compiled.compartments, *model.compiled.inputs]
            model.compiled.groups(f"figures.{key}", name, known, "a state or a control")
    for key, texts in {"curves": table.curves, "phase": paired}.items():
        for text in texts:
            if EFFECTIVE in model.compiled.resolve(text, f"figures.{key}", model.compiled.derived).names:
                outcome_measure(model, f"figures.{key}", Outcome(max=text))


def check_consistency(scenario: CompiledScenario) -> None:
    _policies(scenario)
    _fit_and_uncertainty(scenario)
    _kinds_of_memory(scenario)
    _decision_aids(scenario)
    _figures(scenario)
