"""Vaccination that people choose by imitating one another, beside what a planner would choose."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.analysis import analyse
from fracocp.dynamics.compilation import Control, span
from fracocp.dynamics.expressions import split_key, unparse
from fracocp.dynamics.models import Model
from fracocp.dynamics.validation import InputError, checks_arguments, finite, one_of, positive
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions
from fracocp.policies.evaluation import OPTIMAL, TRUSTED, Evaluation, Outcome, Trial, require_trusted


@dataclass(frozen=True, kw_only=True)
class Game:
    """The share `uptake` who choose to vaccinate sets `control` between its bounds, and changes by imitation:

    D uptake = imitation uptake (1 - uptake) tanh(selection (gain + subsidy) / 2) / 2, the Fermi rule of Dai and Wang
    (2024). `gain` is an expression: the perceived cost of staying unvaccinated less that of vaccination. With
    `max_subsidy`, a planner may pay a `subsidy`, at a running cost of `outlay`.
    """

    control: str
    gain: str
    imitation: float = 1.0
    selection: float = 1.0
    initial_uptake: float = 0.01
    max_subsidy: float | None = None
    outlay: str = "subsidy*uptake"

    def attach(self, model: Model) -> Model:
        """The model with the state `uptake` and, if one is allowed, the control `subsidy`."""
        compiled = model.compiled
        groups = compiled.members[one_of("game.control", self.control, compiled.inputs, "a control")]
        (lower, upper), *others = {span(compiled.controls[group]) for group in groups}
        if others or not math.isfinite(upper - lower):
            advice = "needs both bounds, alike for all groups, which no and full uptake stand for."
            raise InputError(f"model.controls.{self.control}", advice)
        if not 0 < finite("game.initial_uptake", self.initial_uptake) < 1:
            raise InputError("game.initial_uptake", "leaves no one to imitate. Give a share above 0 and below 1.")
        for name in {"uptake", "subsidy"} & model.compiled.names.keys():
            raise InputError("game", f'adds the name "{name}", which the model has already. Rename that.')
        paid = (
            {} if self.max_subsidy is None else {"subsidy": Control(0, positive("game.max_subsidy", self.max_subsidy))}
        )
        bare = model.replace(
            equations={"uptake": 0},
            initial={"uptake": self.initial_uptake},
            order=self._orders(model),
            over={"uptake": model.controls[self.control].over},
        )
        gain = unparse(bare.compiled.written(self.gain, "game.gain").tree) + (" + subsidy" if paid else "")
        bare.compiled.over_groups("uptake", self.gain, "game.gain")
        speed = positive("game.imitation", self.imitation)
        selection = positive("game.selection", self.selection)
        return bare.replace(
            equations={"uptake": f"{speed!r}*uptake*(1 - uptake)*tanh({selection!r}*({gain})/2)/2"},
            definitions={self.control: f"{lower!r} + {upper - lower!r}*uptake"},
            controls=paid,
        )

    @staticmethod
    def _orders(model: Model) -> Any:
        return {"uptake": max(model.order.values())} if isinstance(model.order, Mapping) else model.order


@dataclass(frozen=True)
class GameResult:
    """`gap` is the voluntary objective less the planner's. The `subsidised` objective includes the outlay."""

    voluntary: Evaluation
    planner: Evaluation
    subsidised: Evaluation | None
    gap: float
    warnings: tuple[str, ...]


def _oscillation(model: Model, voluntary: Evaluation) -> tuple[str, ...]:
    order = float(model.compiled.orders.min())
    for one in analyse(model).equilibria if "uptake" in model.states else ():
        leading = min(one.eigenvalues, key=lambda value: abs(np.angle(value)), default=0j)
        if 0 < one.states["uptake"] < 1 and leading.imag and one.critical_order is not None:
            about = f"about {one.states['uptake']:.3g}"
            if not one.stable:
                return (
                    f"Uptake will oscillate {about} without settling: "
                    f"that state is stable only below order {one.critical_order:.4g}.",
                )
            if one.critical_order < 1.2 * order:
                return (
                    f"Uptake will oscillate {about} before it settles; "
                    f"above order {one.critical_order:.4g} it would not settle.",
                )
    if voluntary.status in TRUSTED:
        uptake = voluntary.trajectory.curve("sum(uptake)")(np.linspace(0, voluntary.trajectory.horizon, 2000))
        uptake /= len(model.compiled.members["uptake"])
        if (np.abs(np.diff(uptake[np.flatnonzero(np.diff(np.sign(np.diff(uptake))))])) > 0.02).sum() >= 2:
            return ("Uptake oscillates within the horizon.",)
    return ()


def game_trials(problem: Problem, game: Game, outcomes: Mapping[str, Outcome]) -> list[Trial]:
    """Voluntary, the planner's and, if allowed, subsidised."""
    played = problem.replace(
        model=game.attach(problem.model),
        given={k: v for k, v in problem.given.items() if split_key(k)[0] != game.control},
    )
    trials = [Trial(played, {}, outcomes), Trial(problem, {game.control: OPTIMAL}, outcomes)]
    if game.max_subsidy is not None:
        outlay = f"sum({unparse(played.model.compiled.written(game.outlay, 'game.outlay').tree)})"
        paid = {**outcomes, "outlay": Outcome(integral=outlay)}
        trials.append(Trial(played.replace(running=f"({problem.running}) + {outlay}"), {"subsidy": OPTIMAL}, paid))
    return trials


def solve_game(problem: Problem, game: Game, outcomes: Mapping[str, Outcome], options: SolverOptions) -> GameResult:
    trials = game_trials(problem, game, outcomes)
    voluntary, planner = (trial.without_noise(options) for trial in trials[:2])
    subsidised = None
    for trial in trials[2:]:  # imitation makes the problem far from convex, so no subsidy is tried as a start too
        tries = [trial.without_noise(options, guess=guess) for guess in (None, {"subsidy": 0.0})]
        subsidised = min(tries, key=lambda one: (one.status != "optimal", one.objective))
    gap = voluntary.objective - planner.objective
    return GameResult(voluntary, planner, subsidised, gap, _oscillation(trials[0].problem.model, voluntary))


@checks_arguments
def play(problem: Problem, game: Game, outcomes: Mapping[str, Outcome] | None = None, **solver: Any) -> GameResult:
    """Voluntary uptake, the planner's optimum, and the best subsidy over time. Raises if one cannot be trusted."""
    found = solve_game(problem, game, outcomes or {}, SolverOptions.of(solver))
    for one in (found.voluntary, found.planner, found.subsidised or found.planner):
        require_trusted(one)
    return found
