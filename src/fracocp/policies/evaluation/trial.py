"""One policy on one problem: simulated if it is fixed, optimised if it leaves controls open."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.compilation import resting_value
from fracocp.dynamics.dates import days
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.models import LatePriority, Law, Model, Priority, Schedule, Trigger, by_group, joined, part_of
from fracocp.dynamics.noise import check_size, run_ensemble
from fracocp.dynamics.simulation import (
    Measure,
    SimulationError,
    Trajectory,
    continued,
    measured,
    simulate,
    simulate_system,
)
from fracocp.dynamics.stepping import System
from fracocp.dynamics.validation import InputError, checks_arguments, finite, positive
from fracocp.ocp.problem import (
    BolzaProblem,
    Problem,
    check_restart,
    evaluate_functional,
    functional_value,
    remaining_problem,
    spent_along,
)
from fracocp.ocp.search import SolverOptions, is_large, solve_with
from fracocp.ocp.solution import ConstraintResult, Solution, failure

from .outcomes import Outcome, may_hide, measures_of, outcome_measure
from .result import TRUSTED, Evaluation, require_trusted

OPTIMAL = "optimal"
Policy = Mapping[str, Law]


def is_optimal(law: object) -> bool:
    return isinstance(law, str) and law.strip().lower() == OPTIMAL


@dataclass(frozen=True)
class Sampling:
    """How a model with noise is sampled."""

    paths: int = 1000
    seed: int = 0
    times: ArrayLike | None = None
    executor: Executor | None = None


@dataclass(frozen=True)
class Trial:
    """A policy that has been checked against its problem. Until `today` the controls followed `past`."""

    problem: Problem
    policy: Policy
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    entry: str = "policy"
    today: float = 0.0
    past: Mapping[str, float | Schedule] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "today", days("time.today", self.today, self.problem.model.start))
        _ = self.by_group, self._past, self.measures
        if not 0 <= finite("time.today", self.today) < self.problem.compiled.horizon:
            raise InputError("time.today", f"is {self.today:g}. Give a time from 0 to before the horizon.")
        if self.today:
            check_restart(self.problem, "time.today", self.today)
            System(self.problem.model, self.today, self.past, entry="past")
        elif self.past:
            raise InputError("past", "says what was done so far, but not until when. Add today = ... under [time].")
        try:
            _ = self.ocp or System(self.problem.model, self.horizon, self.posed.compiled.given, entry="given")
        except InputError as error:
            head, _, rest = error.entry.partition(".")
            raise (InputError(f"{self.entry}.{rest}", error.complaint) if head == "given" else error) from None

    @property
    def horizon(self) -> float:
        return self.problem.compiled.horizon

    @property
    def optimises(self) -> bool:
        return any(map(is_optimal, self.by_group.values())) or (
            self.problem.compiled.free_horizon and not self.problem.model.controls
        )

    @cached_property
    def ocp(self) -> BolzaProblem | None:
        """What the solvers get, if anything is optimised."""
        return BolzaProblem.of(self.posed) if self.optimises else None

    @cached_property
    def by_group(self) -> dict[str, Law]:
        return by_group(self.problem.model, self.policy, self.entry, is_optimal)

    @cached_property
    def _past(self) -> dict[str, Law]:
        return by_group(self.problem.model, self.past, "past")

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return measures_of(self.problem.model, self.outcomes)

    @cached_property
    def posed(self) -> Problem:
        """The problem with this policy's fixed controls given."""
        resting = {name: resting_value(control) for name, control in self.problem.model.compiled.controls.items()}
        laws = {**resting, **self.problem.compiled.given, **self.by_group}
        return self.problem.replace(given={name: law for name, law in laws.items() if not is_optimal(law)})

    def _done(self, name: str) -> Schedule:
        law: Any = self._past.get(name, resting_value(self.problem.model.compiled.controls[name]))
        if isinstance(law, Schedule):
            return part_of(law, 0, self.today)
        return Schedule(
            [0, self.today], [self.problem.model.compiled.constant(law) if isinstance(law, Expression) else law]
        )

    def _after_the_past(self, name: str, law: Any) -> Law:
        done, today, entry = self._done(name), self.today, f"{self.entry}.{name}"
        rule = isinstance(law, str | Expression | Priority)
        if isinstance(law, Trigger) or (rule and np.ptp(done.values, axis=1).any()):
            raise InputError(entry, "cannot follow on from this past. Use a number, or a past of steps.")
        if isinstance(law, Priority):
            return law
        if not rule:
            later = (
                part_of(law, today, self.horizon)
                if isinstance(law, Schedule)
                else Schedule([0, self.horizon - today], [law])
            )
            return joined(done, later)
        pieces = zip(done.times.tolist(), done.times[1:].tolist(), done.values[:, 0].tolist(), strict=False)
        earlier = " + ".join(f"({value!r})*(step(t - {start!r}) - step(t - {end!r}))" for start, end, value in pieces)
        model = self.problem.model.compiled
        switch, own, before = (model.parse(text, entry) for text in (f"step(t - {today!r})", law, earlier))
        return model.broadcast.combined("++", model.broadcast.combined("**", switch, own), before)

    @cached_property
    def _fixed(self) -> dict[str, Law]:
        laws = dict(self.posed.compiled.given)
        if not self.today:
            return laws
        lists = {id(law): law for law in laws.values() if isinstance(law, Priority)}
        done = {name: self._done(name) for name in laws}
        late = {key: LatePriority(**vars(law), past=done) for key, law in lists.items()}
        return {name: self._after_the_past(name, late.get(id(law), law)) for name, law in laws.items()}

    def laws(self, found: Trajectory | None = None) -> dict[str, Law]:
        """How every control is set over the whole horizon, given the solution for those that were optimised."""
        return self._fixed | (dict(found.schedules) if isinstance(found, Solution) else {})

    def settled(self, found: Trajectory | None, model: Model | None = None) -> "Trial":
        """This policy with nothing left to optimise, perhaps on another model."""
        horizon = found.horizon if found and self.problem.compiled.free_horizon else self.problem.horizon
        problem = self.problem.replace(model=model or self.problem.model, horizon=horizon, given={})
        return Trial(problem, self.laws(found), self.outcomes, self.entry)

    def simulate(self, options: SolverOptions, horizon: float, laws: Policy) -> Trajectory:
        functionals, model = self.problem.compiled.functionals, self.problem.model
        watched = [part for functional in functionals for part in functional.expressions]
        watched += [outcome_measure(model, name, one).expression for name, one in self.outcomes.items()]
        integrands = [functional.running for functional in functionals if functional.running]
        integrands += [one.expression for one in self.measures.values() if one.kind == "integral"]
        return simulate_system(System(model, horizon, laws, watched=watched, entry=self.entry), options, integrands)

    def _measured(self, trajectory: Trajectory | None) -> dict[str, float]:
        if trajectory is None or trajectory.dense is None:
            return dict.fromkeys(self.measures, math.nan)
        values = measured(list(self.measures.values()), trajectory.dense, trajectory.tolerance)
        return dict(zip(self.measures, values, strict=True))

    def read(self, trajectory: Trajectory, options: SolverOptions) -> Evaluation:
        if trajectory.status == "failed" or (path := trajectory.dense) is None:
            return Evaluation(trajectory, outcomes=self._measured(None))
        tolerance, problem = trajectory.tolerance and trajectory.tolerance / 10, self.problem.compiled
        readings = [evaluate_functional(path, functional, tolerance) for functional in problem.constraints]
        return Evaluation(
            trajectory,
            functional_value(path, problem.objective, tolerance) if problem.has_objective else math.nan,
            self._measured(trajectory),
            {one.functional.name: ConstraintResult(one.value, one.functional.bound) for one in readings},
            tuple(one.functional.name for one in readings if not one.excess <= 10 * options.tolerance),
        )

    def _optimised(self, problem: Problem, options: SolverOptions, guess: Any) -> Evaluation:
        solution = self._from_today(problem, options) if self.today else solve_with(problem, options, guess)
        model, broken, course = problem.model, tuple(solution.conflicts), None
        if solution.status in ("optimal", "inaccurate"):
            # The solution's own mesh knows nothing of a window that only an outcome has.
            parts = (outcome_measure(model, name, one).expression for name, one in self.outcomes.items())
            hidden = options.steps is None and any(may_hide(model, part) for part in parts)
            course = self.simulate(options, solution.horizon, self.laws(solution)) if hidden else solution
            broken = self.read(solution, options).violations if self.today else ()
        return Evaluation(solution, solution.objective, self._measured(course), solution.constraints, broken)

    def after_the_past(self, schedules: Mapping[str, Schedule]) -> dict[str, Schedule]:
        """Schedules that count from today, over the whole horizon."""
        return {name: joined(self._done(name), one) if self.today else one for name, one in schedules.items()}

    def remaining(self, problem: Problem, options: SolverOptions) -> tuple[Problem, dict[str, float]]:
        """A variant of the problem from today on, and what its budgets have spent. Raises `SimulationError`."""
        if not self.today:
            return problem, {}
        done = {name: self._done(name) for name in problem.model.compiled.controls}
        tolerance = max(options.tolerance / 100, 1e-10)
        path = simulate(problem.model, self.today, done, tolerance=tolerance).dense
        assert path is not None
        spent = spent_along(problem, path, tolerance)
        model = continued(problem.model, self.horizon, path)
        return remaining_problem(problem, model, self.today, self.horizon, spent), spent

    def _late_lists(self) -> dict[str, Law]:
        return {name: law for name, law in self._fixed.items() if isinstance(law, Priority)}

    def _from_today(self, problem: Problem, options: SolverOptions) -> Solution:
        try:
            remaining, spent = self.remaining(problem.replace(given={**problem.given, **self._late_lists()}), options)
        except SimulationError as error:
            return failure(problem, "failed", error.trajectory.message)
        rest = solve_with(remaining, options)
        if not rest.schedules:
            return failure(problem, rest.status, rest.message)
        schedules = self.after_the_past(rest.schedules)
        whole = self.read(
            self.simulate(SolverOptions(options.tolerance / 2), self.horizon, self.laws() | schedules), options
        )
        limits = {
            name: replace(
                one,
                shadow_price=rest.constraints[name].shadow_price,
                active=tuple((a + self.today, b + self.today) for a, b in rest.constraints[name].active),
            )
            for name, one in whole.constraints.items()
        }
        course = whole.trajectory
        verdict = rest if course.status == "simulated" else course
        return replace(
            rest,
            problem=problem,
            model=problem.model,
            status=verdict.status,
            message=verdict.message,
            objective=whole.objective if math.isfinite(rest.objective) else math.nan,
            horizon=course.horizon,
            schedules=schedules,
            constraints=limits,
            conflicts={name: value + spent.get(name, 0.0) for name, value in rest.conflicts.items()},
            warnings=course.warnings,
            alternatives=(),
            dense=course.dense,
            verification=None,
        )

    def without_noise(
        self, options: SolverOptions, horizon: float | None = None, unrestricted: bool = False, guess: Any = None
    ) -> Evaluation:
        if not self.optimises:
            return self._defined(self.read(self.simulate(options, horizon or self.horizon, self.laws()), options))
        problem = self.posed
        found = self._defined(self._optimised(problem, options, guess))
        restricted = any(
            c.hold or c.levels
            for name, c in problem.model.compiled.controls.items()
            if name not in problem.compiled.given
        )
        if not (unrestricted and restricted and found.status == "optimal") or self.today:
            return found
        assert self.ocp is not None
        if is_large(self.ocp):
            note = f"{found.message} The cost of the holds was not worked out, since the problem is large.".strip()
            return replace(found, trajectory=replace(found.trajectory, message=note))
        try:
            side = replace(options, starts=1, tolerance=max(options.tolerance, 1e-5))
            return replace(found, unrestricted=solve_with(problem.unrestricted(), side))
        except InputError:  # a final cost may use a held control, and means nothing without the hold
            return found

    def _defined(self, found: Evaluation) -> Evaluation:
        values = {f"outcomes.{name}": value for name, value in found.outcomes.items()}
        values |= {"objective": found.objective} if self.problem.compiled.has_objective else {}
        undefined = [entry for entry, value in values.items() if not math.isfinite(value)]
        if not undefined or found.status not in TRUSTED:
            return found
        message = (
            f"{undefined[0]} is undefined. Look for a division by zero, or a root or logarithm of a negative number."
        )
        return replace(found, trajectory=replace(found.trajectory, status="failed", message=message))

    def with_noise(self, calm: Evaluation, sampling: Sampling, steps: int | None) -> Evaluation:
        """The policy of `calm` on noisy paths. An optimal schedule stays as it was planned."""
        problem, course = self.problem, calm.trajectory
        functionals = problem.compiled.functionals
        measures = list(self.measures.values())
        owners = []
        for functional in functionals:
            parts = [
                ("integral", functional.running),
                ("final", functional.final),
                ("max", functional.path or functional.peak),
                ("min", functional.path),
            ]
            owners.append([len(measures) + k for k in range(sum(part is not None for _, part in parts))])
            measures += [Measure(kind, part) for kind, part in parts if part]
        paths = run_ensemble(problem.model, course.horizon, self.laws(course), measures, steps=steps, **vars(sampling))
        samples = dict(zip(self.measures, paths.measures, strict=False))
        cost = paths.measures[owners[0]].sum(axis=0) + (0 if owners[0] else math.nan)
        risks = {}
        for functional, rows in zip(functionals[1:], owners[1:], strict=True):
            values = paths.measures[rows]
            room = 1e-5 * abs(functional.bound) + (2 * abs(functional.bound) / paths.steps if functional.running else 0)
            risks[functional.name] = float(
                ((values > functional.upper + room) | (values < functional.lower - room)).any(axis=0).mean()
            )
        with np.errstate(all="ignore"):
            errors = {
                name: float(one.std(ddof=1)) / math.sqrt(len(one))
                for name, one in ({"objective": cost} | samples).items()
            }
            means = {name: float(one.mean()) for name, one in samples.items()}
            found = replace(calm, objective=float(cost.mean()), outcomes=means, unrestricted=None)
        return self._defined(replace(found, ensemble=paths, standard_errors=errors, risks=risks, noise_free=calm))

    def evaluate(
        self,
        options: SolverOptions,
        horizon: float | None = None,
        unrestricted: bool = False,
        guess: Any = None,
        sampling: Sampling | None = None,
    ) -> Evaluation:
        if not self.problem.model.noise:
            return self.without_noise(options, horizon, unrestricted, guess)
        sampling = sampling or Sampling()
        check_size(
            self.problem.model,
            sampling.paths,
            sampling.seed,
            201 if sampling.times is None else np.size(sampling.times),
        )
        calm = self.without_noise(deterministic_options(options), horizon, unrestricted, guess)
        return self.with_noise(calm, sampling, options.steps) if calm.status in TRUSTED else calm


def deterministic_options(options: SolverOptions) -> SolverOptions:
    """With noise, the steps are the paths', and the model without noise is solved as usual."""
    return replace(options, steps=None, rule="gauss")


@checks_arguments
def evaluate(
    problem: Problem,
    policy: Policy,
    outcomes: Mapping[str, Outcome] | None = None,
    *,
    today: Any = 0.0,
    past: Mapping[str, float | Schedule] | None = None,
    horizon: float | None = None,
    unrestricted: bool = False,
    paths: int = 1000,
    executor: Executor | None = None,
    check: bool = True,
    **solver: Any,
) -> Evaluation:
    """Follow a policy: for each control a number, an expression, a `Schedule`, a `Trigger`, a `Priority` or "optimal".

    A control left out takes its allowed value nearest zero. With `today` the policy starts then, and the model
    remembers the `past`. Where the problem's horizon is free, a fixed policy runs to `horizon`, or else to the upper
    end. `unrestricted` also solves without `hold` and `levels`. A model with noise is sampled on `paths` paths.
    `solver` takes the options of `ocp.solve`. Raises if the result cannot be trusted, unless `check` is false.
    """
    guess = solver.pop("guess", None)
    end = None if horizon is None else positive("horizon", horizon)
    if end is not None and not problem.compiled.horizons[0] <= end <= problem.compiled.horizon:
        raise InputError("horizon", f"is {end:g}, which the problem does not allow. Change the problem's horizon.")
    trial = Trial(problem, policy, outcomes or {}, "policy", today, past or {})
    options = replace(SolverOptions.of(solver), executor=executor)
    return require_trusted(
        trial.evaluate(options, end, unrestricted, guess, Sampling(paths, options.seed, None, executor)), check
    )
