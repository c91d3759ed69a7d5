"""Going on from the middle of a course without forgetting it.

The states so far are turned into the rates that would have produced them, and those into the memory's terms. So the
course may come from anywhere: the model itself, another with other parameters or orders, or a noisy path.
"""

from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import Earlier, as_tables
from fracocp.dynamics.expressions import Expression, Name
from fracocp.dynamics.models import Model
from fracocp.dynamics.rules import Memory
from fracocp.dynamics.stepping import DenseOutput, History, IntegralForm, numbers_in


@dataclass(frozen=True, kw_only=True)
class Continued(Model):
    """A model whose t = 0 is the end of an `earlier` course, which its expressions know as the time `clock`."""

    earlier: Earlier = field(compare=False)
    clock: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.compiled.earlier, self.compiled.clock = self.earlier, self.clock


def _course(path: DenseOutput, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    scope = path.scope_at(np.minimum(times, path.mesh[-1]))
    controls = [numbers_in(scope, Expression(Name(name), name)) for name in path.system.compiled.controls]
    return scope.states, np.reshape(controls, (-1, len(times))).T


def continued(model: Model, horizon: float, path: DenseOutput) -> Model:
    """The model from the end of `path` on. `horizon` counts from the start.

    A flow with an order of its own remembers the values that this model gives it along the path.
    """
    compiled, rule, course = model.compiled, path.rule, partial(_course, path)
    form = IntegralForm(compiled, compiled.definitions, [])
    count, size = form.count, form.integrated
    memory, kinds, (unit, instant) = Memory(form.orders[:size], horizon), form.kinds[:size], form.weights(rule)
    orders = np.array([one.order for one in form.operators])[:, None, None]
    rates = np.zeros((len(path.widths), len(rule.nodes), size))
    if flows := [Expression(Name(name), name, compiled.over.get(name, ())) for name in compiled.flow_orders]:
        rates[:, :, count:] = History(compiled, course).values(flows, path.times[:, 1:-1]) * form.gains[count:size]
    past = memory.start(
        np.pad(path.system.compiled.start if form.jumps else path.model_states[0, 0], (0, size - count))
    )
    for width, seen, own in zip(np.diff(path.mesh).tolist(), path.model_states[:, 1:-1], rates, strict=True):
        weights = (unit * width**orders + instant)[kinds, 1:-1]
        without = memory.fading(width * np.array(rule.nodes)) @ past + np.einsum("sjk,ks->js", weights, own)
        own[:, :count] = np.linalg.solve(weights[:count], (seen - form.model_states(without)[:, :count]).T[:, :, None])[
            :, :, 0
        ].T
        past = memory.advance(past, rule, width, own)
    end = past.sum(axis=0) + form.instant[:size] * (rule.at_ends[1] @ rates[-1])
    missing = path.model_states[-1, -1] - form.model_states(end)[:count]
    past[0, :count], end[:count] = past[0, :count] + missing, end[:count] + missing
    entries = {one.name: getattr(model, one.name) for one in fields(Model)}
    entries |= {"initial": as_tables(compiled, path.model_states[-1, -1]), "history": compiled.history}
    earlier = Earlier(horizon, past, end, course, path.system.events.jumps)
    return Continued(**entries, earlier=earlier, clock=float(path.mesh[-1]))
