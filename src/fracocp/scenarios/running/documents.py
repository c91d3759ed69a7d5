"""Results as strict JSON."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.compilation import EFFECTIVE
from fracocp.dynamics.dates import day_of
from fracocp.dynamics.models import Model, Schedule
from fracocp.dynamics.noise import Ensemble
from fracocp.dynamics.reproduction import split_along_a_run
from fracocp.dynamics.simulation import Trajectory, sampled
from fracocp.ocp.search import SolverComparison
from fracocp.ocp.solution import Solution
from fracocp.policies.evaluation import Evaluation

_MOST_INFECTED = 200


def jsonable(value: Any) -> Any:
    """Plain lists, tables and numbers, with None for what is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {key: jsonable(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(part) for part in value]
    if dataclasses.is_dataclass(value):
        shown = (one.name for one in dataclasses.fields(value) if one.name[0] != "_" and one.metadata.get("json", True))
        return {name: jsonable(getattr(value, name)) for name in shown}
    if isinstance(value, Schedule | complex):
        return jsonable(
            {"times": value.times, "values": value.values} if isinstance(value, Schedule) else [value.real, value.imag]
        )
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def _curves(
    trajectory: Trajectory, curve: Callable[[str], Curve], names: Any, times: FloatArray
) -> dict[str, FloatArray]:
    """Curves by name, with NaN at the times that the trajectory does not reach."""
    reached = (times <= trajectory.horizon * (1 + 1e-12)) & (trajectory.dense is not None)
    found = {name: np.full(len(times), np.nan) for name in names}
    for name in names if reached.any() else ():
        found[name][reached] = curve(name)(times[reached])
    return found


def _ensemble(paths: Ensemble) -> dict[str, Any]:
    names, shares = paths.model.states, (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
    with np.errstate(all="ignore"):
        document: dict[str, Any] = {
            key: {name: getattr(paths, key)(name) for name in names} for key in ("mean", "sd", "mean_error", "sd_error")
        }
        for key, method in (("quantiles", paths.quantile), ("quantile_errors", paths.quantile_error)):
            found = {name: method(name, shares) for name in names}
            document[key] = {str(share): {name: found[name][k] for name in names} for k, share in enumerate(shares)}
    return document | {
        "paths": len(paths.paths(names[0])),
        "steps": paths.steps,
        "step_error": paths.step_error,
        "at_zero": paths.at_zero,
    }


def _optimisation(solution: Solution, times: FloatArray) -> dict[str, Any]:
    known = solution.verification is not None
    return {
        "method": solution.method,
        "iterations": solution.iterations,
        "schedules": solution.schedules,
        "arcs": {name: [arc._asdict() for arc in solution.arcs(name)] for name in solution.schedules},
        "costates": _curves(solution, solution.costate, solution.model.states if known else (), times),
        "switching_functions": _curves(
            solution, solution.switching_function, solution.schedules if known else (), times
        ),
        "conflicts": solution.conflicts,
        "alternatives": [
            {
                "objective": one.objective,
                "error": one.error,
                "horizon": one.horizon,
                "controls": sampled(one, one.schedules, times),
            }
            for one in solution.alternatives
        ],
    }


def has_effective_number(model: Model) -> bool:
    """Whether results show it unasked. With more infected groups, it would take longer than the run."""
    compiled = model.compiled
    return bool(compiled.derived) and len(compiled.infected) <= _MOST_INFECTED and bool(split_along_a_run(compiled))


def policy_document(evaluation: Evaluation, times: FloatArray) -> dict[str, Any]:
    trajectory, model = evaluation.trajectory, evaluation.trajectory.model.compiled
    times = evaluation.ensemble.times if evaluation.ensemble else times
    document = {
        "status": evaluation.status,
        "message": evaluation.message,
        "objective": evaluation.objective,
        "error": evaluation.error,
        "horizon": trajectory.horizon,
        "t": times,
        "states": sampled(trajectory, model.states, times),
        "controls": sampled(trajectory, model.controls, times),
        "outcomes": evaluation.outcomes,
        "constraints": evaluation.constraints,
        "violations": evaluation.violations,
        "warnings": evaluation.warnings,
        "switching_times": {name: trajectory.switching_times(name) for name in model.controls},
    }
    if model.jumps:
        document["jumps"] = [jump._asdict() for jump in trajectory.jumps]
    if model.calendar:
        document["dates"] = [day_of(time, model.calendar) for time in times.tolist()]
    if has_effective_number(trajectory.model) and not evaluation.ensemble:
        document["effective_number"] = _curves(trajectory, trajectory.curve, [EFFECTIVE], times)[EFFECTIVE]
    if isinstance(trajectory, Solution):
        document |= _optimisation(trajectory, times)
    if (paths := evaluation.ensemble) and (calm := evaluation.noise_free):
        noisy = _ensemble(paths) | {"standard_errors": evaluation.standard_errors, "risks": evaluation.risks}
        plain = {key: getattr(calm, key) for key in ("objective", "error", "outcomes")} | {"states": document["states"]}
        document |= {
            "t": paths.times,
            "states": noisy["mean"],
            "controls": {name: paths.mean(name) for name in model.controls},
        }
        document |= {"ensemble": noisy, "noise_free": plain}
    if free := evaluation.unrestricted:
        extra = evaluation.objective - free.objective
        document["unrestricted"] = {
            "status": free.status,
            "objective": free.objective,
            "error": free.error,
            "extra_cost": extra,
        }
    return document


def solvers_document(comparison: SolverComparison) -> dict[str, Any]:
    keys = ("status", "message", "objective", "error", "iterations", "seconds")
    document: dict[str, Any] = {
        method: {key: getattr(solution, key) for key in keys}
        | {"control_difference": comparison.control_differences.get(method)}
        for method, solution in comparison.solutions.items()
    }
    return document | {method: {"status": "refused", "message": why} for method, why in comparison.refused.items()}
