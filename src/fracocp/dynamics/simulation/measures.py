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

    An integral has an `order`, is multiplied by a `factor`, and may be discounted at a continuous rate. To that a
    kernel adds `instant` times the final value.
    """

    kind: str
    expression: Expression
    order: float = 1.0
    factor: float = 1.0
    discount: float = 0.0
    instant: float = 0.0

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
            found[k] = measures[k].factor * (total + _instant_part(measures[k], path, tolerance))
    return found


def _instant_part(measure: Measure, path: DenseOutput, tolerance: float | None) -> float:
    """Discounted by parts, since what passes at each time is the change of the expression."""
    if not measure.instant:
        return 0.0
    rate, expression = measure.discount, measure.expression
    passed = rate and rate * path.integrals([expression], tolerance and tolerance / 10, 1.0, rate)[0][0]
    return float(measure.instant * (path.final(expression) * np.exp(-rate * path.mesh[-1]) + passed))


def total_measure(model: CompiledModel, expression: Expression) -> Measure:
    """The integral of the model's own order and kernel. Where orders differ, that of the flows in the expression."""
    orders = set(model.orders.tolist())
    if len(orders) > 1 or model.flow_orders:
        flows = {end.flow for end in model.flows}
        used = reached(expression.names, {k: v for k, v in model.definitions.items() if k not in flows})
        own = {
            model.flow_orders.get(end.flow, order)
            for end in model.flows
            if end.flow in used
            for order in model.orders[model.spans[end.compartment]].tolist()
        }
        orders = own or orders
    if len(orders) != 1:
        raise InputError(
            expression.entry,
            "has no one order to count by. Count flows of different orders apart, and name a flow whose ends have the "
            "same order.",
        )
    order = orders.pop()
    instant, gain, integral = model.kernel(order)
    return Measure("integral", expression, integral, gain * model.time_scale ** (1 - order), instant=instant / gain)
