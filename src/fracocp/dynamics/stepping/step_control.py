"""Step-size control: each step is as long as an estimate of its local error allows."""

from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import ROUNDING, Rule, among, inner_times

from .dense_output import DenseOutput
from .implicit_step import Step
from .marching import TINY, March
from .safeguards import DEEP, may_skip_a_window
from .system import System

MAX_STEPS = 100_000


class _Try(NamedTuple):
    """A step from the present time to `end`. Its `error` is against what is allowed."""

    end: float
    width: float
    times: FloatArray
    inputs: FloatArray
    step: Step
    error: float


class _Controller:
    """Chooses the steps of a march. `width` is that of the next try, and `origin` the latest singular time."""

    def __init__(self, system: System, rule: Rule, tolerance: float) -> None:
        self.run, self.tolerance, self.horizon = March(system, rule), tolerance, system.horizon
        self.order = order = float(system.orders.min())
        self.power = 1 / (len(rule.nodes) + order)
        self.first_width = self.horizon * (1 / 30 if order == 1 else max(tolerance ** (0.5 / order) / 3, 1e-14))
        self.event_functions = (
            Batch(system.derivatives.event_functions, len(rule.places))
            if system.derivatives.event_functions is not None
            else None
        )
        self.width, self.origin = self.first_width, 0.0
        self.rejected = self.forced = 0
        self.milestone = 0.0

    def attempt(self, stop: float, shortest: float, sizes: FloatArray) -> _Try:
        run, start = self.run, self.run.time
        self.width = min(max(self.width, shortest), self.horizon / 8)
        end = stop if stop - start <= 1.1 * self.width else start + min(self.width, (stop - start) / 2)
        times = inner_times(start, end, run.rule.places)
        inputs = run.system.scheduled(times) + run.held
        step = run.try_step(end, times, inputs, None, sizes, self.tolerance / 100)
        error = np.inf
        if step.converged:
            allowed = self.tolerance * np.maximum(sizes, np.abs(step.states).max(axis=0))
            if run.system.form.lags:  # a lag will soon be as large as its rate is now
                lags = slice(run.system.form.integrated, None)
                allowed[lags] = np.maximum(allowed[lags], self.tolerance * np.abs(step.rates[:, lags]).max(axis=0))
            error = float((run.stepper.local_error(end - start, step) / allowed).max())
        return _Try(end, end - start, times, inputs, step, error)

    def interrupted(self, one: _Try, stop: float, shortest: float) -> bool:
        """Whether an accurate step must be tried again, since it may skip a window or a trigger switches within it."""
        run, negligible = self.run, max(1e-13 * self.horizon, shortest)
        if self.event_functions and one.width > 1e-10 * self.horizon:
            values = self.event_functions(one.times[:, None], one.step.states, one.inputs)[0][:, :, 0]
            if may_skip_a_window(values):
                self.width = one.width / 2
                return True
        if not run.system.relays or not (switch := run.next_switch(one.times, one.step.states, one.inputs)):
            return False
        place, name = switch
        if place * one.width <= negligible:
            run.flip(name)
            self.origin, self.rejected = run.time, 0
            self.width = one.width if self.order == 1 else self.first_width
            return True
        if (1 - place) * one.width <= negligible:
            return False
        self.width = place * one.width
        if stop - run.time <= 1.1 * self.width:  # else the step would be stretched to the stop again
            self.width /= 2
        return True

    def shorten(self, one: _Try) -> None:
        """At a singular start or a switch, the error falls far more slowly than the rule's order says."""
        self.rejected += 1
        singular = (self.run.time == self.origin and self.order < 1) or self.rejected > 2
        power, least = (min(0.5 / self.order, 1), 0.01) if singular else (self.power, 0.25)
        self.width = one.width * (max(0.8 * one.error**-power, least) if one.error < np.inf else 0.25)

    def lengthen(self, start: float, one: _Try) -> None:
        growth = 0.85 * max(one.error, 1e-9) ** -self.power if one.error <= 1 else 1.0
        if self.order < 1:  # steps can lengthen in proportion to the time since the last singular point
            growth *= min((one.end - self.origin) / (start - self.origin), 3) ** 0.6 if start > self.origin else 2
        proposal = one.width * min(growth, 1.0 if self.rejected > 1 and start > self.origin else 10.0)
        self.width = max(proposal, self.width) if one.width < 0.9 * self.width and growth > 1 else proposal

    def hopeless(self, one: _Try, sizes: FloatArray) -> bool:
        """A step too short to shorten may pass over a switch, but not move the states far."""
        if self.forced > 30 or one.step.fault is not None or not np.abs(one.step.states).max() < 1e200:
            return True
        state = self.run.state
        return not one.step.converged and not (np.abs(one.step.states[-1] - state) <= 0.5 * sizes + np.abs(state)).all()

    def check_progress(self, step: Step) -> None:
        run = self.run
        if run.time - self.milestone < 1e-4 * self.horizon < run.time:
            earlier, latest = np.diff(run.mesh[-1001::500])
            if self.tolerance < 1e-9 and latest > earlier / 10:  # a blow-up's steps keep shrinking
                run.give_up("The steps stall", "Loosen the tolerance, which may be below the rounding errors.")
            run.diagnose(step)
        if run.count >= MAX_STEPS:
            run.give_up(f"The limit of {MAX_STEPS:,} steps was reached", "Loosen the tolerance.")
        self.milestone = run.time

    def advance(self, stop: float, sizes: FloatArray) -> None:
        """Take one step towards `stop`."""
        run, start, self.rejected = self.run, self.run.time, 0
        shortest = max(4 * ROUNDING * start, run.memory.shortest)
        while True:
            one = self.attempt(stop, shortest, sizes)
            if one.error <= 1 and self.interrupted(one, stop, shortest):
                continue
            if one.error <= 1 or one.width <= 1.5 * shortest:
                break
            self.shorten(one)
        self.forced = self.forced + 1 if one.width <= 1.5 * shortest and one.end < stop else 0
        if self.hopeless(one, sizes):
            run.diagnose(one.step)
        run.accept(one.end, one.step, one.inputs)
        if run.count % 1000 == 0:
            self.check_progress(one.step)
        self.lengthen(start, one)


def adapt(
    system: System, rule: Rule, tolerance: float, floor: FloatArray, marks: FloatArray, depth: FloatArray | float = 0.1
) -> DenseOutput:
    """Solve with steps that end on all `marks` and keep each state's local error within `tolerance` of its size.

    A state's size counts as no less than its `floor`, nor than `depth` times its peak so far.
    """
    controller, stops = _Controller(system, rule, tolerance), np.append(marks, system.horizon)
    run = controller.run
    with np.errstate(all="ignore"):
        for stop, jump in zip(stops.tolist(), among(stops, system.events.jumps).tolist(), strict=True):
            run.decide()
            while run.time < stop:
                least = floor * ((run.peak < floor) | (depth > DEEP))
                controller.advance(stop, np.maximum(np.maximum(least, depth * run.peak), TINY))
            if jump:
                controller.origin = stop
    return run.path()
