"""Time marching: the solution so far, why it breaks down if it does, and a solution on a given mesh."""

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.models import first_zero
from fracocp.dynamics.rules import ROUNDING, Archive, Rule, inner_times

from .dense_output import DenseOutput
from .implicit_step import Step
from .interval import Interval, Intervals
from .iterated_step import stepper_for
from .jumps import MOST_STATES, InstantEquation
from .system import System, numbers_in

MAX_SWITCHES = 2000
TINY = 1e-290
_LOW_ORDER = 0.02
"""Below this, t^order is still far from 0 after the shortest step that can be taken."""
_NO_SOLUTION = (
    "The kernel's implicit equation for the state has no solution that continues the course",
    'The rates change too quickly for its part (1 - order)*f. Raise the order, or use the kernel "caputo".',
)


class Breakdown(ArithmeticError):
    """The solution cannot be continued. `path` is the part before that, if there is one."""

    def __init__(self, message: str, path: DenseOutput | None) -> None:
        super().__init__(message)
        self.path = path


class March:
    """The solution so far. `planned` is the mesh, if that is known ahead."""

    def __init__(self, system: System, rule: Rule, planned: FloatArray | None = None) -> None:
        self.system, self.rule = system, rule
        self.memory, self.past = system.form.memory_at_start(system.horizon)
        self.stepper, self.archive = stepper_for(system, rule), Archive(self.memory, rule)
        self.intervals = Intervals(system.form, rule, self.memory, planned)
        self.time, self.state = 0.0, system.start
        self.peak = np.abs(self.state)
        self.count, places, room = 0, len(rule.places), 64 if planned is None else len(planned) - 1
        self._points = np.zeros(room + 2)
        shapes = (places, len(self.state)), (places - 2, len(self.state)), (places, len(system.inputs))
        self.tables = [np.empty((room, *shape)) for shape in shapes]
        """The states, the rates and the inputs by step."""
        self._jumped: tuple[float, FloatArray | None] = -1.0, None
        self.held = np.zeros(len(system.inputs))
        self.decisions = dict.fromkeys(system.periods, 0)
        self.on = dict.fromkeys(system.relays, False)
        self.switches: dict[str, list[float]] = {name: [] for name in system.relays}
        for name, relay in system.relays.items():
            self.held[system.columns[name]] = relay.values[0]

    @property
    def mesh(self) -> FloatArray:
        return self._points[: self.count + 1]

    def pressures(self, name: str, times: FloatArray, states: FloatArray, inputs: FloatArray) -> FloatArray:
        relay = self.system.relays[name]
        return relay.pressure(self.system.numbers(relay.watch, times, states, inputs), self.on[name])

    def flip(self, name: str) -> None:
        self.on[name] = not self.on[name]
        self.held[self.system.columns[name]] = self.system.relays[name].values[self.on[name]]
        self.switches[name].append(self.time)
        if len(self.switches[name]) > MAX_SWITCHES or self.switches[name][-3:] == [self.time] * 3:
            self.give_up(f"The trigger of {name} switches without end", "Move its levels apart, or give it a hold.")

    def next_switch(self, times: FloatArray, states: FloatArray, inputs: FloatArray) -> tuple[float, str] | None:
        """The place in a step at which a trigger first switches, and its control."""
        names = [name for name in self.system.relays if name not in self.system.periods]
        places = ((first_zero(self.rule.places, self.pressures(name, times, states, inputs)), name) for name in names)
        return min(((place, name) for place, name in places if place is not None), default=None)

    def decide(self) -> None:
        """Sample each held law whose next period begins now. The groups of one control are decided together."""
        system, scope, control = self.system, None, ""
        for name in (*system.sampled, *(name for name in system.relays if name in system.periods)):
            ends = system.periods[name]
            if self.time < ends[self.decisions[name]] * (1 - 4 * ROUNDING):
                continue
            self.decisions[name] += 1
            law = system.sampled.get(name) or system.relays[name].watch
            if scope is None or control != split_key(name)[0] or not system.sampled.keys().isdisjoint(law.names):
                now, control = inner_times(self.time, ends[self.decisions[name]], 0.0), split_key(name)[0]
                scope = system.scope(now, self.state, system.scheduled(now) + self.held)
            value = numbers_in(scope, law)
            if name not in self.on:
                if not np.isfinite(value):
                    self.give_up(f"{law.entry} is undefined")
                self.held[system.columns[name]] = value
            elif system.relays[name].pressure(value, self.on[name]) >= 0:
                self.flip(name)

    def accept(self, end: float, step: Step, inputs: FloatArray) -> None:
        past = self.memory.advance(self.past, self.rule, end - self.time, step.rates)
        self.extend([end], step.states[None], step.rates[None], inputs[None], past)

    def extend(
        self, ends: list[float], states: FloatArray, rates: FloatArray, inputs: FloatArray, past: FloatArray
    ) -> None:
        """Add steps, after which the memory is `past`."""
        self.archive.add(self.count, self.past)
        self.time, self.state, self.past = ends[-1], states[-1, -1], past
        self.peak = np.maximum(self.peak, np.abs(states[:, -1]).max(axis=0) if len(ends) > 1 else np.abs(self.state))
        if self.count == len(self.tables[0]):
            self.tables = [np.concatenate([table, table]) for table in self.tables]
            self._points = np.append(self._points, np.zeros(self.count))
        self._points[self.count + 1 : self.count + 1 + len(ends)] = ends
        for table, rows in zip(self.tables, (states, rates, inputs), strict=True):
            table[self.count : self.count + len(ends)] = rows
        self.count += len(ends)

    def try_step(
        self, end: float, times: FloatArray, inputs: FloatArray, guess: Any, floor: FloatArray, accuracy: float
    ) -> Step:
        """From the `guess`, if there is one, and else from the present state. Nothing is kept."""
        self._points[self.count + 1] = end
        interval = self.intervals(self._points[: self.count + 2], self.past, self.tables[1])
        for start in self._guesses(guess, interval, times[0], inputs[0]):
            step = self.stepper.step(interval, times, inputs, start, floor, accuracy)
            if step.converged:
                break
        return step

    def _guesses(self, given: Any, interval: Interval, time: float, inputs: FloatArray) -> Iterator[FloatArray]:
        """Where the kernel makes the state jump, Newton's method may have to start beyond the jump."""
        if given is not None:
            yield given
        if not self.system.form.jumps or len(self.state) > MOST_STATES:
            yield self.state
            return
        if self.count:
            yield self.state
        equation = InstantEquation(self.system, time, interval.base[0], inputs)
        if not self.count or not equation.holds(self.state, np.maximum(self.peak, TINY)):
            if self._jumped[0] != self.time:
                self._jumped = self.time, equation.continued()
            if self._jumped[1] is None and not equation.defined(self.state):
                yield self.state
            elif self._jumped[1] is None:
                self.give_up(*_NO_SOLUTION)
            else:
                yield self._jumped[1]

    def step_to(
        self, end: float, times: FloatArray, scheduled: FloatArray, guess: FloatArray | None, accuracy: float
    ) -> None:
        """Take one step, whatever its error."""
        self.decide()
        inputs, floor, width = scheduled + self.held, np.maximum(1e-3 * self.peak, TINY), end - self.time
        step = self.try_step(end, times, inputs, guess, floor, accuracy)
        if step.fault is not None:
            self.diagnose(step)
        negligible = width < 1e-9 * end  # a switch inside a step so short does not matter
        if not step.converged and not (negligible and np.isfinite(step.states).all()):
            self.give_up("The implicit step has no solution", "Take more steps, or check for a blow-up.")
        self.accept(end, step, inputs)

    def path(self) -> DenseOutput:
        states, rates, inputs = (table[: self.count] for table in self.tables)
        return DenseOutput(self.system, self.rule, self.mesh.copy(), states, rates, inputs, self.archive)

    def give_up(self, cause: str, advice: str = "") -> NoReturn:
        names, values = self.system.model.states, self.system.form.model_states(self.state)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names[:12], values, strict=False))
        message = f"{cause} at t = {self.time:.6g}, where {where}{', ...' if len(names) > 12 else ''}. {advice}"
        raise Breakdown(message.strip(), self.path() if self.count else None)

    def diagnose(self, step: Step) -> NoReturn:
        """Say why no step, however short, succeeds."""
        names, sizes = self.system.form.names, np.abs(self.state)
        if self.count:
            earlier = np.searchsorted(self.mesh, self.time * (1 - 1e-4)) - 1
            growth = sizes / np.abs(self.tables[0][: earlier + 1, 0]).max(axis=0).clip(TINY)
            growth[sizes < 1e-6 * sizes.max()] = 0.0
            if sizes.max() > 1e150 or growth.max() > 3:
                worst = sizes.argmax() if sizes.max() > 1e150 else growth.argmax()
                self.give_up(f"{names[worst]} blows up", "Check the signs in its equation, or shorten the horizon.")
        if step.fault is not None:
            advice = "Look for a division by zero, or a root or logarithm of a negative number."
            self.give_up(f"The equation of {names[step.fault]} is undefined", advice)
        if self.system.form.jumps:
            self.give_up(*_NO_SOLUTION)
        order = self.system.orders.min()
        if order < _LOW_ORDER:
            advice = f"Take an order of at least {_LOW_ORDER}."
            self.give_up(f"At order {order:g} the solution moves too abruptly to follow", advice)
        self.give_up(
            "The rates are singular or switch without end",
            "Look for a division by zero. If a step() of a state chatters, "
            "smooth it with tanh or give the control a hold.",
        )


def march(
    system: System, rule: Rule, mesh: FloatArray, guess: FloatArray | None = None, accuracy: float = 1e-13
) -> DenseOutput:
    """Solve on the given mesh. `guess` holds states by interval and place, to start Newton's method from."""
    run = March(system, rule, mesh)
    times = inner_times(mesh[:-1, None], mesh[1:, None], rule.places)
    scheduled = system.scheduled(times)
    with np.errstate(all="ignore"):
        for k, end in enumerate(mesh[1:].tolist()):
            run.step_to(end, times[k], scheduled[k], None if guess is None else guess[k], accuracy)
    return run.path()
