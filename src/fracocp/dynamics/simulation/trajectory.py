"""The result of a simulation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.expressions.parser import Expression
from fracocp.dynamics.models.model import Model
from fracocp.dynamics.rules.mesh import locate
from fracocp.dynamics.stepping.dense_output import DenseOutput
from fracocp.dynamics.validation.errors import one_of

Curve = Callable[[ArrayLike], Any]
"""A function of a time, or of an array of times."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A model's course from t = 0 to `horizon`.

    `status` is "simulated", "inaccurate" or "failed", and `message` gives the cause of the last two.
    `error` estimates the states' error, each against its largest size. After a failure `horizon` is the
    time that was reached. `warnings` lists what is suspect in the model rather than in the numbers.
    """

    model: Model = field(repr=False)
    status: str
    message: str
    error: float
    horizon: float
    warnings: tuple[str, ...]
    _path: DenseOutput | None = field(repr=False)
    _tolerance: float | None = field(repr=False)

    def state(self, name: str) -> Curve:
        """A state as a function of time."""
        return self.curve(one_of("state", name, self.model.states, "a state"))

    def control(self, name: str) -> Curve:
        """A control as a function of time, as it was applied."""
        return self.curve(one_of("control", name, self.model.controls, "a control"))

    def curve(self, expression: str) -> Curve:
        """Any expression of the model's names as a function of time."""
        path, parsed = self._reading(expression)
        return lambda time: path.values_in(parsed, *locate(path.mesh, time))[()]

    def integral(self, expression: str) -> float:
        """The ordinary integral of an expression over the horizon."""
        path, parsed = self._reading(expression)
        return path.integral(parsed, self._tolerance and self._tolerance / 10)[0]

    def max(self, expression: str) -> float:
        """An expression's greatest value, found between the nodes too."""
        path, parsed = self._reading(expression)
        return float(np.max(path.peaks(parsed)[0] if self._tolerance else path.values(parsed)))

    def final(self, expression: str) -> float:
        """An expression's value at the horizon."""
        path, parsed = self._reading(expression)
        return path.final(parsed)

    def switching_times(self, name: str) -> tuple[float, ...]:
        """The times at which a control that follows a schedule or a trigger jumps."""
        one_of("control", name, self.model.controls, "a control")
        schedule = self._path.system.schedules.get(name) if self._path else None
        return tuple(schedule._jumps().tolist()) if schedule else ()

    def _reading(self, expression: str) -> tuple[DenseOutput, Expression]:
        if self._path is None:
            raise SimulationError(self)
        return self._path, self.model._parse(expression, "The expression")


class SimulationError(RuntimeError):
    """A simulation cannot be trusted. `trajectory` holds what was computed."""

    def __init__(self, trajectory: Trajectory) -> None:
        super().__init__(trajectory)
        self.trajectory = trajectory

    def __str__(self) -> str:
        return f"{self.trajectory.status}: {self.trajectory.message}"
