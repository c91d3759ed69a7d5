"""Whether limits can be met at all, which of them conflict, and how near each can come.

Each question is an elastic problem of optimal control: minimise one slack by which some limits are loosened.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from fracocp.dynamics.compilation import Control
from fracocp.dynamics.expressions import Chain, Expression, Name, Node, Number, split_key
from fracocp.dynamics.stepping import MANY_STATES
from fracocp.ocp.problem import BolzaProblem, Functional, Reading, evaluate_functional
from fracocp.ocp.refinement import Attempt, InitialGuess

_MOST_NAMED = 4
"""The nearest value is sought for so many of the constraints that conflict."""

Solve = Callable[[BolzaProblem, float, Sequence[InitialGuess]], Attempt]
"""Solves a problem to a tolerance, from some guesses and then the usual ones."""


@dataclass(frozen=True)
class Diagnosis:
    """Either a `start` that meets every limit, or the limits that conflict, with a schedule that comes `nearest`."""

    start: InitialGuess | None = None
    conflicts: dict[str, float] | None = None
    message: str = ""
    nearest: Attempt | None = None


def _loosened(functional: Functional, slack: str, scale: float) -> list[Functional]:
    """One functional for each finite bound, with the slack's share taken off."""
    functionals = []
    for sign, bounds in (("-", {"lower": -math.inf}), ("+", {"upper": math.inf})):
        if math.isfinite(functional.upper if sign == "-" else functional.lower):
            part = functional.path or functional.final
            base: Node = part.tree if part else Number(0.0)
            tree = Chain("+" + sign, (base, Chain("**", (Number(scale), Name(slack)))))
            moved = {"path" if functional.path else "final": Expression(tree, functional.name)}
            functionals.append(replace(functional, **bounds, **moved))  # type: ignore[arg-type]
    return functionals


class _ElasticPrograms:
    def __init__(self, ocp: BolzaProblem, search: Solve, readings: Sequence[Reading], tolerance: float) -> None:
        self.ocp, self.search, self.tolerance = ocp, search, tolerance
        self.scales = {one.functional.name: max(one.scale, 1e-2 * one.size) for one in readings}
        self.answers: dict[tuple[tuple[str, bool], ...], Attempt] = {}
        self.slack = "slack"
        while self.slack in ocp.model.compiled.names:
            self.slack += "_"

    def least_slack(self, kept: Sequence[Functional], loose: Collection[str]) -> Attempt:
        key = tuple((functional.name, functional.name in loose) for functional in kept)
        if key not in self.answers:
            self.answers[key] = self._least_slack(kept, loose)
        return self.answers[key]

    def _least_slack(self, kept: Sequence[Functional], loose: Collection[str]) -> Attempt:
        ocp = self.ocp
        model = ocp.model.replace(controls={self.slack: Control(0, math.inf, hold=2 * ocp.horizons[1])})
        functionals = [
            Functional("objective", final=Expression(Chain("++", (Number(1e-2), Name(self.slack))), "objective"))
        ]
        for functional in kept:
            functionals += (
                _loosened(functional, self.slack, self.scales[functional.name])
                if functional.name in loose
                else [functional]
            )
        question = BolzaProblem(model, ocp.horizons, functionals, ocp.given)
        earlier = [one.restart for one in self.answers.values() if one.verification][:1]
        found = self.search(
            question, max(self.tolerance, 1e-3), earlier if len(ocp.model.states) >= MANY_STATES else []
        )
        if found.verification and 1e-9 < found.verification.readings[0].value - 1e-2 < 1e-3:  # a close call
            return self.search(question, max(self.tolerance, 1e-5), [found.restart])
        return found

    def unmet(self, attempt: Attempt, functionals: Sequence[Functional]) -> bool:
        """Whether the least slack is above zero by more than its error."""
        if attempt.verification is None or attempt.path is None:
            return False
        found = attempt.verification
        slack, doubt = found.readings[0].value - 1e-2, found.error * found.readings[0].scale
        return (
            slack > 2 * doubt
            and max(evaluate_functional(attempt.path, functional, 1e-9).excess for functional in functionals)
            > self.tolerance / 10
        )

    def nearest(self, functional: Functional, kept: Sequence[Functional]) -> tuple[float, Attempt]:
        found = self.least_slack(kept, [functional.name])
        usable = found.verification is not None and found.verification.violation < 1e-3
        return evaluate_functional(found.path, functional, 1e-9).value if usable and found.path else math.nan, found


def _sentence(
    limits: Sequence[Functional], conflict: Sequence[Functional], values: dict[str, float], alone: float
) -> str:
    if len(conflict) == 1:
        functional, value = conflict[0], values[conflict[0].name]
        text = (
            f'No schedule was found that meets "{functional.name}": its bound is {functional.bound:.9g}, '
            f"and the nearest value that can be reached is {alone:.4g}"
        )
        if functional.sides[1:]:
            text = f'No schedule was found that meets "{functional.name}": it is missed by at least {abs(alone):.4g}'
        if len(limits) > 1 and abs(value - alone) > 2e-3 * abs(alone):
            text += f" ({value:.4g} while the other constraints hold)"
        return text + ". Loosen it, or widen the controls' bounds."
    names = ", ".join(f'"{functional.name}"' for functional in conflict[:-1]) + f' and "{conflict[-1].name}"'
    reach = [
        f'"{functional.name}" is missed by at least {abs(values[functional.name]):.4g}'
        if functional.sides[1:]
        else f'"{functional.name}" can reach {values[functional.name]:.4g} (bound {functional.bound:.9g})'
        for functional in conflict
        if math.isfinite(values[functional.name])
    ]
    return (
        f"The constraints {names} conflict. While the others hold, {'; '.join(reach) or 'none comes near'}. "
        "Loosen one of them, or give the policy more to choose."
    )


def _smallest_conflict(ask: _ElasticPrograms, limits: list[Functional], first: Attempt) -> list[Functional]:
    """A deletion filter: what can go without making the rest feasible is not part of the conflict.

    Of many limits, those that weigh least in the `first` answer are tried at once, and so are a constraint's groups.
    """
    assert first.verification is not None
    names, candidate = [functional.name for functional in limits], first.verification.candidate
    weights = dict.fromkeys(names, 0.0)
    for functional, weight in zip(candidate.grid.ocp.functionals[1:], candidate.weights[1:], strict=True):
        if functional.name in weights:
            weights[functional.name] += abs(weight) * ask.scales[functional.name]
    batches = [{name} for name in names]
    if len(limits) > _MOST_NAMED:
        families: dict[str, set[str]] = {}
        for name in sorted(names, key=weights.__getitem__):
            families.setdefault(split_key(name)[0], set()).add(name)
        light = {name for name in names if weights[name] < 1e-6 * max(weights.values())}
        batches = [set(names) - {max(names, key=weights.__getitem__)}, light, *families.values()]
    conflict = limits
    for batch in batches:
        rest = [functional for functional in conflict if functional.name not in batch]
        if 0 < len(rest) < len(conflict) and ask.unmet(ask.least_slack(rest, names), rest):
            conflict = rest
    return _smallest_conflict(ask, conflict, first) if len(conflict) <= _MOST_NAMED < len(limits) else conflict


def diagnose_infeasibility(
    ocp: BolzaProblem, search: Solve, readings: Sequence[Reading], tolerance: float
) -> Diagnosis:
    """`readings` of the limits under any schedule give their scales."""
    ask, limits = _ElasticPrograms(ocp, search, readings, tolerance), list(ocp.functionals[1:])
    names = [functional.name for functional in limits]
    first = ask.least_slack(limits, names)
    if not ask.unmet(first, limits):
        return Diagnosis(
            start=replace(first.restart, schedules={k: first.restart.schedules[k] for k in ocp.free})
            if first.verification
            else None
        )
    conflict = _smallest_conflict(ask, limits, first)
    values, alone = {}, math.nan
    for functional in conflict[:_MOST_NAMED]:
        alone, found = ask.nearest(functional, conflict)
        together = ask.nearest(functional, limits)
        values[functional.name], found = together if math.isfinite(together[0]) else (alone, found)
        first = found if math.isfinite(values[functional.name]) else first
    values |= {functional.name: math.nan for functional in conflict[_MOST_NAMED:]}
    message = _sentence(limits, conflict, values, alone)
    if len(conflict) < len(limits) and not math.isfinite(together[0]):
        message += " The other constraints conflict as well."
    return Diagnosis(conflicts=values, message=message, nearest=first)
