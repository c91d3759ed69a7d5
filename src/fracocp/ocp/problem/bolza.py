"""The problem in Bolza form, ready for the solvers: its system, and every derivative that they need."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import Events, period_ends, span
from fracocp.dynamics.expressions import (
    CASADI,
    JUMPING,
    Algebra,
    Expression,
    Pointwise,
    calls_in,
    compile_function,
    evaluate,
    names_in,
    reached,
)
from fracocp.dynamics.models import Law, Model, Schedule
from fracocp.dynamics.rules import merged
from fracocp.dynamics.stepping import System, new_times
from fracocp.dynamics.validation import InputError

from .statement import Functional, Problem


class BolzaProblem:
    """`functionals` is the objective and then the limits. The `free` controls come first among the system's inputs."""

    def __init__(
        self, model: Model, horizons: tuple[float, float], functionals: Sequence[Functional], given: Mapping[str, Law]
    ) -> None:
        self.model, self.horizons, self.functionals, self.given = model, horizons, tuple(functionals), given
        self.free = tuple(name for name in model.compiled.controls if name not in given)
        self.controls = [model.compiled.controls[name] for name in self.free]
        self.lower, self.upper = np.array([span(control) for control in self.controls]).reshape(-1, 2).T
        self.held = np.array([control.hold is not None for control in self.controls], dtype=bool)
        self.tiered = [k for k, control in enumerate(self.controls) if control.levels and control.hold]
        self.expressions = [part for functional in functionals for part in functional.expressions]
        self.system = System(model, horizons[1], given, free=self.free, watched=self.expressions, entry="given")
        self.form, self.orders = self.system.form, self.system.orders
        self.free_horizon = horizons[0] < horizons[1]
        self.periods = {
            k: period_ends(k, c, horizons[1]) for k, c in zip(self.free, self.controls, strict=True) if c.hold
        }
        events = self.system.events
        ends = [times[1:-1] for times in self.periods.values()]
        events = self._with_breaking_points(Events(merged(events.marks, *ends), merged(events.jumps, *ends)))
        self.marks, self.jumps = events.marks, events.jumps
        self._refuse_events()
        self._refuse_what_has_no_slope()
        self._refuse_instant_gains()
        self.at_nodes, self.along, self.at_end = (self._pointwise(part) for part in ("running", "path", "final"))

    @classmethod
    def of(cls, problem: Problem) -> "BolzaProblem":
        if not problem.compiled.has_objective:
            raise InputError("objective", 'is missing. Give a cost to minimise, as in running = "I + c^2".')
        if set(problem.compiled.given) == set(problem.model.compiled.controls) and not problem.compiled.free_horizon:
            raise InputError(
                "model.controls", "has nothing to optimise. Add a control, as in c = { lower = 0, upper = 1 }."
            )
        return cls(problem.model, problem.compiled.horizons, problem.compiled.functionals, problem.compiled.given)

    def __reduce__(self) -> tuple[Any, ...]:
        return BolzaProblem, (self.model, self.horizons, self.functionals, self.given)

    def uses(self, names: Sequence[str]) -> dict[str, None]:
        return reached(names, self.system.definitions)

    def _with_breaking_points(self, events: Events) -> Events:
        """The costates look ahead by the delays, so a control without a hold may jump that long before an event."""
        if (points := self.system.breaking_points) is None:
            return events
        horizon = self.horizons[1]
        found = points.after(events, horizon) if self.periods and points.passes_jumps else events
        if self.held.all():
            return found
        earlier = points.carried(np.array([horizon]), found, horizon, -1, points.passages)
        earlier = points.carried(found.jumps, earlier, horizon, -1, 1)
        return points.carried(new_times(earlier.jumps, found.jumps, horizon), earlier, horizon, 1, 1)

    def _refuse_instant_gains(self) -> None:
        """A final value that a control reaches through no integral is moved at no cost, by the control at one time."""
        finals = [one.final for one in self.functionals if one.final]
        if self.form.integrals_only or not finals or self.held.all():
            return
        (_, x, u), scope = self.system.derivatives.symbols, self.system.derivatives.scope
        point, passing = ca.vertcat(x, u), np.flatnonzero((self.form.instant > 0) | (self.form.delays > 0))
        links = sparse.csr_array(ca.DM(ca.jacobian_sparsity(self.system.derivatives.rates, point), 1).sparse())[passing]
        for final in finals:
            read = np.array(ca.which_depends(scope(final), point, 1, False))
            while ((more := links.T @ read[passing] > 0) & ~read).any():
                read |= more
            for k in np.flatnonzero(read[x.numel() :][: len(self.free)] & ~self.held).tolist():
                raise InputError(
                    final.entry,
                    f'is moved by the value of "{self.free[k]}" at a single instant, through '
                    f"{self.model.compiled.other_memory or 'a delay'}, so no schedule is best. Give it a hold.",
                )

    def _refuse_events(self) -> None:
        if self.free_horizon and not self.form.integrals_only:
            raise InputError(
                "time.horizon",
                f"is free, which cannot go with {self.model.compiled.other_memory or 'a delay'}: that has a time scale "
                "of its own, which does not stretch with the horizon. Fix the horizon, and compare several in a study.",
            )
        if self.free_horizon and (len(self.jumps) or self.system.schedules):
            raise InputError(
                "time.horizon",
                "is free, but a hold, a series or a forcing is tied to fixed times. Fix the horizon, or remove those.",
            )
        for name in self.system.relays:
            raise InputError(f"given.{name}", "is a trigger beside optimised controls. Tune the trigger on its own.")
        for law in self.system.sampled.values():
            raise InputError(law.entry, "is a held rule beside optimised controls. Remove its hold, or give a number.")

    def _refuse_what_has_no_slope(self) -> None:
        for entry, call in calls_in([*self.model.compiled.rates, *self.expressions], self.system.definitions):
            for name in self.uses(names_in(call)) if call.function in JUMPING else ():
                if name in self.free or name in self.model.compiled.positions:
                    raise InputError(
                        entry,
                        f'has a {call.function}() of "{name}", which gives the optimiser no slope to follow. '
                        "Smooth it, as in (1 + tanh(x/width))/2.",
                    )
        for functional in self.functionals:
            for name in self.uses(functional.final.names if functional.final else []):
                if functional.final and name in self.free and name not in self.periods:
                    raise InputError(
                        functional.final.entry,
                        f'uses "{name}", whose value at one instant has no effect. Give it a hold.',
                    )

    def _pointwise(self, part: str) -> Pointwise:
        """One part of every functional, of (t, x, u, stretch of the horizon); with "running", the rates too."""
        count = len(self.orders)

        def formula(point: Sequence[Any], algebra: Algebra) -> list[Any]:
            states, inputs = (algebra["stack"](None, *part) for part in (point[1 : 1 + count], point[1 + count : -1]))
            scope = self.system.scope(point[0], states, inputs, algebra)
            values = self._values(part, scope, algebra)
            if part != "running":
                return values
            rates = self.form.rates_in(scope)
            values += [algebra["element"](k, rates) for k in range(count)]
            powers = [1.0] * len(self.functionals) + self.orders.tolist()
            return [v * point[-1] ** p for v, p in zip(values, powers, strict=True)] if self.free_horizon else values

        return Pointwise(formula, 2 + count + len(self.system.inputs))

    def _values(self, part: str, scope: Mapping[str, Any], algebra: Algebra) -> list[Any]:
        found: list[Expression | None] = [getattr(functional, part) for functional in self.functionals]
        return [evaluate(one.tree, scope, algebra) if one else algebra["number"](0.0) for one in found]

    def _weighted(self, part: str) -> tuple[ca.SX, ca.SX]:
        weights = ca.SX.sym("w", len(self.functionals))
        return weights, ca.dot(weights, ca.vertcat(*self._values(part, self.system.derivatives.scope, CASADI)))

    @cached_property
    def slopes(self) -> dict[str, ca.Function]:
        """By part, the gradients in states and in inputs of the functionals' weighted sum, of (t, x, u, weights)."""
        t, x, u = self.system.derivatives.symbols
        sums = {part: self._weighted(part) for part in ("running", "path", "final")}
        return {k: compile_function([t, x, u, w], [ca.gradient(v, x), ca.gradient(v, u)]) for k, (w, v) in sums.items()}

    @cached_property
    def hamiltonian(self) -> ca.Function:
        """Of (t, x, u, weights, costates): the gradient and Hessian in u of H = weights.running + costates.f."""
        t, x, u = self.system.derivatives.symbols
        costates, (weights, running) = ca.SX.sym("p", x.numel()), self._weighted("running")
        curvature, slope = ca.hessian(running + ca.dot(costates, self.system.derivatives.rates), u)
        return compile_function([t, x, u, weights, costates], [slope, curvature])

    @cached_property
    def affine(self) -> np.ndarray:
        """Which free controls enter the objective and the rates linearly, and so tend to jump between bounds."""
        u = self.system.derivatives.symbols[2]
        cost = self._values("running", self.system.derivatives.scope, CASADI)[0]
        rates, lags = self.system.derivatives.rates, self.system.derivatives.symbols[1][self.form.integrated :]
        parts, found = ca.vertcat(cost, rates), []
        for k in range(len(self.free)):
            read = [lags[j] for j in range(lags.numel()) if ca.depends_on(rates[self.form.integrated + j], u[k])]
            found.append(all(ca.is_linear(parts, one) for one in (u[k], *read)))
        return np.array(found, dtype=bool)

    @cached_property
    def drives(self) -> np.ndarray:
        """Whether a state's rate (row) depends on a free control (column)."""
        pattern = ca.jacobian_sparsity(self.system.derivatives.rates, self.system.derivatives.symbols[2])
        return np.asarray(ca.DM(pattern, 1).full()[:, : len(self.free)] > 0)

    @cached_property
    def limits_states(self) -> np.ndarray:
        """Which functionals are path limits on the states, and not only on the controls."""
        states = self.model.compiled.positions.keys()
        return np.array([bool(one.path and states & self.uses(one.path.names).keys()) for one in self.functionals])

    def constant(self, values: FloatArray, horizon: float) -> dict[str, Schedule]:
        return {name: Schedule([0, horizon], [value]) for name, value in zip(self.free, values, strict=True)}
