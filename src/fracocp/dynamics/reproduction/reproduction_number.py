"""The basic and the effective reproduction number of a model."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.models import Model
from fracocp.dynamics.simulation import SimulationError, Trajectory
from fracocp.dynamics.validation import InputError

from .next_generation import NextGeneration, next_generation_splits
from .steady_states import SteadyStates

FORCED = "The equations depend on time, so there are no equilibria to analyse. Hold the forcing at its mean."


class ReproductionNumber:
    """R0 of a model without controls. `at` gives it for other values of the parameters in `rhs`."""

    def __init__(self, model: Model) -> None:
        self.model, self.steady = model, SteadyStates(model)
        self.rhs = self.steady.rhs

    @cached_property
    def split(self) -> NextGeneration | None:
        rhs = self.rhs
        if not rhs.infected.any():
            return None
        state = self.steady.disease_free.state if self.steady.disease_free else rhs.start * ~rhs.infected
        numbers = ((split, split.number(state, rhs.values)) for split in next_generation_splits(rhs))
        return next((split for split, r0 in numbers if r0 or (r0 == 0 and self.model.new_infections)), None)

    @cached_property
    def r0(self) -> float | None:
        """At the disease-free equilibrium nearest the initial state. If it is None, `message` says why."""
        return (
            self.split.number(self.steady.disease_free.state, self.rhs.values)
            if self.split and self.steady.disease_free
            else None
        )

    @property
    def message(self) -> str:
        """Why there is no R0, or else empty."""
        if self.rhs.forced:
            return FORCED
        if not self.model.infected:
            return 'R0 needs the infected states. List them under [model], as in infected = ["E", "I"].'
        if self.steady.disease_free is None:
            return "There is no disease-free equilibrium, and so no R0."
        if self.r0 is None and self._barren():
            return (
                "Nobody can be infected at the disease-free equilibrium nearest the initial state, so it has no R0. "
                "Start nearer the one that you mean."
            )
        if self.r0 is None:
            found = "The given new infections make" if self.model.new_infections else "The nonlinear inflows make"
            return (
                f"{found} no valid next-generation split (F non-negative, V an M-matrix). "
                "Give them in [model.new_infections]."
            )
        return ""

    def _barren(self) -> bool:
        """Whether there are new infections at the start, but none near the base equilibrium."""
        rhs, state = self.rhs, self.steady.disease_free.state if self.steady.disease_free else self.rhs.start
        return any(
            split.number(state, rhs.values) == 0 and split.number(rhs.start * ~rhs.infected, rhs.values)
            for split in next_generation_splits(rhs)
        )

    def at(self, rows: FloatArray) -> FloatArray:
        """R0 for each row of parameter values, or NaN."""
        if self.r0 is None or self.split is None:
            return np.full(len(rows), np.nan)
        return np.array(
            [self.split.number(x, row) for x, row in zip(self.steady.moved(rows), rows, strict=True)], dtype=float
        )

    def effective_number(self, trajectory: Trajectory) -> Curve:
        """The reproduction number over time, with the trajectory's states and controls."""
        split, path, rhs = self.split, trajectory.dense, self.rhs
        if split is None:
            raise InputError("The effective number", f"is not defined. {self.message}")
        if path is None:
            raise SimulationError(trajectory)

        def curve(time: ArrayLike) -> Any:
            times = np.array(time, dtype=float).ravel()
            values = np.tile(rhs.values, (len(times), 1))
            for name in trajectory.model.controls:
                values[:, rhs.parameters.index(name)] = trajectory.control(name)(times)
            return split.effective(times, path.states_at(times), values).reshape(np.shape(time))[()]

        return curve
