"""The basic and the effective reproduction number of a model, and the parameter that gives a wanted R0."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Scope
from fracocp.dynamics.validation import InputError

from .next_generation import MOST_DENSE, NextGeneration, next_generation_splits, valid_split
from .periodic import Monodromy, period_of
from .steady_states import SteadyStates
from .vector_field import VectorField

FORCED = "The equations depend on time, so there are no equilibria to analyse. Hold the forcing at its mean."
_OVER_TIME = (
    "The equations depend on time, so there is no single R0 and there are no equilibria. R0 over time is what R0 would "
    "be if the rates stayed as they are at that time; its mean is no threshold."
)


class ReproductionNumber:
    """R0 of a model under constant controls. `at` gives it for other values of the parameters in `rhs`."""

    def __init__(self, model: CompiledModel, controls: Mapping[str, float] | None = None) -> None:
        self.model, self.rhs = model, VectorField(model, controls)
        self.steady = SteadyStates(self.rhs)

    @cached_property
    def split(self) -> NextGeneration | None:
        rhs, base = self.rhs, self.steady.disease_free if self.rhs.infected.any() else None
        state = base.state if base else rhs.start * ~rhs.infected
        if not rhs.forced:
            return valid_split(rhs, state)
        splits = next_generation_splits(rhs) if rhs.infected.any() else iter(())
        return valid_split(rhs, state) or next((one for one in splits if one.number(state, rhs.values) == 0), None)

    @cached_property
    def period(self) -> float | None:
        """That of the forcing, if R0 is the periodic one."""
        usable = self.rhs.forced and self.model.orders.min() == 1 and 0 < self.rhs.infected.sum() <= MOST_DENSE
        return period_of(self.model) if usable and not self.model.other_memory else None

    @cached_property
    def _monodromy(self) -> Monodromy:
        assert self.split is not None and self.period is not None and self.steady.disease_free is not None
        return Monodromy(self.split, self.period, self.steady.disease_free.state)

    @cached_property
    def nominal(self) -> float | None:
        """R0 or, under forcing that leaves no single one, R0 at t = 0."""
        if not (self.split and (base := self.steady.disease_free)):
            return None
        return (self._monodromy if self.period else self.split).number(base.state, self.rhs.values)

    @property
    def r0(self) -> float | None:
        if (self.rhs.forced and not self.period) or self.nominal is None:
            return None
        return float(f"{self.nominal:.7g}") if self.split and self.split.in_the_limit else self.nominal

    @property
    def message(self) -> str:
        if not self.model.infected:
            advice = 'R0 needs the infected states. List them under [model], as in infected = ["E", "I"].'
            return FORCED * self.rhs.forced or advice
        if self.steady.disease_free is None:
            return FORCED * self.rhs.forced or "There is no disease-free equilibrium, and so no R0."
        if self.nominal is None and (reason := self._why_no_limit()):
            return reason
        if self.nominal is None and self._barren():
            return (
                "Nobody can be infected at the disease-free equilibrium nearest the initial state, so it has no R0. "
                "Start nearer the one that you mean."
            )
        if self.nominal is None:
            found = "The given new infections make" if self.model.new_infections else "The nonlinear inflows make"
            return (
                f"{found} no valid next-generation split (F non-negative, V an M-matrix). "
                "Give them in [model.new_infections]."
            )
        if self.period:
            return (
                f"The rates repeat every {self.period:g}, so this is the periodic R0: "
                "an infection dies out over the periods if it is below 1."
            )
        return _OVER_TIME * self.rhs.forced

    def _why_no_limit(self) -> str:
        base = self.steady.disease_free
        if not self.model.flow_orders or base is None:
            return ""
        radii = (split.radius(base.state, self.rhs.values) for split in next_generation_splits(self.rhs))
        flows = " and ".join(f'"{name}"' for name in self.model.flow_orders)
        if (radius := next(filter(None, radii), None)) is None:
            return ""
        if radius > 1:
            return (
                f"With the order of {flows}, the time spent ill has so heavy a tail that its mean is infinite. "
                "So R0 has no finite value: any transmission at all lets the infection spread."
            )
        return f"With the order of {flows}, transmission fades with time beside recovery, so no R0 is a threshold."

    def _barren(self) -> bool:
        """Whether there are new infections at the start, but none near the base equilibrium."""
        rhs, state = self.rhs, self.steady.disease_free.state if self.steady.disease_free else self.rhs.start
        return any(
            split.number(state, rhs.values) == 0 and split.number(rhs.start * ~rhs.infected, rhs.values)
            for split in next_generation_splits(rhs)
        )

    def momentary(self, rows: FloatArray) -> FloatArray:
        """For each row of parameter values, R0 as if the rates stayed as they are; or NaN."""
        if self.split is None or self.steady.disease_free is None:
            return np.full(len(rows), np.nan)
        return np.array(
            [self.split.number(*pair) for pair in zip(self.steady.moved(rows), rows, strict=True)], dtype=float
        )

    def at(self, rows: FloatArray) -> FloatArray:
        """`nominal` for each row of parameter values, or NaN."""
        if not self.period or self.nominal is None:
            return self.momentary(rows)
        pairs = zip(self.steady.moved(rows), rows, strict=True)
        return np.array([self._monodromy.number(*pair, self.nominal) for pair in pairs], dtype=float)


@lru_cache(maxsize=4)
def split_along_a_run(model: CompiledModel) -> NextGeneration | None:
    """The split that is valid at the initial state without its infected, which needs no search for equilibria."""
    rhs = VectorField(model)
    return valid_split(rhs, rhs.start * ~rhs.infected) or ReproductionNumber(model).split


def effective_number(model: CompiledModel, scope: Scope) -> FloatArray:
    """At the times, states and controls of a scope of numbers."""
    if (split := split_along_a_run(model)) is None:
        raise InputError("The effective number", f"is not defined. {ReproductionNumber(model).message}")
    rhs, shape = split.rhs, scope.states.shape[:-1]
    values = np.tile(rhs.values, (*shape, 1))
    for name in rhs.parameters[len(rhs.adjustable) - len(model.controls) : -1]:
        values[..., rhs.columns[name]] = scope[name]
    states = scope.states.reshape(-1, len(model.states))
    return split.effective(states, values.reshape(len(states), -1)).reshape(shape)


def calibrated(model_at: Callable[[float], CompiledModel], name: str, r0: float) -> float:
    """The least positive value of the parameter `name` that gives a model this R0."""
    entry = f"model.parameters.{name}"
    numbers = (ReproductionNumber(model_at(guess)) for guess in (0.5, 1e-3, 10.0))
    first = next(numbers)
    number = next((one for one in itertools.chain([first], numbers) if one.nominal), None)
    if number is None or not number.nominal:
        raise InputError(entry, f"is to be set from R0. {first.message or 'But R0 is 0 whatever its value.'}")
    column, values = number.rhs.columns[name], number.rhs.values

    def excess(log: float) -> float:
        with np.errstate(all="ignore"):
            return float(number.at(np.where(np.arange(len(values)) == column, math.exp(log), values)[None])[0]) - r0

    if abs(excess(math.log(guess := values[column] * r0 / number.nominal))) < 1e-10 * r0:
        return float(guess)
    logs = np.log(10) * np.arange(-12, 9.1, 0.5)
    found = np.array([excess(log) for log in logs])
    for k in np.flatnonzero(found[:-1] * found[1:] <= 0)[:1]:
        return math.exp(optimize.brentq(excess, logs[k], logs[k + 1], xtol=1e-14))
    low, high = np.nanmin([*found + r0, number.nominal]), np.nanmax([*found + r0, number.nominal])
    reach = (
        f"R0 is {low:.4g} whatever it is"
        if high - low < 1e-9 * high
        else f"its values give from {low:.4g} to {high:.4g}"
    )
    raise InputError(
        entry, f"cannot make R0 {r0:g}: {reach}. Set the rate of transmission from R0, or ask for another R0."
    )
