"""The result of a simulation."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.models import Model, jump_times
from fracocp.dynamics.plotting import Line, draw_lines, drawn, time_table
from fracocp.dynamics.rules import locate, merged
from fracocp.dynamics.stepping import DenseOutput
from fracocp.dynamics.validation import INTERNAL, one_of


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
    dense: DenseOutput | None = field(repr=False, metadata=INTERNAL)
    tolerance: float | None = field(repr=False, metadata=INTERNAL)
    """None if the values are a rule's own, on given steps."""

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
        return path.integral(parsed, self.tolerance and self.tolerance / 10)[0]

    def max(self, expression: str) -> float:
        """An expression's greatest value, found between the nodes too."""
        path, parsed = self._reading(expression)
        return float(np.max(path.peaks(parsed)[0] if self.tolerance else path.values(parsed)))

    def final(self, expression: str) -> float:
        """An expression's value at the horizon."""
        path, parsed = self._reading(expression)
        return path.final(parsed)

    def switching_times(self, name: str) -> tuple[float, ...]:
        """The times at which a control that follows a schedule or a trigger jumps."""
        one_of("control", name, self.model.controls, "a control")
        schedule = self.dense.system.schedules.get(name) if self.dense else None
        return tuple(jump_times(schedule).tolist()) if schedule else ()

    def to_dataframe(self, times: ArrayLike | None = None) -> Any:
        """A pandas table with a column for each state and control, indexed by `times` (by default an even grid)."""
        if self.dense is None:
            raise SimulationError(self)
        at = report_times(self, self.horizon) if times is None else np.array(times, dtype=float, ndmin=1)
        return time_table(at, {name: self.curve(name)(at) for name in (*self.model.states, *self.model.controls)})

    def plot(self) -> Any:
        """A Matplotlib figure with a panel for each control and state."""
        lines = [Line("", 0, times := plot_times(self), lambda name: self.curve(name)(times))]
        return drawn(lambda figure: draw_lines(figure, [*self.model.controls, *self.model.states], lines))

    def _reading(self, expression: str) -> tuple[DenseOutput, Expression]:
        if self.dense is None:
            raise SimulationError(self)
        return self.dense, self.model.compiled.parse(expression, "The expression")


class SimulationError(RuntimeError):
    """A simulation cannot be trusted. `trajectory` holds what was computed."""

    def __init__(self, trajectory: Trajectory) -> None:
        super().__init__(trajectory)
        self.trajectory = trajectory

    def __str__(self) -> str:
        return f"{self.trajectory.status}: {self.trajectory.message}"


def report_times(trajectory: Trajectory, horizon: float, wanted: list[float] | None = None) -> FloatArray:
    """By default an even grid, fine enough to show every period of a held control."""
    if wanted is not None:
        return np.array(wanted)
    pieces = len(trajectory.dense.widths) if trajectory.dense and trajectory.tolerance else 0
    holds = [control.hold for control in trajectory.model.controls.values() if control.hold]
    count = max([200, pieces, *(2 * horizon / hold for hold in holds)])
    return np.linspace(0, horizon, min(200 * math.ceil(count / 200), 10_000) + 1)


def plot_times(course: Trajectory) -> FloatArray:
    """An even grid, and both sides of every mesh point, so that jumps are upright and no peak is missed."""
    if course.dense is None:
        raise SimulationError(course)
    mesh = course.dense.mesh if len(course.dense.mesh) < 5000 else np.zeros(1)
    return merged(np.linspace(0, course.horizon, 500), mesh, mesh * (1 - 1e-10))
