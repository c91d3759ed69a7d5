"""The laws that set controls, and splitting a law over the groups of its control."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.compilation import CompiledModel, Control, broadest_first, check_values, period_ends
from fracocp.dynamics.expressions import Expression, Number, split_key
from fracocp.dynamics.rules import among
from fracocp.dynamics.strata import Table
from fracocp.dynamics.validation import InputError

from .model import Model
from .priority import Priority
from .schedule import Schedule, jump_times
from .triggers import Trigger

Law = float | str | Schedule | Trigger | Priority | Table | Expression
"""How a control is set. Text is an expression of time and states, and a table has a number for each group."""

_ALIKE = float | int | Expression | Schedule | Priority


def _parts(model: CompiledModel, name: str, value: Any, entry: str) -> list[Any]:
    """A value for each group of a control. A plain number stays one, so that it is held to the bounds."""
    if not isinstance(value, str | Table | Mapping) and not np.ndim(value):
        return [value] * len(model.members[name])
    parts = model.broadcast.by_group(name, model.over_groups(name, value, entry)).values()
    return [part.tree.value if isinstance(part.tree, Number) else part for part in parts]


def by_group(
    model: Model, laws: Mapping[str, Any], entry: str, words: Callable[[Any], bool] | None = None
) -> dict[str, Any]:
    """A law for each group that the keys cover, where doses[old] wins over doses. `words` tells text that is no law."""
    compiled = model.compiled
    found: dict[str, Any] = {}
    for key in broadest_first(laws):
        groups, law, name, place = compiled.control_groups(entry, key), laws[key], split_key(key)[0], f"{entry}.{key}"
        if name not in compiled.over or isinstance(law, _ALIKE) or (words and words(law)):
            found |= dict.fromkeys(groups, law)
            continue
        if isinstance(law, Trigger):
            columns = zip(*(_parts(compiled, name, v, f"{place}.{k}") for k, v in vars(law).items()), strict=True)
            parts = [Trigger(**dict(zip(vars(law), values, strict=True))) for values in columns]
        else:
            parts = _parts(compiled, name, law, place)
        own = dict(zip(compiled.members[name], parts, strict=True))
        found |= {group: own[group] for group in groups}
    return found


def admissible(law: Schedule, name: str, control: Control, horizon: float, entry: str) -> Schedule:
    """A schedule that covers the horizon, and keeps to its control's bounds, levels and periods."""
    check_values(entry, law.values, control)
    if law.times[0] > 0 or law.times[-1] < horizon * (1 - 1e-12):
        raise InputError(entry, f"does not cover the time from 0 to {horizon:g}. Extend the schedule.")
    if (control.hold or control.levels) and np.ptp(law.values, axis=1).any():
        raise InputError(entry, "varies within a piece. With hold or levels, give one number a piece.")
    jumps = jump_times(law)
    if control.hold and not among(jumps[jumps < horizon], period_ends(name, control, horizon)).all():
        raise InputError(entry, f"changes within a period. Change it at multiples of {control.hold:g} only.")
    return law
