"""Signs that a model does not say what its author means, though it was solved correctly."""

import numpy as np
from scipy import optimize

from ._compiled import Batch
from ._path import Path


def _negative_states(path: Path, error: float) -> list[str]:
    model, found = path.system.model, []
    for column, name in enumerate(model.states):
        values = path.states[:, :, column].ravel()
        noise = max(10 * error, 1e-9) * path.sizes[column]
        if (model._start < 0).any() or values.min() >= -noise or not (values[0] > 0 or model.infected):
            continue
        below = int(np.argmax(values < -noise))
        above = np.flatnonzero(values[:below] > noise)
        times, time = path.times.ravel(), 0.0
        if len(above):
            time = optimize.brentq(lambda t, k=column: path.states_at(t)[k], times[above[-1]], times[below])
        found.append(
            f"{name} is negative from t = {time:.5g}. If it counts people, make its outflows vanish as it empties."
        )
    return found


def _unconserved(path: Path) -> list[str]:
    model = path.system.model
    if np.ptp(model._orders) == 0:
        return []
    rows = path.spread(50)
    jacobian = Batch(path.system.linearised, len(rows))(
        path.times[rows, 1:2], path.states[rows, 1], path.inputs[rows, 1]
    )[1]
    drains = (np.diagonal(jacobian, axis1=1, axis2=2) < 0).any(axis=0)
    flows = (jacobian > 0).any(axis=0) & drains & np.not_equal.outer(model._orders, model._orders)
    if not flows.any():
        return []
    target, source = (model.states[k] for k in np.argwhere(flows)[0])
    return [f"{source} feeds {target} but their orders differ, so the population is not conserved."]


def warnings_about(path: Path, error: float) -> tuple[str, ...]:
    return (*_negative_states(path, error), *_unconserved(path))
