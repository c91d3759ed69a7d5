"""The closed-loop system: a model with a law for each control, as the stepper and the optimiser evaluate it."""

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import (
    EFFECTIVE,
    Events,
    Scope,
    check_values,
    confined,
    forcing_events,
    period_ends,
    resting_value,
)
from fracocp.dynamics.expressions import NUMPY, Algebra, Expression, lags_in, reached, split_key, topologically_sorted
from fracocp.dynamics.models import (
    Bundle,
    Law,
    Model,
    Priority,
    Relay,
    Rollout,
    Schedule,
    Trigger,
    admissible,
    by_group,
    relay_of,
    series_schedules,
    steps,
)
from fracocp.dynamics.reproduction import effective_number
from fracocp.dynamics.rules import inner_times, merged
from fracocp.dynamics.validation import InputError

from .breaking_points import BreakingPoints
from .derivatives import Derivatives
from .integral_form import IntegralForm

_SUPPLY_STEPS = 400
"""Without a hold, a supply that changes smoothly is handed out in about this many steps."""


class System:
    """A model under control laws, from t = 0 to `horizon`.

    A constant or a feedback law becomes a definition. The other controls are `inputs`, and so are the model's series:
    `schedules`, `relays`, laws that are `sampled` at the start of each period, and `free` ones that `driven_by` fills
    in. `watched` lists further expressions whose jumps a mesh has to meet. `closings` has the times at which groups
    drop out of a priority list.
    """

    def __init__(
        self,
        model: Model,
        horizon: float,
        laws: Mapping[str, Law],
        *,
        free: Collection[str] = (),
        watched: Sequence[Expression] = (),
        entry: str = "controls",
        closings: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self.horizon, self.compiled = model, horizon, model.compiled
        self.laws, self.free, self.watched = by_group(model, laws, entry), tuple(free), tuple(watched)
        self.schedules: dict[str, Schedule] = {}
        self.sampled: dict[str, Expression] = {}
        self.relays: dict[str, Relay] = {}
        self.rollouts: list[Rollout] = []
        self.closings = dict(closings or {})
        self.definitions = dict(model.compiled.definitions)
        self._settle_all(entry)
        self.inputs = (*free, *self.schedules, *self.sampled, *self.relays)
        self.columns: dict[str, Any] = {name: k for k, name in enumerate(self.inputs)}
        for name, groups in self.compiled.members.items():
            first = self.columns.get(groups[0], 0)
            if name in self.compiled.over and list(self.inputs[first : first + len(groups)]) == groups:
                self.columns[name] = slice(first, first + len(groups))
        self.periods = {name: self.holds[name] for name in (*self.sampled, *self.relays) if name in self.holds}
        self.forcing = forcing_events(self.compiled, self.definitions, [*self.compiled.rates, *watched], horizon)
        watches = [relay.watch for relay in self.relays.values()]
        self.form = IntegralForm(self.compiled, self.definitions, [*self.sampled.values(), *watches, *watched])
        self.orders, self.start = self.form.orders, self.form.start
        self.breaking_points = BreakingPoints(self.form, self.definitions, horizon) if self.form.lags else None
        self._shared: dict[str, Derivatives] = {}

    def _settle_all(self, entry: str) -> None:
        compiled = self.compiled
        lists: dict[tuple[int, str], list[str]] = {}
        for name, series in compiled.series.items():
            parts = series_schedules(series, compiled.clock, compiled.clock + self.horizon)
            self.schedules |= zip(compiled.members[name], parts, strict=True)
        for name, control in compiled.controls.items():
            law = self.laws.get(name, resting_value(control))
            if isinstance(law, Priority):
                lists.setdefault((id(law), split_key(name)[0]), []).append(name)
            elif name not in self.free:
                self._settle(name, law, f"{entry}.{name}")
        controls = {k: compiled.controls[k] for k in (*self.sampled, *self.relays)}
        self.holds = {k: period_ends(k, one, self.horizon) for k, one in controls.items() if one.hold}
        """The ends of the periods of each control that follows a held rule."""
        ordered = topologically_sorted(self.definitions | self.sampled) if self.laws else {}
        self.sampled = {name: law for name, law in ordered.items() if name in self.sampled}
        for (_, name), groups in lists.items():
            self.rollouts.append(Rollout(compiled, self.laws[groups[0]], groups, f"{entry}.{name}"))
            self.schedules |= self._rolled_out(self.rollouts[-1])
        self._schedule_open_loop()

    def _settle(self, name: str, law: Law, entry: str) -> None:
        control = self.compiled.controls[name]
        if isinstance(law, Trigger):
            self.relays[name] = relay_of(self.compiled, law, control, entry)
        elif isinstance(law, Schedule):
            self.schedules[name] = admissible(law, name, control, self.horizon, entry)
        elif callable(law) or isinstance(law, list | tuple | np.ndarray):
            raise InputError(entry, 'is no control law. Give a number, an expression such as "t/10", or a Schedule.')
        elif not (expression := self.compiled.parse(law, entry)).names:
            check_values(entry, self.compiled.values(expression), control)
            self.definitions[name] = expression
        else:
            target = self.sampled if control.hold else self.definitions
            target[name] = Expression(confined(expression.tree, control), expression.entry)

    def _open_loop(self, times: FloatArray) -> Scope:
        """The values of the names that depend on no state."""
        scope = Scope(self.compiled, self.definitions, NUMPY)
        scope["t"] = times + self.compiled.clock
        scope.derived = {name: lambda _, one=one: one(times) for name, one in self.schedules.items()}
        return scope

    def _schedule_open_loop(self) -> None:
        """A held rule that reads no state is known ahead. As a schedule, it breaks the mesh only where it changes."""
        known = {*self.definitions, *self.compiled.constants, *self.schedules, "t"}
        alike: dict[tuple[str, float | None], list[str]] = {}
        for name in self.sampled:
            alike.setdefault((split_key(name)[0], self.compiled.controls[name].hold), []).append(name)
        for names in alike.values():
            laws = [self.sampled[name] for name in names]
            read = reached({k for law in laws for k in law.names}, self.definitions)
            if known.issuperset(read) and not lags_in(laws, self.definitions):
                ends = self.holds[names[0]]
                scope = self._open_loop(starts := inner_times(ends[:-1], ends[1:], 0.0))
                with np.errstate(all="ignore"):
                    values = np.column_stack([scope(self.sampled[name]) + 0 * starts for name in names])
                if np.isfinite(values).all():
                    self.schedules |= zip(names, steps(ends, values), strict=True)
                    self.sampled = {name: law for name, law in self.sampled.items() if name not in self.schedules}

    def _rolled_out(self, rollout: Rollout) -> dict[str, Schedule]:
        """Each period is given the least of its supply, so that the doses are within it at every instant."""
        if lags_in([rollout.supply], self.definitions):
            raise InputError(rollout.supply.entry, "has a lag. Move the times of the supply itself instead.")
        marks = forcing_events(self.compiled, self.definitions, [rollout.supply], self.horizon).marks
        used = [self.schedules[name].times for name in self.compiled.varying(rollout.supply) if name != "t"]
        marks = merged([0, self.horizon], marks, *used, *(done.times for done in rollout.past))

        def supplies(times: FloatArray) -> FloatArray:
            at = inner_times(times[:-1, None], times[1:, None], np.linspace(0, 1, 9))
            with np.errstate(all="ignore"):
                found = self._open_loop(at)(rollout.supply) + 0 * at
            if not np.isfinite(found).all():
                raise InputError(
                    rollout.supply.entry, f"is undefined at t = {at[~np.isfinite(found)][0]:g}. Correct it."
                )
            return found

        if np.ptp(supplies(marks), axis=1).any():
            marks = merged(marks, np.linspace(0, self.horizon, _SUPPLY_STEPS + 1))
        name = rollout.groups[0]
        times = period_ends(name, self.compiled.controls[name], self.horizon) if rollout.hold else marks
        fine = merged(marks, times)
        firsts = fine.searchsorted(times[:-1] * (1 - 1e-14))
        return rollout.schedules(times, np.minimum.reduceat(supplies(fine).min(axis=1), firsts), self.closings)

    @property
    def derivatives(self) -> Derivatives:
        """One object for this system and all that are `driven_by` other schedules."""
        if not self._shared:
            watched = [*self.compiled.rates, *self.watched]
            self._shared[""] = Derivatives(self.form, len(self.inputs), self.scope, watched)
        return self._shared[""]

    @property
    def written(self) -> list[Expression]:
        """The expressions beside the model's own: feedback laws, and what is watched."""
        laws = [self.definitions[name] for name in self.compiled.controls if name in self.definitions]
        return [*laws, *self.sampled.values(), *self.watched]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.model, self.horizon, self.laws, self.free, self.watched, self.schedules)

    def __copy__(self) -> "System":
        twin = object.__new__(System)
        vars(twin).update({key: value for key, value in vars(self).items() if key not in ("_bundles", "events")})
        return twin

    def driven_by(self, schedules: Mapping[str, Schedule], horizon: float | None = None) -> "System":
        """This system with schedules for its free inputs, perhaps over a shorter horizon."""
        driven = copy.copy(self)
        driven.schedules, driven.horizon = self.schedules | dict(schedules), horizon or self.horizon
        return driven

    def with_laws(self, laws: Mapping[str, Law], closings: Mapping[str, float] | None = None) -> "System":
        options: dict[str, Any] = {"free": self.free, "watched": self.watched, "closings": closings or self.closings}
        return System(self.model, self.horizon, {**self.laws, **laws}, **options)

    @cached_property
    def _bundles(self) -> list[Bundle]:
        alike: dict[tuple[bytes, int], list[str]] = {}
        for name, schedule in self.schedules.items():
            alike.setdefault((schedule.times.tobytes(), schedule.values.shape[1]), []).append(name)
        return [
            Bundle([self.schedules[k] for k in names], [self.columns[k] for k in names]) for names in alike.values()
        ]

    @cached_property
    def events(self) -> Events:
        """Where anything that drives the system jumps or bends."""
        ends = list({times.tobytes(): times for times in self.periods.values()}.values())
        marks = merged(self.forcing.marks, *ends, *(bundle.times for bundle in self._bundles))
        leaps = (one.times[1:-1][(one.values[1:, 0] != one.values[:-1, -1]).any(axis=1)] for one in self._bundles)
        jumps, last = merged(self.forcing.jumps, *ends, *leaps), self.horizon * (1 - 2e-15)
        found = Events(marks[(marks > 0) & (marks < last)], jumps[(jumps > 0) & (jumps < last)])
        return self.breaking_points.after(found, self.horizon) if self.breaking_points else found

    def scheduled(self, times: FloatArray) -> FloatArray:
        """The inputs at `times`, along a new last axis; zero for those without a schedule."""
        values = np.zeros((*times.shape, len(self.inputs)))
        for bundle in self._bundles:
            values[..., bundle.columns] = bundle(times)
        return values

    def scope(self, time: Any, states: Any, inputs: Any, algebra: Algebra = NUMPY) -> Scope:
        """The value of every name. `states` has all the columns of the `form`; in NumPy, along a last axis."""
        own = self.form.model_states(states, algebra)
        scope = Scope(self.compiled, self.definitions, algebra, own, inputs, self.columns)
        scope.lagged = partial(self.form.lag_in, states, algebra)
        scope["t"] = time + self.compiled.clock if self.compiled.clock else time
        scope.derived = {EFFECTIVE: partial(effective_number, self.compiled)}
        return scope

    def numbers(self, expression: Expression, times: FloatArray, states: FloatArray, inputs: FloatArray) -> FloatArray:
        """An expression's value at `times`, given states and inputs along a further last axis."""
        return numbers_in(self.scope(times, states, inputs), expression)


def numbers_in(scope: Scope, expression: Expression) -> FloatArray:
    """With a value at every time, be the expression constant."""
    with np.errstate(all="ignore"):
        return np.asarray(scope(expression) + np.zeros(np.shape(scope["t"]) + (1,) * bool(expression.over)))


def _rebuilt(model: Model, horizon: float, laws: Any, free: Any, watched: Any, schedules: Any) -> System:
    """CasADi's symbols cannot be pickled, so a system travels as its recipe."""
    return System(model, horizon, laws, free=free, watched=watched).driven_by(schedules)


def rolled_out(system: System) -> dict[str, Schedule]:
    """The schedules that its priority lists come to."""
    return {group: system.schedules[group] for rollout in system.rollouts for group in rollout.groups}
