"""The jumps that a kernel with an instant part puts into a course, and what a reader should know of them."""

from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.rules import among
from fracocp.dynamics.stepping import DenseOutput, InstantEquation

_MOST_SEARCHED = 60
"""In a system of more states, no second solution is looked for."""
_STARTS = 12


class Jump(NamedTuple):
    """At the time `time`, the states in `sizes` change at once by that much."""

    time: float
    sizes: dict[str, float]


def _changes(path: DenseOutput, error: float) -> tuple[np.ndarray, FloatArray]:
    """The intervals that begin with a jump, and each state's jump there. Those within the error count as none."""
    system, states = path.system, path.model_states
    cells = np.flatnonzero(among(path.mesh[:-1], np.append(0.0, system.events.jumps)))
    changes = states[cells, 0] - np.where(cells[:, None] > 0, states[cells - 1, -1], system.compiled.start)
    changes[np.abs(changes) <= max(10 * error, 1e-9) * path.model_sizes * (cells[:, None] > 0)] = 0.0
    changes[np.abs(changes) <= 1e-12 * path.model_sizes] = 0.0
    return cells[changes.any(axis=1)], changes[changes.any(axis=1)]


def jumps_in(path: DenseOutput, error: float) -> tuple[Jump, ...]:
    if not path.system.form.jumps:
        return ()
    names = path.system.model.states
    return tuple(
        Jump(float(path.mesh[cell]), {name: size for name, size in zip(names, sizes.tolist(), strict=True) if size})
        for cell, sizes in zip(*_changes(path, error), strict=True)
    )


def _other_solution(path: DenseOutput, cell: int) -> FloatArray | None:
    """Another solution of the implicit equation at an interval's start. If no state is negative, it has none either."""
    form, state, random = path.system.form, path.states[cell, 0], np.random.default_rng(0)
    base = state - form.instant * (path.rule.at_ends[0] @ path.rates[cell])
    equation = InstantEquation(path.system, path.times[cell, 0], base, path.inputs[cell, 0])
    size, counts = np.abs(state).max() or 1.0, path.model_states[cell, 0].min() >= 0
    if (own := equation.root(state)) is None:
        return None
    for scale in np.geomspace(0.3, 300, _STARTS):
        found = equation.root(size * scale * random.uniform(0 if counts else -1, 1, len(state)), iterations=40)
        if found is not None and np.abs(found - own).max() > 1e-6 * size:
            found = form.model_states(found)
            if not counts or found.min() >= -1e-12 * size:
                return np.asarray(found)
    return None


def jump_warnings(path: DenseOutput, error: float) -> list[str]:
    if not path.system.form.jumps:
        return []
    (cells, changes), model, found = _changes(path, error), path.system.model, []
    searched = [0]
    if len(cells):
        shares = np.abs(changes) / path.model_sizes.clip(1e-300)
        row, column = np.unravel_index(shares.argmax(), shares.shape)
        first = "t = 0" if cells[0] == 0 else f"t = {path.mesh[cells[0]]:.6g}"
        later = f" and at {len(cells) - 1:,} later {'times' if len(cells) > 2 else 'time'}" * (len(cells) > 1)
        found.append(
            f"The kernel {model.kernel} makes the states jump whenever their rates do: at {first}{later}. The largest "
            f"jump is that of {model.states[column]} at t = {path.mesh[cells[row]]:.6g}, by "
            f"{changes[row, column]:.4g}, which is {100 * shares[row, column]:.3g}% of its largest size."
        )
        searched.append(int(cells[row]))
    for cell in dict.fromkeys(searched) if len(path.sizes) <= _MOST_SEARCHED else ():
        with np.errstate(all="ignore"):
            other = _other_solution(path, cell)
        if other is not None:
            own = path.model_states[cell, 0]
            k = int(np.abs(other - own).argmax())
            found.append(
                f"The kernel's implicit equation for the state has several solutions at t = {path.mesh[cell]:.6g}. "
                f"This course takes the one that the state reaches as the order falls from 1, with {model.states[k]} = "
                f"{own[k]:.6g}; another has {other[k]:.6g}."
            )
            break
    return found
