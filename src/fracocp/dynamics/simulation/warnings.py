"""Signs that a model does not say what its author means, though it was solved correctly."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from fracocp.dynamics.compilation import doubts_about_contacts
from fracocp.dynamics.dates import dates_in
from fracocp.dynamics.expressions import Chain, Expression, calls_in, names_in, terms_of
from fracocp.dynamics.models import Model, transfers_of
from fracocp.dynamics.stepping import DenseOutput

from .jumps import jump_warnings

ORDER_NAMES = ("alpha", "α")
"""What papers call the order."""
_MOST_NAMED = 3
_UNCONSERVED = "{} feeds {} but their orders differ, so the population is not conserved."


def _bare_products(model: Model, expressions: Sequence[Expression]) -> list[str]:
    """gamma(1 - v) is the function, even beside a rate called gamma. Of the order, that is surely meant."""
    known = set(model.compiled.orders.tolist())
    orders = {
        "order",
        *(name for name, value in model.parameters.items() if isinstance(value, float) and value in known),
    }
    return [
        f'{entry} calls the function {call.function}(...). For a product with your "{call.function}", write '
        f'"{call.function}*(...)"; otherwise rename that.'
        for entry, call in calls_in(expressions, model.compiled.definitions)
        if call.function in model.compiled.names
        and len(call.arguments) == 1
        and not (orders & set(names_in(call)) and not model.compiled.varying(Expression(call, entry)))
    ]


def _dates(model: Model) -> list[str]:
    """Without a calendar, a date in an expression is two subtractions."""
    texts = [
        *model.equations.values(),
        *model.definitions.values(),
        *(flow.rate or flow.amount for flow in model.flows.values() if isinstance(flow.rate, str | None)),
    ]
    dates = [] if model.start else [date for text in texts if isinstance(text, str) for date in dates_in(text)]
    return [f"{date} is read as two subtractions. If it is a date, add start = ... under [time]." for date in dates[:1]]


def likely_typos(model: Model, others: Sequence[Expression] = ()) -> list[str]:
    """What is valid as written in the model and in `others`, but likely not what was meant."""
    expressions = [*model.compiled.expressions, *others]
    used = {name for part in expressions for name in part.names}
    idle = [name for name in ORDER_NAMES if name not in used and 0 < np.min(model.compiled.constants.get(name, 0)) < 1]
    found = [
        f'The order is 1, and no equation uses "{name}". If that is the order, write order = ... under [model].'
        for name in idle
        if model.compiled.orders.min() == 1 and all(flow.order is None for flow in model.flows.values())
    ]
    return [
        *dict.fromkeys(_bare_products(model, expressions)),
        *found,
        *_dates(model),
        *doubts_about_contacts(model.compiled),
    ]


def _negative_states(path: DenseOutput, error: float) -> list[str]:
    model, found, noises = path.system.model, [], max(10 * error, 1e-9) * path.model_sizes
    below_zero = np.flatnonzero(path.model_states.min(axis=(0, 1)) < -noises).tolist()
    for column in below_zero[: _MOST_NAMED if model.strata else None]:
        name, values = model.states[column], path.model_states[:, :, column].ravel()
        noise = noises[column]
        if not (model.infected or (values[0] > 0 and model.compiled.start.min() >= 0)):
            continue
        below = int(np.argmax(values < -noise))
        above = np.flatnonzero(values[:below] > noise)
        times, time = path.times.ravel(), 0.0
        if len(above):
            time = optimize.brentq(lambda t, k=column: path.states_at(t)[k], times[above[-1]], times[below])
        fix = (
            "correct its initial value"
            if model.compiled.start[column] < 0
            else "make its outflows vanish as it empties"
        )
        found.append(f"{name} is negative from t = {time:.5g}. If it counts people, {fix}.")
    more = len(below_zero) - len(found)
    return found + [f"So are {more:,} further groups."] * bool(found and more and model.strata)


def _unconserved(model: Model) -> list[str]:
    """Only of people: in a model of flows or of an infection, or between compartments that nobody enters or leaves."""
    compiled = model.compiled
    if np.ptp(compiled.orders) == 0:
        return []

    def orders(key: str) -> list[float]:
        groups = compiled.groups("model.flows", key, compiled.compartments, "a state")
        return [float(compiled.orders[compiled.positions[group]]) for group in groups]

    def differ(a: list[float], b: list[float]) -> bool:
        return a != b if len(a) == len(b) else set(a) != set(b)

    found = [one for one in transfers_of(model) if not one.flow or model.flows[one.flow].order is None]
    inner = [(one.source, one.target) for one in found if one.source and one.target]
    linked = {end for ends in inner for end in ends}
    closed = not any((one.source or one.target) in linked for one in found if not (one.source and one.target))
    mixed = [ends for ends in inner if differ(*map(orders, ends))] if closed or model.infected or model.flows else []
    return [_UNCONSERVED.format(*ends) for ends in mixed[:1]]


def warnings_about(path: DenseOutput, error: float) -> tuple[str, ...]:
    system = path.system
    typos = likely_typos(system.model, system.written)
    return (*typos, *_negative_states(path, error), *_unconserved(system.model), *jump_warnings(path, error))


def is_fractional_flow(model: Model, expression: Expression) -> bool:
    """Whether the expression is a term in the equation of a state with an order below 1."""
    own = terms_of(expression.tree, model.compiled.definitions, False)
    if len(own) > 1 or not isinstance(own[0][1], Chain):
        return False
    spans = model.compiled.spans.values()
    rates = (
        rate for rate, span in zip(model.compiled.rates, spans, strict=True) if model.compiled.orders[span].min() < 1
    )
    return any(
        term == own[0][1] for rate in rates for _, term in terms_of(rate.tree, model.compiled.definitions, False)
    )
