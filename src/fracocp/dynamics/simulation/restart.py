"""Going on from the middle of a course without forgetting it.

The states so far are turned into the rates that would have produced them, and those into the memory's terms. So the
course may come from anywhere: the model itself, another with other parameters or orders, or a noisy path.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.expressions.parser import Expression, substituted
from fracocp.dynamics.models.model import Model
from fracocp.dynamics.rules.memory import Memory
from fracocp.dynamics.rules.product_integration import Rule
from fracocp.dynamics.stepping.implicit_step import local_weights


@dataclass(frozen=True, kw_only=True)
class Continued(Model):
    """A model whose t = 0 is the end of a remembered course."""

    memory: Memory = field(compare=False)
    past: FloatArray = field(compare=False)

    def _remembered(self, horizon: float) -> tuple[Memory, FloatArray]:
        return self.memory, self.past


def time_shifted(expression: Expression, time: float) -> str:
    """An expression on a clock that starts at `time`."""
    return substituted(expression.tree, {"t": f"(t + {time!r})"})


def continued(model: Model, horizon: float, rule: Rule, mesh: FloatArray, states: FloatArray) -> Model:
    """The model from the end of `mesh` on, given its states at the rule's places. `horizon` counts from the start."""
    memory, orders, now = Memory(model._orders, horizon), model._orders, float(mesh[-1])
    inverses = np.linalg.inv(local_weights(rule, orders)[1:-1].transpose(2, 0, 1))
    past = memory.start(states[0, 0])
    for width, seen in zip(np.diff(mesh).tolist(), states[:, 1:-1], strict=True):
        rest = (seen - memory.fading(width * np.array(rule.nodes)) @ past) / width**orders
        past = memory.advance(past, rule, width, np.einsum("sjk,ks->js", inverses, rest))
    past[0] += states[-1, -1] - past.sum(axis=0)
    entries: dict[str, Any] = {one.name: getattr(model, one.name) for one in fields(Model)} | {
        "equations": {name: time_shifted(rate, now) for name, rate in zip(model.states, model._rates, strict=True)},
        "definitions": {name: time_shifted(part, now) for name, part in model._definitions.items()},
        "initial": dict(zip(model.states, states[-1, -1].tolist(), strict=True)),
    }
    return Continued(**entries, memory=memory, past=past)
