"""One policy on one problem: simulated if it is fixed, optimised if it leaves controls open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dynamics import InputError, Model, SimulationError, Trajectory
from dynamics._errors import one_of, positive
from dynamics._model import reached, resting_value
from dynamics._simulate import run
from dynamics._syntax import Call, Expression, walk
from dynamics._system import Law, System
from ocp import ConstraintResult, Problem, Solution, SolveError
from ocp._measure import read
from ocp._plan import Plan
from ocp._solve import by_plan
from ocp._task import Task

from ._outcomes import Outcome, measured, parsed

OPTIMAL = "optimal"
TRUSTED = ("optimal", "simulated")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What comes of a policy. `trajectory` is a `Solution` if any control was optimised.

    `objective` is NaN if the problem has none. `violations` names the constraints that the policy breaks.
    `unrestricted` is the optimum without `hold` and `levels`, where the policy was optimised under those.
    """

    trajectory: Trajectory
    objective: float = math.nan
    outcomes: Mapping[str, float] = field(default_factory=dict)
    constraints: Mapping[str, ConstraintResult] = field(default_factory=dict)
    violations: tuple[str, ...] = ()
    unrestricted: Solution | None = None

    @property
    def status(self) -> str:
        return self.trajectory.status

    @property
    def message(self) -> str:
        return self.trajectory.message

    @property
    def error(self) -> float:
        """The relative error of the objective or, for a fixed policy, of the states."""
        return self.trajectory.error


def _may_hide(model: Model, expression: Expression) -> bool:
    """Whether an expression can have a feature too narrow for a mesh that was not made for it."""
    parts = [
        expression,
        *(
            model._definitions[name]
            for name in reached(expression.names, model._definitions)
            if name in model._definitions
        ),
    ]
    calls = {node.function for part in parts for node in walk(part.tree) if isinstance(node, Call)}
    return bool(calls - {"pow"}) or "t" in model._varying(expression)


def is_optimal(law: object) -> bool:
    return isinstance(law, str) and law.strip().lower() == OPTIMAL


@dataclass(frozen=True)
class Trial:
    """A policy that has been checked against its problem. `entry` is its place in messages."""

    problem: Problem
    policy: Mapping[str, Law]
    outcomes: Mapping[str, Outcome]
    entry: str = "policy"

    def __post_init__(self) -> None:
        for name in self.policy:
            one_of(self.entry, name, self.problem.model.controls, "a control")
        parsed(self.problem.model, self.outcomes)
        try:
            _ = Task.of(self.posed) if self.optimises else self.system(self.problem._horizons[1])
        except InputError as error:
            head, _, rest = error.entry.partition(".")
            raise (InputError(f"{self.entry}.{rest}", error.complaint) if head == "given" else error) from None

    @property
    def optimises(self) -> bool:
        return any(map(is_optimal, self.policy.values())) or (
            self.problem._free_horizon and not self.problem.model.controls
        )

    @property
    def posed(self) -> Problem:
        """The problem with this policy's fixed controls given."""
        resting = {name: resting_value(control) for name, control in self.problem.model.controls.items()}
        laws = {**resting, **self.problem.given, **self.policy}
        return self.problem.replace(given={name: law for name, law in laws.items() if not is_optimal(law)})

    def system(self, horizon: float, more: Mapping[str, Law] | None = None) -> System:
        goals = [self.problem._objective, *self.problem._limits]
        watched = [part for goal in goals for part in goal.expressions]
        watched += [expression for _, expression in parsed(self.problem.model, self.outcomes).values()]
        return System(self.problem.model, horizon, {**self.posed.given, **(more or {})}, watched=watched, entry="given")

    def simulate(self, plan: Plan, horizon: float, more: Mapping[str, Law] | None = None) -> Trajectory:
        integrands = [goal.running for goal in (self.problem._objective, *self.problem._limits) if goal.running]
        integrands += [part for kind, part in parsed(self.problem.model, self.outcomes).values() if kind == "integral"]
        return run(self.system(horizon, more), plan, integrands)

    def _fixed(self, plan: Plan, horizon: float) -> Evaluation:
        trajectory = self.simulate(plan, horizon)
        if trajectory.status == "failed" or trajectory._path is None:
            return Evaluation(trajectory, outcomes=dict.fromkeys(self.outcomes, math.nan))
        tolerance, objective = trajectory._tolerance and trajectory._tolerance / 10, self.problem._objective
        readings = [read(trajectory._path, goal, tolerance) for goal in self.problem._limits]
        return Evaluation(
            trajectory,
            read(trajectory._path, objective, tolerance).value if objective.expressions else math.nan,
            measured(trajectory, self.outcomes),
            {one.goal.name: ConstraintResult(one.value, one.goal.bound) for one in readings},
            tuple(one.goal.name for one in readings if not one.excess <= 10 * plan.tolerance),
        )

    def optimised(self, solution: Solution, plan: Plan) -> Evaluation:
        """The evaluation of a solution of `posed`."""
        outcomes, source = dict.fromkeys(self.outcomes, math.nan), solution
        if solution.status in ("optimal", "inaccurate"):
            model, expressions = self.problem.model, parsed(self.problem.model, self.outcomes).values()
            timed = plan.steps is None and any(_may_hide(model, part) for _, part in expressions)
            # The solution's own mesh knows nothing of a window that only an outcome has.
            outcomes = measured(
                self.simulate(plan, source.horizon, source.schedules) if timed else source, self.outcomes
            )
        return Evaluation(solution, solution.objective, outcomes, solution.constraints, tuple(solution.conflicts))

    def evaluate(
        self, plan: Plan, horizon: float | None = None, unrestricted: bool = False, guess: Any = None
    ) -> Evaluation:
        if not self.optimises:
            return self._defined(self._fixed(plan, horizon or self.problem._horizons[1]))
        problem = self.posed
        solution = by_plan(problem, plan, guess)
        found = self._defined(self.optimised(solution, plan))
        restricted = any(c.hold or c.levels for name, c in problem.model.controls.items() if name not in problem.given)
        if not (unrestricted and restricted and solution.status == "optimal"):
            return found
        try:
            return replace(
                found,
                unrestricted=by_plan(
                    problem.unrestricted(), replace(plan, starts=1, tolerance=max(plan.tolerance, 1e-5))
                ),
            )
        except InputError:  # a final cost may use a held control, and means nothing without the hold
            return found

    def _defined(self, found: Evaluation) -> Evaluation:
        values = {f"outcomes.{name}": value for name, value in found.outcomes.items()}
        values |= {"objective": found.objective} if self.problem._objective.expressions else {}
        undefined = [entry for entry, value in values.items() if not math.isfinite(value)]
        if not undefined or found.status not in TRUSTED:
            return found
        message = (
            f"{undefined[0]} is undefined. Look for a division by zero, or a root or logarithm of a negative number."
        )
        return replace(found, trajectory=replace(found.trajectory, status="failed", message=message))


def evaluate(
    problem: Problem,
    policy: Mapping[str, Law],
    outcomes: Mapping[str, Outcome] | None = None,
    *,
    horizon: float | None = None,
    unrestricted: bool = False,
    check: bool = True,
    **solver: Any,
) -> Evaluation:
    """Follow a policy, which maps controls to a number, an expression of time and states, a `Schedule` or "optimal".

    A control left out takes its allowed value nearest zero. Where the problem's horizon is free, a fixed policy runs
    to `horizon`, or else to the upper end. `unrestricted` also solves without `hold` and `levels`. `solver` takes the
    options of `ocp.solve`. Raises if the result cannot be trusted, unless `check` is false.
    """
    guess, end = solver.pop("guess", None), None if horizon is None else positive("horizon", horizon)
    if end is not None and not problem._horizons[0] <= end <= problem._horizons[1]:
        raise InputError("horizon", f"is {end:g}, which the problem does not allow. Change the problem's horizon.")
    found = Trial(problem, policy, outcomes or {}).evaluate(Plan.of(solver), end, unrestricted, guess)
    if check and found.status not in TRUSTED:
        raise (
            SolveError(found.trajectory)
            if isinstance(found.trajectory, Solution)
            else SimulationError(found.trajectory)
        )
    return found
