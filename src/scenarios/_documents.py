"""Results as strict JSON."""

import dataclasses
import math
import platform
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from dynamics import Trajectory
from dynamics._algebra import FloatArray
from dynamics._trajectory import Curve
from ocp import Solution, SolverComparison
from policies import Evaluation

FORMAT = 1


def strict(value: Any) -> Any:
    """Plain lists, tables and numbers, with None for what is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: strict(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [strict(part) for part in value]
    if dataclasses.is_dataclass(value):
        return {field.name: strict(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def versions() -> dict[str, str]:
    names = ("fracocp", "casadi", "numpy", "scipy", "pyomo")
    return {name: metadata.version(name) for name in names} | {"python": platform.python_version()}


def report_times(trajectory: Trajectory, wanted: list[float] | None, horizon: float) -> FloatArray:
    """By default an even grid, fine enough to show every period of a held control."""
    if wanted is not None:
        return np.array(wanted)
    pieces = len(trajectory._path.widths) if trajectory._path and trajectory._tolerance else 0
    holds = [control.hold for control in trajectory.model.controls.values() if control.hold]
    count = max([200, pieces, *(2 * horizon / hold for hold in holds)])
    return np.linspace(0, horizon, min(200 * math.ceil(count / 200), 10_000) + 1)


def sampled(
    trajectory: Trajectory, curve: Callable[[str], Curve], names: Any, times: FloatArray
) -> dict[str, FloatArray]:
    """Curves by name, with NaN at the times that the trajectory does not reach."""
    reached = (times <= trajectory.horizon * (1 + 1e-12)) & (trajectory._path is not None)
    found = {name: np.full(len(times), np.nan) for name in names}
    for name in names if reached.any() else ():
        found[name][reached] = curve(name)(times[reached])
    return found


def _decisions(solution: Solution) -> dict[str, Any]:
    return {name: {"times": one.times, "values": one.values} for name, one in solution.schedules.items()}


def _optimisation(solution: Solution, times: FloatArray) -> dict[str, Any]:
    known = solution._review is not None
    return {
        "method": solution.method,
        "iterations": solution.iterations,
        "schedules": _decisions(solution),
        "switching_times": {name: solution.switching_times(name) for name in solution.schedules},
        "arcs": {name: [arc._asdict() for arc in solution.arcs(name)] for name in solution.schedules},
        "costates": sampled(solution, solution.costate, solution.model.states if known else (), times),
        "switching_functions": sampled(
            solution, solution.switching_function, solution.schedules if known else (), times
        ),
        "conflicts": solution.conflicts,
        "alternatives": [
            {
                "objective": one.objective,
                "error": one.error,
                "horizon": one.horizon,
                "controls": sampled(one, one.control, one.schedules, times),
            }
            for one in solution.alternatives
        ],
    }


def policy_document(evaluation: Evaluation, times: FloatArray) -> dict[str, Any]:
    trajectory, model = evaluation.trajectory, evaluation.trajectory.model
    document = {
        "status": evaluation.status,
        "message": evaluation.message,
        "objective": evaluation.objective,
        "error": evaluation.error,
        "horizon": trajectory.horizon,
        "t": times,
        "states": sampled(trajectory, trajectory.state, model.states, times),
        "controls": sampled(trajectory, trajectory.control, model.controls, times),
        "outcomes": evaluation.outcomes,
        "constraints": evaluation.constraints,
        "violations": evaluation.violations,
        "warnings": trajectory.warnings,
    }
    if isinstance(trajectory, Solution):
        document |= _optimisation(trajectory, times)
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
