"""The numbers that sum up an expression over the horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.compilation import CompiledModel
from fracocp.dynamics.expressions import Expression, reached
from fracocp.dynamics.stepping import DenseOutput
from fracocp.dynamics.validation import InputError


class Measure(NamedTuple):
    """The "integral", "max", "min" or "final" value of an expression.

    An integral has an `order`, is multiplied by a `factor`, and may be discounted at a continuous rate.
    """

    kind: str
    expression: Expression
    order: float = 1.0
    factor: float = 1.0
    discount: float = 0.0

    def along(self, path: DenseOutput, tolerance: float | None) -> float:
        """Without a tolerance the value is the rule's own; with one, it is followed between the nodes."""
        if self.kind == "integral":
            return measured([self], path, tolerance)[0]
        if self.kind == "final":
            return path.final(self.expression)
        return float(np.max(path.peaks(self.expression)[0] if tolerance else path.values(self.expression)))


def measured(measures: Sequence[Measure], path: DenseOutput, tolerance: float | None) -> list[float]:
    """Integrals of one order are worked out together, since those of several groups share most of the work."""
    found = [0.0 if one.kind == "integral" else one.along(path, tolerance) for one in measures]
    alike: dict[tuple[float, float], list[int]] = {}
    for k, one in enumerate(measures):
        if one.kind == "integral":
            alike.setdefault((one.order, one.discount), []).append(k)
    for kind, rows in alike.items():
        totals = path.integrals([measures[k].expression for k in rows], tolerance and tolerance / 10, *kind)[0]
        for k, total in zip(rows, totals.tolist(), strict=True):
            found[k] = measures[k].factor * total
    return found


def total_measure(model: CompiledModel, expression: Expression) -> Measure:
    """The integral of the model's own order. Where the orders differ, that of the flows in the expression."""
    orders = set(model.orders.tolist())
    if len(orders) > 1:
        used = reached(
            expression.names, {k: v for k, v in model.definitions.items() if all(end.flow != k for end in model.flows)}
        )
        orders = {
            order
            for end in model.flows
            if end.flow in used
            for order in model.orders[model.spans[end.compartment]].tolist()
        }
    if len(orders) != 1:
        raise InputError(expression.entry, "has no one order to count by. Name a flow whose ends have the same order.")
    order = orders.pop()
    return Measure("integral", expression, order, model.time_scale ** (1 - order))
