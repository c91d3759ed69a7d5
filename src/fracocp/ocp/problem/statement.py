"""An optimal control problem, as its author states it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from fracocp.dynamics.expressions import Chain, Expression, parse_relation
from fracocp.dynamics.models import Control, Model, span
from fracocp.dynamics.stepping import Law
from fracocp.dynamics.validation import InputError, at_most, check_fields, one_of, positive

KINDS = ("path", "integral", "final")
MAX_CONSTRAINTS = 1000


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A limit such as "I <= 100": at every instant (`path`), on an `integral`, or at the horizon (`final`).

    Give one of the three. In an integral one side is constant, and only the other is integrated.
    Without a `name` the constraint is called by its text.
    """

    path: str | None = None
    integral: str | None = None
    final: str | None = None
    name: str | None = None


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

    @property
    def bound(self) -> float:
        return self.upper if self.upper < math.inf else self.lower

    @property
    def expressions(self) -> list[Expression]:
        return [part for part in (self.running, self.final, self.path) if part is not None]


def _limit(model: Model, constraint: Constraint, position: int) -> Functional:
    if not isinstance(constraint, Constraint):
        raise InputError("constraints", f'holds {constraint!r}. Give a Constraint, as in Constraint(path="I <= 100").')
    kinds = [kind for kind in KINDS if getattr(constraint, kind) is not None]
    entry = f"constraints.{constraint.name or position}"
    if len(kinds) != 1 or not isinstance(text := getattr(constraint, kinds[0]), str):
        raise InputError(entry, 'needs exactly one of path, integral and final, as in path = "I <= 100".')
    kind, entry = kinds[0], f"{entry}.{kinds[0]}"
    left, relation, right = parse_relation(text, entry)
    varying = [bool(model.compiled.varying(model.compiled.checked(side))) for side in (left, right)]
    if varying == [False, True]:
        left, right, relation = right, left, {"<=": ">=", ">=": "<=", "==": "=="}[relation]
    if all(varying) and kind == "integral":
        raise InputError(entry, 'varies on both sides. Make one a constant, as in "a - b <= 0".')
    if not any(varying) and kind != "integral":
        raise InputError(entry, "compares two constants. Put a state or a control on one side.")
    quantity = Expression(Chain("+-", (left.tree, right.tree)), entry) if all(varying) else left
    bound = 0.0 if all(varying) else model.compiled.constant(right)
    return Functional(
        constraint.name or f"{kind} {text.strip()}",
        lower=-math.inf if relation == "<=" else bound,
        upper=math.inf if relation == ">=" else bound,
        sides=(left, right) if all(varying) else (left,),
        **{"running" if kind == "integral" else kind: quantity},
    )


def _horizons(horizon: float | tuple[float, float]) -> tuple[float, float]:
    if not isinstance(horizon, tuple | list):
        return (positive("time.horizon", horizon),) * 2
    if len(horizon) != 2:
        raise InputError("time.horizon", "needs a lower and an upper end.")
    lower = positive("time.horizon.lower", horizon[0])
    upper = positive("time.horizon.upper", horizon[1])
    if lower > upper:
        raise InputError("time.horizon", f"has lower = {lower:g} above upper = {upper:g}. Swap them.")
    return lower, upper


@dataclass(frozen=True)
class CompiledProblem:
    """The ends of the horizon, which differ if it is free, and the objective and constraints as functionals."""

    horizons: tuple[float, float]
    objective: Functional
    constraints: tuple[Functional, ...]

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
    """Minimise the ordinary integral of `running` over the horizon, plus `final` at its end.

    `horizon` is a number, or (lower, upper) when it is free. The controls in `given` follow a number, an
    expression or a schedule, as in `dynamics.simulate`; all others are optimised.
    """

    model: Model
    horizon: float | tuple[float, float]
    _: KW_ONLY
    running: str | float = 0
    final: str | float = 0
    constraints: Sequence[Constraint] = ()
    given: Mapping[str, Law] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self)
        listed = [self.constraints] if isinstance(self.constraints, Constraint | str) else self.constraints
        object.__setattr__(self, "constraints", tuple(listed))
        object.__setattr__(self, "given", dict(self.given))
        at_most("constraints", self.constraints, MAX_CONSTRAINTS, "A bound that varies in time fits in one.")
        for name in self.given:
            one_of("given", name, self.model.controls, "a control")
        _ = self.compiled

    def replace(self, **changes: Any) -> "Problem":
        """A copy with other entries."""
        return dataclasses.replace(self, **changes)

    def unrestricted(self) -> "Problem":
        """This problem without `hold` and `levels` on the optimised controls."""
        free = {k: Control(*span(v)) for k, v in self.model.controls.items() if k not in self.given}
        return self.replace(model=self.model.replace(controls=free))

    @cached_property
    def compiled(self) -> CompiledProblem:
        """Internal: the problem as the numerical code reads it."""
        horizons = _horizons(self.horizon)
        running, final = (
            None if text == 0 else self.model.compiled.parse(text, f"objective.{key}")
            for key, text in (("running", self.running), ("final", self.final))
        )
        limits = tuple(_limit(self.model, part, k + 1) for k, part in enumerate(self.constraints))
        names = [limit.name for limit in limits]
        for name in names:
            if names.count(name) > 1:
                raise InputError("constraints", f'has "{name}" twice. Remove or rename one.')
        return CompiledProblem(horizons, Functional("objective", running, final), limits)
