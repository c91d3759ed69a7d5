"""What a lag reads before t = 0: the model's history, or the course that it goes on from."""

from collections.abc import Sequence

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Course, Scope, series_at
from fracocp.dynamics.expressions import NUMPY, Expression, evaluate
from fracocp.dynamics.validation import InputError


class History:
    """From time 0 on the model's clock, the states and the controls are those of the `course`, if there is one."""

    def __init__(self, model: CompiledModel, course: Course | None) -> None:
        self.model, self.course = model, course
        groups = [group for name in (*model.inputs, *model.series) for group in model.members[name]]
        self.columns = {name: k for k, name in enumerate(groups)}

    def _written(self, names: Sequence[str], times: FloatArray) -> FloatArray:
        scope = Scope(self.model, self.model.definitions, NUMPY)
        scope["t"] = times
        found = scope.vector(self.model.history[name] for name in names) if names else np.zeros(0)
        return found + np.zeros((len(times), 1))

    def scope(self, times: FloatArray) -> Scope:
        """At a flat array of times."""
        model, clock = self.model, times + self.model.clock
        states, controls = self._written(model.compartments, clock), self._written(model.inputs, clock)
        if self.course and (known := clock >= 0).any():
            states[known], applied = self.course(clock[known])
            controls[known, : applied.shape[1]] = applied  # slacks come last, and had no values then
        inputs = np.hstack([controls, *(series_at(series, clock) for series in model.series.values())])
        scope = Scope(model, model.definitions, NUMPY, states, inputs, self.columns)
        scope["t"] = clock
        scope.lagged = lambda lag: evaluate(lag.arguments[0], self.scope(times - lag.detail.time), NUMPY)
        return scope

    def values(self, expressions: Sequence[Expression], times: FloatArray) -> FloatArray:
        """By time, and then along a last axis for all the expressions' groups."""
        with np.errstate(all="ignore"):
            found = self.scope(times.ravel()).vector(expressions) + np.zeros((times.size, 1))
        if not (defined := np.isfinite(found).all(axis=1)).all():
            raise InputError(
                "model.history",
                f"leaves a lag in {expressions[0].entry} undefined at t = {times.ravel()[defined.argmin()]:g}. "
                "Give the states and controls values there at which it is defined.",
            )
        return np.asarray(found.reshape(*times.shape, -1))
