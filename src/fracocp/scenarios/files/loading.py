"""Refusing what can be refused in a scenario, before any long work begins."""

from typing import TYPE_CHECKING

from fracocp.dynamics.noise.ensembles import check_size
from fracocp.dynamics.simulation.settings import check_steps
from fracocp.dynamics.validation.errors import InputError, one_of
from fracocp.ocp.fitting.driver import check_fit_options, estimation_problem
from fracocp.ocp.problem.bolza import BolzaProblem
from fracocp.policies.design.game import game_trials
from fracocp.policies.design.replanning import decision_times
from fracocp.policies.design.robust import check_design
from fracocp.policies.evaluation.trial import deterministic_options
from fracocp.scenarios.files import conversion as _sections

if TYPE_CHECKING:
    from .scenario import Scenario


def _policies(scenario: "Scenario") -> None:
    file, model, options = scenario._file, scenario.model, scenario._options
    check_steps(options.steps, len(model.states))
    for name in file.tuning:
        one_of("tuning", name, scenario.policies, "a policy")
    if file.economics and file.economics.comparator is not None:
        one_of("economics.comparator", file.economics.comparator, scenario.policies, "a policy")
    for trial in map(scenario._trial, scenario.policies):
        trial.laws()
        if trial.ocp:
            (deterministic_options(options) if model.noise else options).refuse_obstacles(trial.ocp)
    if model.noise:
        check_size(model, file.ensemble.paths, file.ensemble.seed, len(file.time.report or range(201)))


def _fit_and_uncertainty(scenario: "Scenario") -> None:
    fit, doubt = scenario._file.fit, scenario._file.uncertainty
    if fit:
        if not scenario._observed:
            raise InputError("fit", "has nothing to fit to. Add a [data] table.")
        check_fit_options(fit.starts, fit.seed, fit.intervals, fit.holdout)
        past = _sections.past(scenario._file, scenario.problem._horizons[1])
        estimation_problem(
            scenario.model, scenario._observed.observations, _sections.ranges(fit.parameters), fit.loss, past
        )
    if doubt:
        if doubt.fit and not fit:
            raise InputError("uncertainty.fit", "is true, but nothing is fitted. Add a [fit] table.")
        known = _sections.uncertainty(doubt, [dict.fromkeys(fit.parameters, 0.0)] if fit and doubt.fit else ())
        known._check(scenario.model)
        known.sample(doubt.samples, doubt.seed)


def _decision_aids(scenario: "Scenario") -> None:
    file, problem = scenario._file, scenario.problem
    if file.game:
        game_trials(problem, _sections.game(file.game), scenario.outcomes)
    if again := file.replanning:
        decision_times(problem, again.every, again.window, _sections.plant(again, problem.model))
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
        "solver.compare": file.solver.compare,
    }
    for entry, asked in from_zero.items():
        if asked and scenario._today:
            raise InputError(entry, "plans from t = 0, and so cannot be combined with time.today. Remove one of them.")


def check(scenario: "Scenario") -> None:
    _policies(scenario)
    _fit_and_uncertainty(scenario)
    _decision_aids(scenario)
