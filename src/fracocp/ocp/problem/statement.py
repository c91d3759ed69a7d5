"""An optimal control problem, as its author states it."""

import dataclasses
import datetime as dt
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.compilation import MAX_STATES, CompiledModel, Control, span
from fracocp.dynamics.dates import Time, days
from fracocp.dynamics.expressions import Expression, parse_relation
from fracocp.dynamics.models import Law, Model, by_group
from fracocp.dynamics.validation import InputError, at_most, check_fields, only_one, positive

KINDS = ("path", "integral", "final")
MAX_CONSTRAINTS = 1000


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A limit such as "I <= 100": at every instant (`path`), on an `integral`, or at the horizon (`final`).

    Give one of the three. In an integral one side is constant, and only the other is integrated.
    Without a `name` the constraint is called by its text. One that is left with strata holds for each group.
    """

    path: str | None = None
    integral: str | None = None
    final: str | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class SlackConstraint(Constraint):
    """It holds a slack above an expression, `strictness` times as closely as a user's constraint must hold."""

    strictness: float = 1.0
    least_scale: float = 0.0


@dataclass(frozen=True)
class Functional:
    """A quantity with bounds: the integral of `running` plus `final`, or else `path` at every instant.

    `sides` are what the author compared, and give the quantity's scale when the bound does not.
    """

    name: str
    running: Expression | None = None
    final: Expression | None = None
    path: Expression | None = None
    lower: float = -math.inf
    upper: float = math.inf
    sides: tuple[Expression, ...] = ()
    strictness: float = 1.0
    least_scale: float = 0.0
    """For a slack that may rest on its kink throughout, so that both sides are zero."""
    peak: Expression | None = None
    """Only in an objective, which `with_slacks` rewrites for the solvers: its largest value is added."""

    @property
    def bound(self) -> float:
        return self.upper if self.upper < math.inf else self.lower

    @property
    def expressions(self) -> list[Expression]:
        return [part for part in (self.running, self.final, self.path, self.peak) if part is not None]


def _limits(model: CompiledModel, constraint: Constraint | Functional, position: int) -> list[Functional]:
    """One for each group that the constraint is left with."""
    if isinstance(constraint, Functional):
        return [constraint]
    if not isinstance(constraint, Constraint):
        raise InputError("constraints", f'holds {constraint!r}. Give a Constraint, as in Constraint(path="I <= 100").')
    entry = f"constraints.{constraint.name or position}"
    kind = only_one(
        entry, {k: v for k, v in vars(constraint).items() if isinstance(v, str)}, KINDS, 'path = "I <= 100"'
    )
    text, entry = getattr(constraint, kind), f"{entry}.{kind}"
    left, relation, right = parse_relation(model.undated(text, entry), entry)
    left, right = (model.broadcast(model.checked(side)) for side in (left, right))
    varying = [bool(model.varying(side)) for side in (left, right)]
    if varying == [False, True]:
        left, right, relation = right, left, {"<=": ">=", ">=": "<=", "==": "=="}[relation]
    if all(varying) and kind == "integral":
        raise InputError(entry, 'varies on both sides. Make one a constant, as in "a - b <= 0".')
    if not any(varying) and kind != "integral":
        raise InputError(entry, "compares two constants. Put a state or a control on one side.")
    axes, name = model.strata.union(entry, left.over, right.over), constraint.name or f"{kind} {text.strip()}"
    if model.strata.size(axes) > MAX_STATES:
        raise InputError(entry, f"holds for more than {MAX_STATES:,} groups. Sum it over a stratum.")
    left, right = (model.broadcast.fitted(side, axes, "") for side in (left, right))
    bounds = np.zeros(model.strata.size(axes)) if all(varying) else model.values(right)
    lefts, rights = (model.broadcast.by_group(name, side) for side in (left, right))
    return [
        Functional(
            group,
            lower=-math.inf if relation == "<=" else bound,
            upper=math.inf if relation == ">=" else bound,
            strictness=getattr(constraint, "strictness", 1.0),
            least_scale=getattr(constraint, "least_scale", 0.0),
            sides=(own, rights[group]) if all(varying) else (own,),
            **{
                "running" if kind == "integral" else kind: model.broadcast.combined("+-", own, rights[group])
                if all(varying)
                else own
            },
        )
        for (group, own), bound in zip(lefts.items(), bounds.tolist(), strict=True)
    ]


def _horizons(horizon: Any, start: dt.date | None) -> tuple[float, float]:
    if not isinstance(horizon, tuple | list):
        return (positive("time.horizon", horizon),) * 2
    if len(horizon) != 2:
        raise InputError("time.horizon", "needs a lower and an upper end.")
    lower = positive("time.horizon.lower", days("time.horizon", horizon[0], start))
    upper = positive("time.horizon.upper", days("time.horizon", horizon[1], start))
    if lower > upper:
        raise InputError("time.horizon", f"has lower = {lower:g} above upper = {upper:g}. Swap them.")
    return lower, upper


@dataclass(frozen=True)
class CompiledProblem:
    """The ends of the horizon, which differ if it is free, and the objective and constraints as functionals."""

    horizons: tuple[float, float]
    objective: Functional
    constraints: tuple[Functional, ...]
    given: Mapping[str, Law]
    """By group."""

    @property
    def horizon(self) -> float:
        """The longest."""
        return self.horizons[1]

    @property
    def free_horizon(self) -> bool:
        return self.horizons[0] < self.horizons[1]

    @property
    def has_objective(self) -> bool:
        return bool(self.objective.expressions)

    @property
    def functionals(self) -> list[Functional]:
        return [self.objective, *self.constraints]


@dataclass(frozen=True)
class Problem:
    """Minimise the ordinary integral of `running`, plus `final` at the horizon, plus the largest value of `max`.

    `horizon` is a number or a date, or (lower, upper) when it is free. The controls in `given` follow a number, an
    expression or a schedule, as in `dynamics.simulate`; all others are optimised.
    """

    model: Model
    horizon: Time | tuple[Time, Time]
    _: KW_ONLY
    running: str | float = 0
    final: str | float = 0
    constraints: Sequence[Constraint] = ()
    given: Mapping[str, Law] = field(default_factory=dict)
    max: str | float = 0

    def __post_init__(self) -> None:
        check_fields(self)
        listed = [self.constraints] if isinstance(self.constraints, Constraint | str) else self.constraints
        object.__setattr__(self, "constraints", tuple(listed))
        object.__setattr__(self, "given", dict(self.given))
        written = [one for one in self.constraints if not isinstance(one, Functional)]
        at_most("constraints", written, MAX_CONSTRAINTS, "A bound that varies in time fits in one.")
        _ = self.compiled

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other entries."""
        return dataclasses.replace(self, **changes)

    def unrestricted(self) -> "Problem":
        """This problem without `hold` and `levels` on the optimised controls."""
        model, free = self.model.compiled, {}
        for name in model.inputs:
            if not self.compiled.given.keys() >= set(groups := model.members[name]):
                free[name] = Control(over=self.model.controls[name].over)
                for group, control in ((group, model.controls[group]) for group in groups):
                    free[group] = control if group in self.compiled.given else Control(*span(control))
        return self.replace(model=self.model.replace(controls=free))

    @cached_property
    def compiled(self) -> CompiledProblem:
        """Internal: the problem as the numerical code reads it."""
        horizons = _horizons(days("time.horizon", self.horizon, self.model.start), self.model.start)
        running, final, peak = (
            None if text == 0 else self.model.compiled.parse(text, f"objective.{key}")
            for key, text in (("running", self.running), ("final", self.final), ("max", self.max))
        )
        limits = tuple(
            one for k, part in enumerate(self.constraints, 1) for one in _limits(self.model.compiled, part, k)
        )
        for name, count in Counter(limit.name for limit in limits).items():
            if count > 1:
                raise InputError("constraints", f'has "{name}" twice. Remove or rename one.')
        given = by_group(self.model, self.given, "given")
        return CompiledProblem(horizons, Functional("objective", running, final, peak=peak), limits, given)
