"""The result of a simulation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.dates import as_times
from fracocp.dynamics.expressions import Expression, Name
from fracocp.dynamics.models import Model, jump_times
from fracocp.dynamics.plotting import HeatMap, Line, draw_lines, drawn, moves, time_table
from fracocp.dynamics.rules import locate, merged
from fracocp.dynamics.stepping import DenseOutput, numbers_in
from fracocp.dynamics.validation import INTERNAL, one_of

from .jumps import Jump, jumps_in
from .measures import Measure, total_measure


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

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """Where the kernel makes states jump, as (time, sizes by state). At such a time the later value counts."""
        error = max(self.tolerance or 1e-4, 0 if math.isnan(self.error) else self.error)
        return jumps_in(self.dense, error) if self.dense else ()

    def state(self, name: str) -> Curve:
        """A state as a function of time. For several groups, as in "S" or "S[old]", they lie along a last axis."""
        self.model.compiled.groups("state", name, self.model.compiled.compartments, "a state")
        return self.curve(name)

    def control(self, name: str) -> Curve:
        """A control as a function of time, as it was applied."""
        self.model.compiled.control_groups("control", name)
        return self.curve(name)

    def curve(self, expression: str) -> Curve:
        """Any expression of the model's names as a function of times or dates. R_eff is the reproduction number."""
        path, model = self._path(), self.model.compiled
        parsed = model.resolve(expression, "The expression", model.derived)
        return lambda time: path.values_in(parsed, *locate(path.mesh, as_times("The time", time, model.calendar)))[()]

    def integral(self, expression: str) -> float:
        """The ordinary integral of an expression over the horizon."""
        return Measure("integral", self._number(expression)).along(self._path(), self.tolerance)

    def total(self, expression: str) -> float:
        """The integral of the model's own order and kernel. For a flow, it counts the people who passed along it."""
        return total_measure(self.model.compiled, self._number(expression)).along(self._path(), self.tolerance)

    def max(self, expression: str) -> float:
        """An expression's greatest value, found between the nodes too."""
        return Measure("max", self._number(expression)).along(self._path(), self.tolerance)

    def final(self, expression: str) -> float:
        """An expression's value at the horizon."""
        return self._path().final(self._number(expression))

    def switching_times(self, name: str) -> tuple[float, ...]:
        """The times at which a control that follows a schedule or a trigger jumps."""
        one_of("control", name, self.model.compiled.controls, "a control")
        schedule = self.dense.system.schedules.get(name) if self.dense else None
        return tuple(jump_times(schedule).tolist()) if schedule else ()

    def to_dataframe(self, times: ArrayLike | None = None) -> Any:
        """A pandas table with a column for each state and control, indexed by `times` (by default an even grid)."""
        self._path()
        at = (
            report_times(self, self.horizon)
            if times is None
            else np.atleast_1d(as_times("times", times, self.model.start))
        )
        locate(np.array([0, self.horizon]), at)
        return time_table(at, sampled(self, [*self.model.states, *self.model.compiled.controls], at), self.model.start)

    def plot(self) -> Any:
        """A Matplotlib figure of each state, or its total, and of each control that changes, or its heat map."""
        model, times = self.model.compiled, plot_times(self)
        maps = {name: heat_map(self, name, times) for name in model.inputs if name in model.over}
        line = Line("", 0, times, lambda name: self.curve(f"sum({name})")(times))
        names = [*(name for name in model.inputs if moves(self.curve(name)(times))), *model.compartments]
        return drawn(lambda figure: draw_lines(figure, names, [line], None, self.model.start, maps, self.model.titles))

    def _path(self) -> DenseOutput:
        if self.dense is None:
            raise SimulationError(self)
        return self.dense

    def _number(self, expression: str) -> Expression:
        return self.model.compiled.parse(expression, "The expression", self.model.compiled.derived)


class SimulationError(RuntimeError):
    """A simulation cannot be trusted. `trajectory` holds what was computed."""

    def __init__(self, trajectory: Trajectory) -> None:
        super().__init__(trajectory)
        self.trajectory = trajectory

    def __str__(self) -> str:
        return f"{self.trajectory.status}: {self.trajectory.message}"


def report_times(trajectory: Trajectory, horizon: float, wanted: list[float] | None = None) -> FloatArray:
    """By default an even grid, fine enough to show every period of a held control. A calendar's has every day."""
    if wanted is not None:
        return np.array(wanted)
    if trajectory.model.start and 1 <= horizon <= 10_000:
        parts = math.ceil(100 / horizon)
        return merged(np.arange(math.floor(horizon * parts) + 1) / parts, [horizon])
    pieces = len(trajectory.dense.widths) if trajectory.dense and trajectory.tolerance else 0
    holds = [control.hold for control in trajectory.model.compiled.controls.values() if control.hold]
    count = max([200, pieces, *(2 * horizon / hold for hold in holds)])
    return np.linspace(0, horizon, min(200 * math.ceil(count / 200), 10_000) + 1)


def plot_times(course: Trajectory) -> FloatArray:
    """An even grid, and both sides of every mesh point, so that jumps are upright and no peak is missed."""
    if course.dense is None:
        raise SimulationError(course)
    mesh = course.dense.mesh if len(course.dense.mesh) < 5000 else np.zeros(1)
    return merged(np.linspace(0, course.horizon, 500), mesh, mesh * (1 - 1e-10))


def sampled(course: Trajectory, names: Iterable[str], times: FloatArray) -> dict[str, FloatArray]:
    """Variables by name, with NaN at the times that the trajectory does not reach."""
    within = times <= course.horizon * (1 + 1e-12)
    found = {name: np.full(len(times), np.nan) for name in names}
    if course.dense is not None and within.any():
        scope = course.dense.scope_at(times[within])
        for name, values in found.items():
            values[within] = numbers_in(scope, Expression(Name(name), name))
    return found


def heat_map(course: Trajectory, expression: str, times: FloatArray) -> HeatMap:
    model = course.model.compiled
    groups = model.strata.names("", model.resolve(expression, "The expression").over)
    return HeatMap([group[1:-1] for group in groups], times, course.curve(expression)(times))
