"""The analysis of one model. Each part is worked out when it is first asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.models import Model
from fracocp.dynamics.simulation import Trajectory, likely_typos
from fracocp.dynamics.validation import InputError, Range, checked_range, checks_arguments, one_of, positive, whole

from .diagrams import Bifurcation, StabilityMap, bifurcation, stability_map
from .equilibria import Equilibrium, described
from .global_stability import Convergence, Lyapunov, convergence, lyapunov, on_level
from .reproduction_number import FORCED, ReproductionNumber
from .root_finding import Root
from .vector_field import VectorField, with_constant_controls
from .well_posedness import Checks, model_checks


class Analysis:
    """R0, equilibria and stability of `model`, whose controls have become parameters. Made by `analyse`."""

    def __init__(self, model: Model, unlisted: frozenset[str] = frozenset()) -> None:
        self.model, self._number, self._unlisted = model, ReproductionNumber(model), unlisted
        self._steady, self._rhs = self._number.steady, self._number.rhs

    def __repr__(self) -> str:
        return f"<Analysis: R0 = {self.r0}, {len(self.equilibria)} equilibria>"

    @property
    def r0(self) -> float | None:
        """At the disease-free equilibrium nearest the initial state. If it is None, `message` says why."""
        return self._number.r0

    @property
    def message(self) -> str:
        """Why there is no R0, or else empty."""
        return self._number.message

    def _doubts_about_the_base(self) -> Iterator[str]:
        if self._steady.disease_free is None:
            return
        rhs, state = self._rhs, self._steady.disease_free.state
        jacobian, healthy = np.nan_to_num(rhs.jacobian(state), posinf=0, neginf=0), ~rhs.infected
        rounding = 1e-9 * np.abs(np.diag(jacobian)).max()
        for target, source in np.argwhere((jacobian > rounding) & rhs.infected[:, None] & healthy):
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

        formulas = Formulas.of(self.model)
        return (
            {name: as_text(formulas(part)) for name, part in self._number.split.inflows.items()}
            if self._number.split
            else {}
        )

    @cached_property
    def _nudged(self) -> FloatArray:
        """Each parameter in turn, a little larger and then a little smaller."""
        steps = 1e-5 * np.eye(len(self._rhs.values))
        return self._rhs.values * np.vstack([1 + steps, 1 - steps])

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """For each parameter, the relative change in R0 for a relative change in it."""
        if not self.r0:
            return {}
        above, below = np.split(self._number.at(self._nudged), 2)
        slopes = np.where(
            np.isnan(above), 2 * (self.r0 - below), np.where(np.isnan(below), 2 * (above - self.r0), above - below)
        )
        found = dict(zip(self._rhs.parameters, (np.round(slopes / 2e-5 / self.r0, 9) + 0.0).tolist(), strict=True))
        return {name: found[name] for name in self.model.parameters if name not in self._unlisted}

    @cached_property
    def _formula(self) -> Any:
        if not self.r0 or self._steady.disease_free is None or self._number.split is None:
            return None
        from .symbolic_r0 import r0_formula

        state = self._steady.disease_free.state
        laws = self._steady.finder.laws[: 0 if len(self._steady.disease_free.directions) else None]
        rows = np.where(self._rhs.values == 0, 1e-5, 0) * np.vstack([np.eye(len(self._rhs.values))] * 2) + self._nudged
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
        return described(
            rhs,
            self._steady.finder.laws,
            root,
            r0,
            root.state if self._steady.reference is None else self._steady.reference,
        )

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The non-negative equilibria that a search from many starts finds, with conserved totals as at the start."""
        return tuple(map(self._described, self._steady.roots))

    def linearise(self, states: Mapping[str, float]) -> Equilibrium:
        """What linearisation says at any point, such as an equilibrium with a negative state."""
        return self._described(Root(self._rhs.vector(states), np.zeros((0, 0))))

    def effective_number(self, trajectory: Trajectory) -> Curve:
        """The reproduction number over time, with the trajectory's states and controls."""
        return self._number.effective_number(trajectory)

    def _box(self, region: Mapping[str, Range] | None) -> tuple[FloatArray, FloatArray]:
        """By default from zero to each state's largest value at the start or at an equilibrium."""
        rhs = self._rhs
        upper = np.abs([rhs.start, *(root.state for root in self._steady.roots)]).max(axis=0)
        for law in self._steady.finder.laws[(self._steady.finder.laws >= 0).all(axis=1)]:
            upper = np.where(law > 0, law @ rhs.start / law.clip(1e-300), upper)
        lower, upper = np.zeros(len(upper)), np.where(upper > 0, upper, upper.max() or 1.0)
        for name, ends in (region or {}).items():
            k = rhs.states.index(one_of("analysis.region", name, rhs.states, "a state on which the rates depend"))
            lower[k], upper[k] = checked_range(f"analysis.region.{name}", ends)
        return lower, upper

    def _samples(
        self, entry: str, count: int, region: Mapping[str, Range] | None, seed: int
    ) -> tuple[Equilibrium, FloatArray]:
        if self._steady.reference is None:
            raise InputError(entry, f"needs an equilibrium, and there is none. {self.message}")
        points = np.random.default_rng(seed).uniform(*self._box(region), (count, len(self._rhs.states)))
        target = next(
            one
            for one, root in zip(self.equilibria, self._steady.roots, strict=True)
            if root.state is self._steady.reference
        )
        return target, on_level(points, self._steady.finder.laws, self._steady.reference)

    def convergence(self, starts: int = 12, *, region: Mapping[str, Range] | None = None, seed: int = 0) -> Convergence:
        """Evidence on global stability: simulations from random starts in a region, which maps states to ranges."""
        target, points = self._samples("analysis.starts", whole("analysis.starts", starts, 1, 10_000), region, seed)
        return convergence(self._rhs, target, points, np.abs(self._box(region)).max(axis=0))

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
        return self._rhs

    def bifurcation(self, parameter: str, lower: float, upper: float, *, points: int = 101) -> Bifurcation:
        """The equilibria over a range of one parameter, or of "order", with the thresholds located."""
        return bifurcation(self._unforced("analysis.bifurcation"), parameter, (lower, upper), points)

    def stability_map(self, ranges: Mapping[str, Range], *, points: int = 31) -> StabilityMap:
        """Which equilibria are stable, and R0, over the ranges of two parameters."""

        def r0(states: list[FloatArray], values: FloatArray) -> float | None:
            if self._steady.disease_free and len(self._steady.disease_free.directions):
                return float(self._number.at(values[None])[0])
            state = self._steady.nearest_disease_free(states)
            return self._number.split.number(state, values) if self._number.split and state is not None else None

        return stability_map(self._unforced("analysis.map"), ranges, points, r0)


@checks_arguments
def analyse(model: Model, controls: Mapping[str, float] | None = None) -> Analysis:
    """Analyse a model with its controls at zero, or at the given constants."""
    idle = frozenset(name for name in model.controls if not (controls or {}).get(name))
    return Analysis(with_constant_controls(model, controls or {}), idle)
