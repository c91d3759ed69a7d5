"""The admissible values of a control: its bounds, its levels and its periods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Call, Chain, Node, Number
from fracocp.dynamics.validation import InputError, finite, positive

MAX_PERIODS = 20_000


@dataclass(frozen=True)
class Control:
    """What values a control may take.

    `hold` keeps it constant over periods of that length, counted from t = 0. `levels` lists the only
    values allowed. With `over` there is one control for each group of those strata. A bound is a number, an
    expression of parameters, or a table. A `Model` checks its controls, since it knows their names.
    """

    lower: Any = -math.inf
    upper: Any = math.inf
    hold: float | None = None
    levels: Sequence[float] | None = None
    over: str | Sequence[str] = ()


def checked_control(entry: str, control: Control) -> Control:
    """For one group, whose bounds are numbers."""
    lower = -math.inf if control.lower == -math.inf else finite(f"{entry}.lower", control.lower)
    upper = math.inf if control.upper == math.inf else finite(f"{entry}.upper", control.upper)
    if lower > upper:
        raise InputError(entry, f"has lower = {lower:g} above upper = {upper:g}. Swap them or correct one.")
    hold = None if control.hold is None else positive(f"{entry}.hold", control.hold)
    if control.levels is None:
        return Control(lower, upper, hold)
    levels = sorted({finite(f"{entry}.levels", level) for level in control.levels})
    if not 1 <= len(levels) <= 1000:
        raise InputError(f"{entry}.levels", f"has {len(levels)} values. List from 1 to 1,000.")
    if levels[0] < lower or levels[-1] > upper:
        raise InputError(f"{entry}.levels", f"goes outside the bounds {lower:g} to {upper:g}. Widen them.")
    return Control(lower, upper, hold, tuple(levels))


def check_values(entry: str, values: FloatArray, control: Control) -> None:
    for value in (values.min(), values.max()):
        if not control.lower <= value <= control.upper:
            bounds = f"{control.lower:g} to {control.upper:g}"
            raise InputError(entry, f"is {value:g}, outside the control's bounds. Give a value from {bounds}.")
    if control.levels and not np.isin(values, control.levels).all():
        levels = ", ".join(f"{level:g}" for level in control.levels)
        raise InputError(entry, f"is not one of the control's levels. Choose from: {levels}.")


def span(control: Control) -> tuple[float, float]:
    """The least and the greatest allowed value."""
    return (control.levels[0], control.levels[-1]) if control.levels else (control.lower, control.upper)


def resting_value(control: Control) -> float:
    """The allowed value nearest zero."""
    return min(control.levels, key=abs) if control.levels else min(max(0.0, control.lower), control.upper)


def within_period(time: float, hold: float) -> bool:
    """Whether a time lies between two decisions of a held control."""
    return abs(time / hold - round(time / hold)) > 1e-9


def period_ends(name: str, control: Control, horizon: float) -> FloatArray:
    """The times from 0 to `horizon` at which a held control may change. The last period may be short."""
    hold = control.hold or horizon
    count = horizon / hold * (1 - 1e-12)
    if count > MAX_PERIODS:
        raise InputError(f"model.controls.{name}.hold", f"makes more than {MAX_PERIODS:,} periods. Lengthen it.")
    return np.append(hold * np.arange(max(math.ceil(count), 1)), horizon)


def confined(tree: Node, control: Control) -> Node:
    """`tree` clipped to the control's bounds, or rounded to its nearest level."""
    if control.levels:
        rises = [
            Chain("**", (Number(high - low), Call("step", (Chain("+-", (tree, Number((low + high) / 2))),))))
            for low, high in pairwise(control.levels)
        ]
        tree = Chain("+" * len(control.levels), (Number(control.levels[0]), *rises))
    for function, bound in zip(("max", "min"), span(control), strict=True):
        if np.isfinite(bound):
            tree = Call(function, (tree, Number(bound)))
    return tree
