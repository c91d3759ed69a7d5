"""Rules with hysteresis, and locating their switches."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Control, check_values, resting_value
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.validation import InputError


@dataclass(frozen=True, kw_only=True)
class Trigger:
    """A control that takes `value` once `watch` reaches `on`, until that is back at `off`.

    If `on` is below `off`, it is a fall that turns it on. While off it takes `otherwise`, by default the allowed value
    nearest zero. All but `watch` are numbers or expressions of parameters.
    """

    watch: str
    on: float | str
    off: float | str
    value: float | str
    otherwise: float | str | None = None


@dataclass(frozen=True)
class Relay:
    """A trigger with its numbers worked out. `levels` and `values` are for the states off and on."""

    watch: Expression
    levels: tuple[float, float]
    values: tuple[float, float]

    def pressure(self, watched: FloatArray, on: np.ndarray | bool) -> FloatArray:
        """At or above zero when it is time to switch."""
        off_level, on_level = self.levels
        return np.where(on, off_level - watched, watched - on_level) * np.sign(on_level - off_level)


def first_zero(places: FloatArray, pressures: FloatArray) -> float | None:
    """Where in a step a pressure first reaches zero, on the polynomial through its values."""
    curve = scipy.interpolate.BarycentricInterpolator(
        places, pressures, wi=1 / (places[:, None] - places + np.eye(len(places))).prod(axis=1)
    )
    grid = np.linspace(0, 1, 65)
    reached = np.flatnonzero(curve(grid) >= 0)
    if not len(reached):
        return None
    return 0.0 if reached[0] == 0 else float(optimize.brentq(curve, grid[reached[0] - 1], grid[reached[0]], xtol=1e-14))


def relay_of(model: CompiledModel, trigger: Trigger, control: Control, entry: str) -> Relay:
    given = vars(trigger) | ({"otherwise": resting_value(control)} if trigger.otherwise is None else {})
    off, on, idle, value = (
        model.constant(model.parse(given[key], f"{entry}.{key}")) for key in ("off", "on", "otherwise", "value")
    )
    if on == off:
        raise InputError(entry, f"turns on and off at the same level, {on:g}, and so would chatter. Move them apart.")
    check_values(f"{entry}.value", np.array([idle, value]), control)
    return Relay(model.parse(trigger.watch, f"{entry}.watch"), (off, on), (idle, value))
