"""Which memory? Models that were fitted to the same data, ranked by AIC, and each one's plan tried on the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.fitting import Fit, FitError
from fracocp.ocp.problem import BolzaProblem, Problem
from fracocp.ocp.search import SolverOptions, checked, solve_with
from fracocp.ocp.solution import Solution
from fracocp.policies.evaluation import TRUSTED, Evaluation, Trial, require_trusted

MAX_CANDIDATES = 20


@dataclass(frozen=True)
class RankedModel:
    """`delta` is the fit's AIC less the best one, and `weight` its Akaike weight. `objective` is its own optimum.

    By the model that is true, `regrets` has what this one's schedule loses against that model's own, and `violations`
    the constraints that it then breaks. A regret within the tolerance counts as 0.
    """

    fit: Fit
    delta: float
    weight: float
    objective: float = math.nan
    regrets: Mapping[str, float] = field(default_factory=dict)
    violations: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    design: Solution | None = field(default=None, repr=False, metadata={"json": False})


@dataclass(frozen=True)
class MemoryComparison:
    """The `models` by name, best first. `status` and `message` are those of the first part that cannot be trusted."""

    status: str
    message: str
    models: Mapping[str, RankedModel]


def check_candidate(problem: Problem, entry: str) -> None:
    if problem.compiled.free_horizon:
        raise InputError(entry, "needs a fixed horizon. Give time.horizon as a number.")
    if problem.compiled.has_objective:
        BolzaProblem.of(problem)


def _check_alike(fits: Mapping[str, Fit]) -> None:
    if not 2 <= len(fits) <= MAX_CANDIDATES or not all(isinstance(one, Fit) for one in fits.values()):
        raise InputError("fits", f"needs from 2 to {MAX_CANDIDATES} results of ocp.fit, by name.")
    known = [one.region.search.likelihood for one in fits.values() if one.region]
    if any(one.name != known[0].name or not np.array_equal(one.observed, known[0].observed) for one in known):
        raise InputError(
            "fits", "differ in their data or their loss, so their AICs cannot be compared. Fit them alike."
        )


def compared(
    problem: Problem, fits: Mapping[str, Fit], options: SolverOptions
) -> tuple[MemoryComparison, Fit | Solution | Evaluation | None]:
    """With the first part that cannot be trusted, if there is one."""
    _check_alike(fits)
    fits = dict(sorted(fits.items(), key=lambda item: np.nan_to_num(item[1].aic, nan=np.inf)))
    deltas = np.array([one.aic for one in fits.values()]) - next(iter(fits.values())).aic
    weights = np.exp(-deltas / 2) / (np.nansum(np.exp(-deltas / 2)) or 1.0)
    parts: dict[str, Fit | Solution | Evaluation] = {f'The fit of "{name}"': one for name, one in fits.items()}
    usable = [name for name, one in fits.items() if one.status != "failed" and problem.compiled.has_objective]
    problems = {name: problem.replace(model=fits[name].model) for name in usable}
    designs = {name: solve_with(one, options) for name, one in problems.items()}
    parts |= {f'The plan for "{name}"': one for name, one in designs.items()}
    models = {}
    for (name, fit), delta, weight in zip(fits.items(), deltas.tolist(), weights.tolist(), strict=True):
        design, regrets, violations = designs.get(name), {}, {}
        for truth, posed in problems.items() if design and design.status == "optimal" else ():
            regrets[truth], violations[truth] = 0.0, tuple[str, ...]()
            if design and truth != name:
                applied = Trial(posed, design.schedules).without_noise(options)
                parts[f'The plan for "{name}" under "{truth}"'] = applied
                lost, violations[truth] = applied.objective - designs[truth].objective, applied.violations
                regrets[truth] = 0.0 if abs(lost) <= 2 * options.tolerance * abs(applied.objective) else lost
        objective = design.objective if design else math.nan
        models[name] = RankedModel(fit, delta, weight, objective, regrets, violations, design)
    for label, part in parts.items():
        if part.status not in TRUSTED:
            return MemoryComparison(part.status, f"{label}: {part.message}", models), part
    return MemoryComparison("optimal", "", models), None


@checks_arguments
def compare_memory(problem: Problem, fits: Mapping[str, Fit], **solver: Any) -> MemoryComparison:
    """Rank fits of the same data by AIC. If the problem has an objective, try each model's schedule on the others.

    Each fit's model takes the place of the problem's. Raises if a part cannot be trusted.
    """
    check_candidate(problem, "problem")
    found, doubtful = compared(problem, fits, SolverOptions.of(solver))
    if isinstance(doubtful, Fit):
        raise FitError(doubtful)
    if isinstance(doubtful, Solution):
        checked(doubtful, True)
    elif doubtful:
        require_trusted(doubtful)
    return found
