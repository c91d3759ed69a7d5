"""The analysis of one model. Each part is worked out when it is first asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.analysis import diagrams
from fracocp.dynamics.analysis import global_stability as evidence
from fracocp.dynamics.analysis import well_posedness as checks
from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.models.model import Model
from fracocp.dynamics.simulation.trajectory import Curve, SimulationError, Trajectory
from fracocp.dynamics.simulation.warnings import likely_typos
from fracocp.dynamics.validation.arguments import checks_arguments
from fracocp.dynamics.validation.errors import InputError, Range, checked_range, one_of, positive, whole

from .equilibria import Equilibrium, described, local_stability
from .next_generation import NextGeneration, next_generation_splits
from .root_finding import Root, RootFinder
from .vector_field import VectorField, with_constant_controls

_FORCED = "The equations depend on time, so there are no equilibria to analyse. Hold the forcing at its mean."


class Analysis:
    """R0, equilibria and stability of `model`, whose controls have become parameters. Made by `analyse`."""

    def __init__(self, model: Model, unlisted: frozenset[str] = frozenset()) -> None:
        self.model, self._rhs, self._unlisted = model, VectorField(model), unlisted
        self._finder = RootFinder(self._rhs, self._rhs.conserved(self._rhs.values))

    def __repr__(self) -> str:
        return f"<Analysis: R0 = {self.r0}, {len(self.equilibria)} equilibria>"

    @cached_property
    def _roots(self) -> list[Root]:
        rhs = self._rhs
        starts = int(np.clip(3_000_000 // len(rhs.states) ** 3, 48, 1200))
        return (
            [] if rhs.forced else self._finder.described(self._finder.search(rhs.values[None], starts)[0], rhs.values)
        )

    def _healthy(self, states: list[FloatArray]) -> FloatArray | None:
        """Of these, the disease-free one nearest the initial state."""
        free = [state for state in states if self._rhs.infected.any() and not state[self._rhs.infected].any()]
        return min(free, key=lambda state: float(np.linalg.norm(state - self._rhs.start)), default=None)

    @cached_property
    def _base(self) -> Root | None:
        nearest = self._healthy([root.state for root in self._roots])
        return next((root for root in self._roots if root.state is nearest), None)

    @cached_property
    def _split(self) -> NextGeneration | None:
        rhs = self._rhs
        if not rhs.infected.any():
            return None
        state = self._base.state if self._base else rhs.start * ~rhs.infected
        numbers = ((split, split.number(state, rhs.values)) for split in next_generation_splits(rhs))
        return next((split for split, r0 in numbers if r0 or (r0 == 0 and self.model.new_infections)), None)

    @cached_property
    def r0(self) -> float | None:
        """At the disease-free equilibrium nearest the initial state. If it is None, `message` says why."""
        return self._split.number(self._base.state, self._rhs.values) if self._split and self._base else None

    @property
    def message(self) -> str:
        """Why there is no R0, or else empty."""
        if self._rhs.forced:
            return _FORCED
        if not self.model.infected:
            return 'R0 needs the infected states. List them under [model], as in infected = ["E", "I"].'
        if self._base is None:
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
        rhs, state = self._rhs, self._base.state if self._base else self._rhs.start
        return any(
            split.number(state, rhs.values) == 0 and split.number(rhs.start * ~rhs.infected, rhs.values)
            for split in next_generation_splits(rhs)
        )

    def _doubts_about_the_base(self) -> Iterator[str]:
        if self._base is None:
            return
        rhs, state = self._rhs, self._base.state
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
        moved = self._split.transfers() if self._split and not self.model.new_infections else []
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
        return {name: as_text(formulas(part)) for name, part in self._split.inflows.items()} if self._split else {}

    def _moved(self, rows: FloatArray) -> FloatArray:
        """The base equilibrium, followed to other values of the parameters."""
        assert self._base is not None
        base, finder = self._base, self._finder
        found = finder.newton(np.tile(base.state, (len(rows), 1)), rows, fixed=self._rhs.infected)
        if len(base.directions):
            return np.array(
                [
                    finder.nearest_in_family(np.nan_to_num(x), base.directions, row)
                    for x, row in zip(found, rows, strict=True)
                ]
            )
        return found

    def _r0_at(self, rows: FloatArray) -> FloatArray:
        """R0 for each row of parameter values, or NaN."""
        if self.r0 is None or self._split is None:
            return np.full(len(rows), np.nan)
        return np.array(
            [self._split.number(x, row) for x, row in zip(self._moved(rows), rows, strict=True)], dtype=float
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
        above, below = np.split(self._r0_at(self._nudged), 2)
        slopes = np.where(
            np.isnan(above), 2 * (self.r0 - below), np.where(np.isnan(below), 2 * (above - self.r0), above - below)
        )
        found = dict(zip(self._rhs.parameters, (np.round(slopes / 2e-5 / self.r0, 9) + 0.0).tolist(), strict=True))
        return {name: found[name] for name in self.model.parameters if name not in self._unlisted}

    @cached_property
    def _formula(self) -> Any:
        if not self.r0 or self._base is None or self._split is None:
            return None
        from .symbolic_r0 import r0_formula

        state = self._base.state
        laws = self._finder.laws[: 0 if len(self._base.directions) else None]
        rows = np.where(self._rhs.values == 0, 1e-5, 0) * np.vstack([np.eye(len(self._rhs.values))] * 2) + self._nudged
        steady = ~(np.abs(self._moved(rows) - state) > 1e-12 * np.maximum(state, 1e-6 * state.max())).any(axis=0)
        found = r0_formula(self._split, np.where(np.abs(state - 1) < 1e-12, 1, state), steady, laws, self.r0)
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

    @cached_property
    def _centre(self) -> FloatArray | None:
        """The equilibrium that starred names mean: a stable one, else the most infected; the nearest of equals."""
        rhs = self._rhs

        def rank(state: FloatArray) -> tuple[bool, bool, float]:
            stable = local_stability(rhs, self._finder.laws, state, rhs.values).stable
            return (
                not stable,
                not stable and not state[rhs.infected].any(),
                float(np.linalg.norm(state - rhs.start)),
            )

        return min((root.state for root in self._roots), key=rank, default=None)

    def _described(self, root: Root) -> Equilibrium:
        rhs, split = self._rhs, self._split
        r0 = split.number(root.state, rhs.values) if split and not root.state[rhs.infected].any() else None
        return described(rhs, self._finder.laws, root, r0, root.state if self._centre is None else self._centre)

    @cached_property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The non-negative equilibria that a search from many starts finds, with conserved totals as at the start."""
        return tuple(map(self._described, self._roots))

    def linearise(self, states: Mapping[str, float]) -> Equilibrium:
        """What linearisation says at any point, such as an equilibrium with a negative state."""
        return self._described(Root(self._rhs.vector(states), np.zeros((0, 0))))

    def effective_number(self, trajectory: Trajectory) -> Curve:
        """The reproduction number over time, with the trajectory's states and controls."""
        split, path, rhs = self._split, trajectory._path, self._rhs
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

    def _box(self, region: Mapping[str, Range] | None) -> tuple[FloatArray, FloatArray]:
        """By default from zero to each state's largest value at the start or at an equilibrium."""
        rhs = self._rhs
        upper = np.abs([rhs.start, *(root.state for root in self._roots)]).max(axis=0)
        for law in self._finder.laws[(self._finder.laws >= 0).all(axis=1)]:
            upper = np.where(law > 0, law @ rhs.start / law.clip(1e-300), upper)
        lower, upper = np.zeros(len(upper)), np.where(upper > 0, upper, upper.max() or 1.0)
        for name, ends in (region or {}).items():
            k = rhs.states.index(one_of("analysis.region", name, rhs.states, "a state on which the rates depend"))
            lower[k], upper[k] = checked_range(f"analysis.region.{name}", ends)
        return lower, upper

    def _samples(
        self, entry: str, count: int, region: Mapping[str, Range] | None, seed: int
    ) -> tuple[Equilibrium, FloatArray]:
        if self._centre is None:
            raise InputError(entry, f"needs an equilibrium, and there is none. {self.message}")
        points = np.random.default_rng(seed).uniform(*self._box(region), (count, len(self._rhs.states)))
        target = next(one for one, root in zip(self.equilibria, self._roots, strict=True) if root.state is self._centre)
        return target, evidence.on_level(points, self._finder.laws, self._centre)

    def convergence(
        self, starts: int = 12, *, region: Mapping[str, Range] | None = None, seed: int = 0
    ) -> evidence.Convergence:
        """Evidence on global stability: simulations from random starts in a region, which maps states to ranges."""
        target, points = self._samples("analysis.starts", whole("analysis.starts", starts, 1, 10_000), region, seed)
        return evidence.convergence(self._rhs, target, points, np.abs(self._box(region)).max(axis=0))

    def lyapunov(self, function: str, *, region: Mapping[str, Range] | None = None, seed: int = 0) -> evidence.Lyapunov:
        """Check a Lyapunov function on samples. It may use S_star, ... for the stable equilibrium."""
        count = min(5000, 5_000_000 // len(self._rhs.states) ** 2)
        return evidence.lyapunov(self._rhs, function, *self._samples("analysis.lyapunov", count, region, seed))

    def checks(self, horizon: float, *, region: Mapping[str, Range] | None = None) -> checks.Checks:
        """Whether states stay non-negative and bounded, a Lipschitz constant, and the Ulam-Hyers bound."""
        return checks.checks(self._rhs, *self._box(region), positive("time.horizon", horizon))

    def _unforced(self, entry: str) -> VectorField:
        if self._rhs.forced:
            raise InputError(entry, f"cannot be drawn. {_FORCED}")
        return self._rhs

    def bifurcation(self, parameter: str, lower: float, upper: float, *, points: int = 101) -> diagrams.Bifurcation:
        """The equilibria over a range of one parameter, or of "order", with the thresholds located."""
        return diagrams.bifurcation(self._unforced("analysis.bifurcation"), parameter, (lower, upper), points)

    def stability_map(self, ranges: Mapping[str, Range], *, points: int = 31) -> diagrams.StabilityMap:
        """Which equilibria are stable, and R0, over the ranges of two parameters."""

        def r0(states: list[FloatArray], values: FloatArray) -> float | None:
            if self._base and len(self._base.directions):
                return float(self._r0_at(values[None])[0])
            state = self._healthy(states)
            return self._split.number(state, values) if self._split and state is not None else None

        return diagrams.stability_map(self._unforced("analysis.map"), ranges, points, r0)


@checks_arguments
def analyse(model: Model, controls: Mapping[str, float] | None = None) -> Analysis:
    """Analyse a model with its controls at zero, or at the given constants."""
    idle = frozenset(name for name in model.controls if not (controls or {}).get(name))
    return Analysis(with_constant_controls(model, controls or {}), idle)
