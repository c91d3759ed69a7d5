"""One policy on one problem: simulated if it is fixed, optimised if it leaves controls open."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.models import Model, Schedule, Trigger, joined, part_of, resting_value
from fracocp.dynamics.noise import Measure, check_size, run_ensemble
from fracocp.dynamics.simulation import SimulationError, Trajectory, continued, simulate, simulate_system
from fracocp.dynamics.stepping import Law, System
from fracocp.dynamics.validation import InputError, checks_arguments, finite, one_of, positive
from fracocp.ocp.problem import BolzaProblem, Problem, check_restart, evaluate_functional, remaining_problem
from fracocp.ocp.search import SolverOptions, solve_with
from fracocp.ocp.solution import ConstraintResult, Solution, failure

from .outcomes import Outcome, may_hide, measured, parsed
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
        for entry, laws in ((self.entry, self.policy), ("past", self.past)):
            for name in laws:
                one_of(entry, name, self.problem.model.controls, "a control")
        parsed(self.problem.model, self.outcomes)
        if not 0 <= finite("time.today", self.today) < self.problem.compiled.horizon:
            raise InputError("time.today", f"is {self.today:g}. Give a time from 0 to before the horizon.")
        if self.today:
            check_restart(self.problem, "time.today", self.today)
            System(self.problem.model, self.today, self.past, entry="past")
        elif self.past:
            raise InputError("past", "says what was done so far, but not until when. Add today = ... under [time].")
        try:
            _ = self.ocp or System(self.problem.model, self.horizon, self.posed.given, entry="given")
        except InputError as error:
            head, _, rest = error.entry.partition(".")
            raise (InputError(f"{self.entry}.{rest}", error.complaint) if head == "given" else error) from None

    @property
    def horizon(self) -> float:
        return self.problem.compiled.horizon

    @property
    def optimises(self) -> bool:
        return any(map(is_optimal, self.policy.values())) or (
            self.problem.compiled.free_horizon and not self.problem.model.controls
        )

    @cached_property
    def ocp(self) -> BolzaProblem | None:
        """What the solvers get, if anything is optimised."""
        return BolzaProblem.of(self.posed) if self.optimises else None

    @property
    def posed(self) -> Problem:
        """The problem with this policy's fixed controls given."""
        resting = {name: resting_value(control) for name, control in self.problem.model.controls.items()}
        laws = {**resting, **self.problem.given, **self.policy}
        return self.problem.replace(given={name: law for name, law in laws.items() if not is_optimal(law)})

    def _done(self, name: str) -> Schedule:
        law = self.past.get(name, resting_value(self.problem.model.controls[name]))
        return part_of(law, 0, self.today) if isinstance(law, Schedule) else Schedule([0, self.today], [law])

    def _after_the_past(self, name: str, law: Law) -> Law:
        if not self.today:
            return law
        done, today = self._done(name), self.today
        if isinstance(law, Trigger) or (isinstance(law, str) and np.ptp(done.values, axis=1).any()):
            raise InputError(
                f"{self.entry}.{name}", "cannot follow on from this past. Use a number, or a past of steps."
            )
        if not isinstance(law, str):
            return joined(
                done,
                part_of(law, today, self.horizon)
                if isinstance(law, Schedule)
                else Schedule([0, self.horizon - today], [law]),
            )
        pieces = zip(done.times.tolist(), done.times[1:].tolist(), done.values[:, 0].tolist(), strict=False)
        return " + ".join(
            [f"step(t - {today!r})*({law})", *(f"({v!r})*(step(t - {a!r}) - step(t - {b!r}))" for a, b, v in pieces)]
        )

    def laws(self, found: Trajectory | None = None) -> dict[str, Law]:
        """How every control is set over the whole horizon, given the solution for those that were optimised."""
        fixed = {name: self._after_the_past(name, law) for name, law in self.posed.given.items()}
        return fixed | (dict(found.schedules) if isinstance(found, Solution) else {})

    def settled(self, found: Trajectory | None, model: Model | None = None) -> "Trial":
        """This policy with nothing left to optimise, perhaps on another model."""
        horizon = found.horizon if found and self.problem.compiled.free_horizon else self.problem.horizon
        problem = self.problem.replace(model=model or self.problem.model, horizon=horizon, given={})
        return Trial(problem, self.laws(found), self.outcomes, self.entry)

    def simulate(self, options: SolverOptions, horizon: float, laws: Policy) -> Trajectory:
        functionals = self.problem.compiled.functionals
        outcomes = parsed(self.problem.model, self.outcomes).values()
        watched = [
            *(part for functional in functionals for part in functional.expressions),
            *(part for _, part in outcomes),
        ]
        integrands = [
            *(functional.running for functional in functionals if functional.running),
            *(part for kind, part in outcomes if kind == "integral"),
        ]
        return simulate_system(
            System(self.problem.model, horizon, laws, watched=watched, entry=self.entry), options, integrands
        )

    def read(self, trajectory: Trajectory, options: SolverOptions) -> Evaluation:
        if trajectory.status == "failed" or trajectory.dense is None:
            return Evaluation(trajectory, outcomes=dict.fromkeys(self.outcomes, math.nan))
        tolerance = trajectory.tolerance and trajectory.tolerance / 10
        objective = self.problem.compiled.objective
        readings = [
            evaluate_functional(trajectory.dense, functional, tolerance)
            for functional in self.problem.compiled.constraints
        ]
        return Evaluation(
            trajectory,
            evaluate_functional(trajectory.dense, objective, tolerance).value if objective.expressions else math.nan,
            measured(trajectory, self.outcomes),
            {one.functional.name: ConstraintResult(one.value, one.functional.bound) for one in readings},
            tuple(one.functional.name for one in readings if not one.excess <= 10 * options.tolerance),
        )

    def _optimised(self, problem: Problem, options: SolverOptions, guess: Any) -> Evaluation:
        solution = self._from_today(problem, options) if self.today else solve_with(problem, options, guess)
        outcomes = dict.fromkeys(self.outcomes, math.nan)
        model = problem.model
        broken = tuple(solution.conflicts)
        if solution.status in ("optimal", "inaccurate"):
            # The solution's own mesh knows nothing of a window that only an outcome has.
            hidden = options.steps is None and any(
                may_hide(model, part) for _, part in parsed(model, self.outcomes).values()
            )
            outcomes = measured(
                self.simulate(options, solution.horizon, self.laws(solution)) if hidden else solution, self.outcomes
            )
            broken = self.read(solution, options).violations if self.today else ()
        return Evaluation(solution, solution.objective, outcomes, solution.constraints, broken)

    def after_the_past(self, schedules: Mapping[str, Schedule]) -> dict[str, Schedule]:
        """Schedules that count from today, over the whole horizon."""
        return {name: joined(self._done(name), one) if self.today else one for name, one in schedules.items()}

    def remaining(self, problem: Problem, options: SolverOptions) -> tuple[Problem, dict[str, float]]:
        """A variant of the problem from today on, and what its budgets have spent. Raises `SimulationError`."""
        if not self.today:
            return problem, {}
        done = {name: self._done(name) for name in problem.model.controls}
        tolerance = max(options.tolerance / 100, 1e-10)
        path = simulate(problem.model, self.today, done, tolerance=tolerance).dense
        assert path is not None
        spent = {
            functional.name: path.integral(functional.running, tolerance)[0]
            for functional in problem.compiled.constraints
            if functional.running
        }
        model = continued(problem.model, self.horizon, path.rule, path.mesh, path.states)
        return remaining_problem(problem, model, self.today, self.horizon, spent), spent

    def _from_today(self, problem: Problem, options: SolverOptions) -> Solution:
        try:
            remaining, spent = self.remaining(problem, options)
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
        restricted = any(c.hold or c.levels for name, c in problem.model.controls.items() if name not in problem.given)
        if not (unrestricted and restricted and found.status == "optimal") or self.today:
            return found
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
        measures: list[Measure] = list(parsed(problem.model, self.outcomes).values())
        owners = []
        for functional in functionals:
            parts = [
                ("integral", functional.running),
                ("final", functional.final),
                ("max", functional.path),
                ("min", functional.path),
            ]
            owners.append([len(measures) + k for k in range(sum(part is not None for _, part in parts))])
            measures += [(kind, part) for kind, part in parts if part]
        paths = run_ensemble(problem.model, course.horizon, self.laws(course), measures, steps=steps, **vars(sampling))
        samples = dict(zip(self.outcomes, paths.measures, strict=False))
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
    today: float = 0.0,
    past: Mapping[str, float | Schedule] | None = None,
    horizon: float | None = None,
    unrestricted: bool = False,
    paths: int = 1000,
    executor: Executor | None = None,
    check: bool = True,
    **solver: Any,
) -> Evaluation:
    """Follow a policy: for each control a number, an expression, a `Schedule`, a `Trigger` or "optimal".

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
