"""Going on from the middle of a course without forgetting it.

The states so far are turned into the rates that would have produced them, and those into the memory's terms. So the
course may come from anywhere: the model itself, another with other parameters or orders, or a noisy path.
"""

from dataclasses import dataclass, field, fields

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import as_tables
from fracocp.dynamics.models import Model
from fracocp.dynamics.rules import Memory, Rule, local_weights


@dataclass(frozen=True, kw_only=True)
class Continued(Model):
    """A model whose t = 0 is the end of a remembered course, which its expressions know as the time `clock`."""

    memory: Memory = field(compare=False)
    past: FloatArray = field(compare=False)
    clock: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.compiled.history, self.compiled.clock = (self.memory, self.past), self.clock


def continued(model: Model, horizon: float, rule: Rule, mesh: FloatArray, states: FloatArray) -> Model:
    """The model from the end of `mesh` on, given its states at the rule's places. `horizon` counts from the start."""
    memory, orders, now = Memory(model.compiled.orders, horizon), model.compiled.orders, float(mesh[-1])
    inverses = np.linalg.inv(local_weights(rule, orders)[1:-1].transpose(2, 0, 1))
    past = memory.start(states[0, 0])
    for width, seen in zip(np.diff(mesh).tolist(), states[:, 1:-1], strict=True):
        rest = (seen - memory.fading(width * np.array(rule.nodes)) @ past) / width**orders
        past = memory.advance(past, rule, width, np.einsum("sjk,ks->js", inverses, rest))
    past[0] += states[-1, -1] - past.sum(axis=0)
    entries = {one.name: getattr(model, one.name) for one in fields(Model)}
    entries["initial"] = as_tables(model.compiled, states[-1, -1])
    return Continued(**entries, memory=memory, past=past, clock=now)
