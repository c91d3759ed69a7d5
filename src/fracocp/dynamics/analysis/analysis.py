"""The analysis of one model. Each part is worked out when it is first asked for."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import Curve, FloatArray, finite_or_zero
from fracocp.dynamics.compilation import check_values
from fracocp.dynamics.dates import as_times
from fracocp.dynamics.expressions import Expression, outline
from fracocp.dynamics.models import Model, by_group
from fracocp.dynamics.reproduction import FORCED, ReproductionNumber, Root, VectorField, effective_number
from fracocp.dynamics.simulation import SimulationError, Trajectory, likely_typos
from fracocp.dynamics.validation import InputError, Range, checked_range, checks_arguments, finite, positive, whole

from .diagrams import Bifurcation, StabilityMap, bifurcation, stability_map
from .equilibria import Equilibrium, described, reference_state
from .global_stability import Convergence, Lyapunov, convergence, lyapunov, on_level
from .well_posedness import Checks, model_checks


class Analysis:
    """R0, equilibria and stability of `model`, whose controls have become parameters. Made by `analyse`."""

    def __init__(self, model: Model, controls: Mapping[str, float]) -> None:
        self._written, self._number = model, ReproductionNumber(model.compiled, controls)
        self._steady, self._rhs = self._number.steady, self._number.rhs
        self._unlisted = {name for name in model.compiled.controls if not controls.get(name)}
        self.model = with_constant_controls(model, controls)

    @cached_property
    def _reference(self) -> FloatArray | None:
        return reference_state(self._steady)

    def __repr__(self) -> str:
        return f"<Analysis: R0 = {self.r0}, {len(self.equilibria)} equilibria>"

    @property
    def r0(self) -> float | None:
        """At the disease-free equilibrium nearest the initial state. If it is None, `message` says why."""
        return self._number.r0

    @property
    def message(self) -> str:
        """Why there is no R0, or what R0 means if the rates are periodic; else empty."""
        return self._number.message

    def _doubts_about_the_base(self) -> Iterator[str]:
        if self._steady.disease_free is None or self._rhs.forced or not self._steady.complete:
            return
        if self._rhs.model.flow_orders:  # its long-run rates mix the states' own
            return
        rhs, state = self._rhs, self._steady.disease_free.state
        jacobian, healthy = finite_or_zero(rhs.jacobian(state)), ~rhs.infected
        rounding = 1e-9 * np.abs(np.diag(jacobian)).max()
        for target, source in np.argwhere((jacobian > rounding) & rhs.infected[:, None] & healthy)[:12]:
            name = rhs.states[source]
            yield f"{name} feeds {rhs.states[target]} where nobody is infected. List it in model.infected too."
        grows = np.linalg.eigvals(jacobian[np.ix_(healthy, healthy)]).real.max(initial=0) > rounding
        if (grows or not state.any()) and sum(one.disease_free for one in self.equilibria) > 1:
            kind = "unstable even without the disease" if state.any() else "the empty one"
            yield (
                f"R0 belongs to the disease-free equilibrium nearest the initial state, which is {kind}. "
                "Start nearer the one that you mean."
            )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt that R0 is the number that was meant."""
        moved = self._number.split.transfers() if self._number.split and not self.model.new_infections else []
        found = [
            f"A transfer between infected states was taken as new infection of {name}. Give [model.new_infections]."
            for name in moved
        ]
        return (*likely_typos(self.model), *found, *self._doubts_about_the_base())

    @cached_property
    def new_infections(self) -> dict[str, str]:
        """The terms that were taken as new infections, by infected state."""
        from fracocp.dynamics.formulas import Formulas, as_text

        inflows, model = self._number.split.inflows if self._number.split else {}, self._written.compiled
        if model.strata.labels:
            return {name: outline(inflows[name].tree) for name in self.model.infected if name in inflows}
        return {name: as_text(Formulas.of(model)(inflows[name])) for name in self.model.infected if name in inflows}

    @property
    def _listed(self) -> list[str]:
        return [name for name in self._rhs.adjustable if name not in self._unlisted]

    @cached_property
    def _nudged(self) -> FloatArray:
        """Each parameter in turn, a little larger and then a little smaller."""
        steps = 1e-5 * np.eye(len(self._rhs.values))[[self._rhs.columns[name] for name in self._listed]]
        return self._rhs.values * np.vstack([1 + steps, 1 - steps])

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """For each parameter, the relative change in R0 for a relative change in it, or in the whole of its table."""
        if not self.r0 or not self._listed:
            return {}
        above, below = np.split(self._number.at(self._nudged), 2)
        slopes = np.where(
            np.isnan(above), 2 * (self.r0 - below), np.where(np.isnan(below), 2 * (above - self.r0), above - below)
        )
        return dict(zip(self._listed, (np.round(slopes / 2e-5 / self.r0, 9) + 0.0).tolist(), strict=True))

    @cached_property
    def _formula(self) -> Any:
        if not self.r0 or self._steady.disease_free is None or self._number.split is None:
            return None
        if self._rhs.forced or self.model.strata or self._number.split.in_the_limit:
            return None
        from .symbolic_r0 import r0_formula

        state = self._steady.disease_free.state
        laws = self._steady.finder.laws[: 0 if len(self._steady.disease_free.directions) else None]
        rows = np.where(self._rhs.values == 0, 1e-5, 0) * np.eye(len(self._rhs.values)) + self._rhs.values * (
            1 + 1e-5 * np.eye(len(self._rhs.values))
        )
        rows = np.vstack([rows, self._nudged])
        steady = ~(np.abs(self._steady.moved(rows) - state) > 1e-12 * np.maximum(state, 1e-6 * state.max())).any(axis=0)
        found = r0_formula(self._number.split, np.where(np.abs(state - 1) < 1e-12, 1, state), steady, laws, self.r0)
        return found and found.subs({x: 0 for x in found.free_symbols if x.name in self._unlisted})

    @property
    def r0_text(self) -> str | None:
        """R0 as a formula, if it has a short one. S_star is the disease-free value of S."""
        from fracocp.dynamics.formulas import as_text

        return None if self._formula is None else as_text(self._formula)

    @property
    def r0_latex(self) -> str | None:
        """The same formula in LaTeX."""
        from fracocp.dynamics.formulas import as_latex

        return None if self._formula is None else as_latex(self._formula)

    def _described(self, root: Root) -> Equilibrium:
        rhs, split = self._rhs, self._number.split
        r0 = split.number(root.state, rhs.values) if split and not root.state[rhs.infected].any() else None
        if not self._steady.complete:
            stable, reason = (
                (False, "R0 is above 1.") if r0 and r0 > 1 else (None, "The model is too large to linearise.")
            )
            return Equilibrium(rhs.named(root.state), not root.state[rhs.infected].any(), stable, None, reason, r0)
        return described(
            rhs,
            self._steady.finder.laws,
            root,
            r0,
            root.state if self._reference is None else self._reference,
        )

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The non-negative equilibria that a search from many starts finds, with conserved totals as at the start.

        With strata and over 20 states: the disease-free one, and up to 600 states the one that the start relaxes to.
        """
        return () if self._rhs.forced else tuple(map(self._described, self._steady.roots))

    def linearise(self, states: Mapping[str, float]) -> Equilibrium:
        """What linearisation says at any point, such as an equilibrium with a negative state."""
        return self._described(Root(self._rhs.vector(states), np.zeros((0, 0))))

    def effective_number(self, trajectory: Trajectory) -> Curve:
        """The reproduction number over time, with the trajectory's states and controls."""
        if self._number.split is None:
            raise InputError("The effective number", f"is not defined. {self.message}")
        if (path := trajectory.dense) is None:
            raise SimulationError(trajectory)
        model = trajectory.model.compiled
        return lambda time: effective_number(model, path.scope_at(as_times("The time", time, model.calendar)))[()]

    def r0_over_time(self, times: ArrayLike) -> FloatArray:
        """What R0 would be if the rates stayed as they are at each of the times."""
        return self._number.momentary(self._rhs.values_at(np.atleast_1d(as_times("times", times, self.model.start))))

    @property
    def varies_in_time(self) -> bool:
        """Whether the rates change with time, so that `r0_over_time` says more than one number can."""
        return self._rhs.forced and self._number.split is not None

    @property
    def period(self) -> float | None:
        """The period of the rates, if `r0` is the periodic R0."""
        return self._number.period

    def _box(self, region: Mapping[str, Range] | None) -> tuple[FloatArray, FloatArray]:
        """By default from zero to each state's largest value at the start or at an equilibrium."""
        rhs = self._rhs
        upper = np.abs([rhs.start, *(root.state for root in ([] if rhs.forced else self._steady.roots))]).max(axis=0)
        for law in self._steady.finder.laws[(self._steady.finder.laws >= 0).all(axis=1)]:
            upper = np.where(law > 0, law @ rhs.start / law.clip(1e-300), upper)
        lower, upper = np.zeros(len(upper)), np.where(upper > 0, upper, upper.max() or 1.0)
        for name, ends in (region or {}).items():
            used = [one for one in rhs.model.compartments if rhs.model.members[one][0] in rhs.states]
            k = np.isin(
                rhs.states, rhs.model.groups("analysis.region", name, used, "a state on which the rates depend")
            )
            lower[k], upper[k] = checked_range(f"analysis.region.{name}", ends)
        return lower, upper

    def _samples(
        self, entry: str, count: int, region: Mapping[str, Range] | None, seed: int
    ) -> tuple[Equilibrium, FloatArray]:
        if other := self._rhs.model.other_memory:
            raise InputError(
                entry, f"rests on theorems for Caputo equations, which do not hold with {other}. Remove it."
            )
        if self._reference is None:
            raise InputError(entry, f"needs an equilibrium, and there is none. {self.message}")
        points = np.random.default_rng(seed).uniform(*self._box(region), (count, len(self._rhs.states)))
        target = next(
            one for one, root in zip(self.equilibria, self._steady.roots, strict=True) if root.state is self._reference
        )
        return target, on_level(points, self._steady.finder.laws, self._reference)

    def convergence(self, starts: int = 12, *, region: Mapping[str, Range] | None = None, seed: int = 0) -> Convergence:
        """Evidence on global stability: simulations from random starts in a region, which maps states to ranges."""
        target, points = self._samples("analysis.starts", whole("analysis.starts", starts, 1, 10_000), region, seed)
        return convergence(self.model, self._rhs, target, points, np.abs(self._box(region)).max(axis=0))

    def lyapunov(self, function: str, *, region: Mapping[str, Range] | None = None, seed: int = 0) -> Lyapunov:
        """Check a Lyapunov function on samples. It may use S_star, ... for the stable equilibrium."""
        count = min(5000, 5_000_000 // len(self._rhs.states) ** 2)
        return lyapunov(self._rhs, function, *self._samples("analysis.lyapunov", count, region, seed))

    def checks(self, horizon: float, *, region: Mapping[str, Range] | None = None) -> Checks:
        """Whether states stay non-negative and bounded, a Lipschitz constant, and the Ulam-Hyers bound."""
        return model_checks(self._rhs, *self._box(region), positive("time.horizon", horizon))

    def _unforced(self, entry: str) -> VectorField:
        if self._rhs.forced:
            raise InputError(entry, f"cannot be drawn. {FORCED}")
        if self._rhs.large and len(self._rhs.states) > 100:
            raise InputError(
                entry, f"is for up to 100 states, and the model has {len(self._rhs.states):,}. Use a study."
            )
        return self._rhs

    def bifurcation(self, parameter: str, lower: float, upper: float, *, points: int = 101) -> Bifurcation:
        """The equilibria over a range of one parameter, or of "order", with the thresholds located."""
        return bifurcation(self._unforced("analysis.bifurcation"), parameter, (lower, upper), points)

    def stability_map(self, ranges: Mapping[str, Range], *, points: int = 31) -> StabilityMap:
        """Which equilibria are stable, and R0, over the ranges of two parameters."""

        def r0(states: list[FloatArray], values: FloatArray) -> float | None:
            if self._steady.disease_free and (self._rhs.large or len(self._steady.disease_free.directions)):
                return float(self._number.at(values[None])[0])
            state = self._steady.nearest_disease_free(states)
            return self._number.split.number(state, values) if self._number.split and state is not None else None

        return stability_map(self._unforced("analysis.map"), ranges, points, r0)


def constant_controls(model: Model, given: Mapping[str, Any]) -> dict[str, float]:
    """Each given group's value, which must be within its bounds."""
    compiled, found = model.compiled, {}
    for name, law in by_group(model, given, "controls").items():
        entry, control = f"controls.{name}", compiled.controls[name]
        found[name] = compiled.constant(law) if isinstance(law, Expression) else finite(entry, law)
        if not math.isclose(found[name], min(max(found[name], control.lower), control.upper)):
            check_values(entry, np.array([found[name]]), control)
    return found


def with_constant_controls(model: Model, values: Mapping[str, float]) -> Model:
    """The controls become parameters, zero unless given."""
    compiled = model.compiled
    tables = {
        k: compiled.table_of(k, [values.get(group, 0.0) for group in compiled.members[k]]) for k in compiled.inputs
    }
    return model.replace(parameters=tables) if tables else model


@checks_arguments
def analyse(model: Model, controls: Mapping[str, float] | None = None) -> Analysis:
    """Analyse a model with its controls at zero, or at the given constants."""
    return Analysis(model, constant_controls(model, controls or {}))
