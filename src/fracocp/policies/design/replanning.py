"""Receding-horizon control: plan, act for a while, look at what happened, and plan again with all of it remembered."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Model, Schedule, joined, part_of
from fracocp.dynamics.noise import run_ensemble
from fracocp.dynamics.rules import RULES
from fracocp.dynamics.simulation import Trajectory, continued
from fracocp.dynamics.stepping import EvenStepOutput, System
from fracocp.dynamics.validation import InputError, checks_arguments, positive
from fracocp.ocp.problem import Problem, check_restart, remaining_problem, spent_along
from fracocp.ocp.search import SolverOptions, solve_with
from fracocp.policies.evaluation import Evaluation, Outcome, Trial, deterministic_options, require_trusted

MAX_PLANS = 1000


@dataclass(frozen=True)
class Replanning:
    """How the plant fares under the first plan alone (`open_loop`), and with new ones at `times` (`closed_loop`)."""

    closed_loop: Evaluation
    open_loop: Evaluation
    times: tuple[float, ...]
    warnings: tuple[str, ...]


class _Plant:
    """The real system. With noise, it is one path, the same whatever is done to it."""

    def __init__(
        self, problem: Problem, model: Model, outcomes: Mapping[str, Outcome], options: SolverOptions, every: float
    ) -> None:
        self.trial = Trial(problem.replace(model=model, given={}), {}, outcomes)
        self.options = options
        self.given, self.horizon = problem.compiled.given, problem.compiled.horizon
        counts = range(options.steps or 1000, 20 * (options.steps or 1000))
        self.steps = next(
            (n for n in counts if abs(n * every / self.horizon - round(n * every / self.horizon)) < 1e-9), 0
        )
        if model.noise and not self.steps:
            raise InputError(
                "replanning.every", "does not fit the noise's even steps. Give a simple fraction of the horizon."
            )

    def course(self, schedules: Mapping[str, Schedule], until: float) -> Trajectory:
        laws, model = {**self.given, **schedules}, self.trial.problem.model
        if not model.noise:
            return self.trial.simulate(SolverOptions(max(self.options.tolerance / 10, 1e-12)), until, laws)
        steps = round(self.steps * until / self.horizon)
        times = np.linspace(0, until, steps + 1)
        paths = run_ensemble(
            model, until, laws, paths=2, seed=self.options.seed, steps=steps, times=times, executor=None
        )
        states = paths.values[:, : len(model.states), 0]
        system = System(paths.model, until, laws)
        index = np.arange(steps)[:, None] + np.array([0, 1, 1])
        inputs = np.repeat(system.scheduled((times[:-1] + times[1:]) / 2)[:, None], 3, axis=1)
        path = EvenStepOutput(
            system, RULES["backward-euler"], times, states[index], np.empty((steps, 0, 0)), inputs, None
        )
        return Trajectory(model, paths.status, paths.message, paths.step_error, until, paths.warnings, path, None)

    def evaluate(self, schedules: Mapping[str, Schedule]) -> Evaluation:
        return self.trial.read(self.course(schedules, self.horizon), self.options)


def decision_times(problem: Problem, every: float, window: float | None, plant: Model) -> FloatArray:
    check_restart(problem, "replanning.every", positive("replanning.every", every))
    if window is not None and positive("replanning.window", window) < every:
        raise InputError("replanning.window", f"is {window:g}, shorter than the time between plans. Lengthen it.")
    if (plant.states, plant.compiled.controls.keys()) != (problem.model.states, problem.model.compiled.controls.keys()):
        raise InputError("replanning.plant", "has other states or controls than the model. Give it the same.")
    count = math.ceil(problem.compiled.horizon / every * (1 - 1e-12))
    if count > MAX_PLANS:
        raise InputError("replanning.every", f"makes more than {MAX_PLANS:,} plans. Lengthen it.")
    return np.append(every * np.arange(count), problem.compiled.horizon)


def receding_horizon(
    problem: Problem,
    every: float,
    plant: Model,
    window: float | None,
    outcomes: Mapping[str, Outcome],
    options: SolverOptions,
) -> Replanning:
    times = decision_times(problem, every, window, plant).tolist()
    horizon = problem.compiled.horizon
    real = _Plant(problem, plant, outcomes, options, every)
    options = deterministic_options(options) if plant.noise else options
    first = solve_with(problem, options)
    if first.status != "optimal":
        return Replanning(Evaluation(first), Evaluation(first), (), ())
    done: dict[str, Schedule] = {}
    warnings: list[str] = []
    planned = dict(first.schedules)
    for now, following in pairwise(times):
        end, rest = min(now + (window or horizon), horizon), None
        if now:
            course = real.course(done, now)
            if course.status == "failed" or (path := course.dense) is None:
                return Replanning(
                    Evaluation(course), real.evaluate(first.schedules), tuple(times[:-1]), tuple(warnings)
                )
            model = continued(problem.model, horizon, path)
            rest = remaining_problem(
                problem, model, now, end, spent_along(problem, path, 1e-9 if path.archive else None)
            )
        elif end < horizon:
            rest = remaining_problem(
                problem,
                problem.model,
                0.0,
                end,
                dict.fromkeys((functional.name for functional in problem.compiled.constraints), 0.0),
            )
        if rest:
            found = solve_with(rest, options, {name: part_of(one, 0, end - now) for name, one in planned.items()})
            if found.status != "optimal":
                warnings.append(
                    f"The plan at t = {now:g} is {found.status}, "
                    f"so the {'nearest' if found.schedules else 'last'} was followed. {found.message}"
                )
            planned = dict(found.schedules) or planned
        for name, schedule in planned.items():
            acted = part_of(schedule, 0, following - now)
            done[name] = joined(done[name], acted) if now else acted
            planned[name] = part_of(schedule, following - now, max(schedule.times[-1], 2 * (following - now)))
    return Replanning(real.evaluate(done), real.evaluate(first.schedules), tuple(times[:-1]), tuple(warnings))


@checks_arguments
def replan(
    problem: Problem,
    every: float,
    *,
    plant: Model | None = None,
    window: float | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    **solver: Any,
) -> Replanning:
    """Plan anew `every` so often, for the next `window` or to the end, from the states that the `plant` has had so far.

    The plant may have other parameters, orders or noise than the problem's model; its noise is drawn from the option
    `seed`. Raises if the closed loop cannot be trusted.
    """
    found = receding_horizon(problem, every, plant or problem.model, window, outcomes or {}, SolverOptions.of(solver))
    return replace(found, closed_loop=require_trusted(found.closed_loop))
