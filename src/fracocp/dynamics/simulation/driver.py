"""Simulating a model under given controls."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fracocp.dynamics.dates import days
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.models import Law, Model
from fracocp.dynamics.stepping import Breakdown, System
from fracocp.dynamics.validation import checks_arguments, positive

from .chosen_rule import by_rule
from .depletion import without_depletion
from .error_control import Estimate, solve_to_tolerance, with_switches_located
from .settings import Settings, check_steps
from .trajectory import SimulationError, Trajectory
from .warnings import warnings_about


@checks_arguments
def simulate(
    model: Model,
    horizon: float | dt.date,
    controls: Mapping[str, Law] | None = None,
    *,
    tolerance: float = 1e-6,
    rule: str = "gauss",
    steps: int | None = None,
    check: bool = True,
) -> Trajectory:
    """Solve the model from t = 0 to `horizon`, to within `tolerance` of each state's largest size.

    A control is a number, an expression of time and states, a `Schedule`, a `Trigger`, a `Priority` or a `Table`; one
    left out takes its allowed value nearest zero. Noise is left out; see `ensemble`. `rule` is "gauss", "trapezoid",
    "euler", "backward-euler", "pece" or "grunwald". With `steps` the mesh is even and the values are the rule's own.
    Raises `SimulationError` if the result cannot be trusted, unless `check` is false.
    """
    system = System(model, positive("time.horizon", days("time.horizon", horizon, model.start)), controls or {})
    trajectory = simulate_system(system, Settings(tolerance, rule, steps))
    if check and trajectory.status != "simulated":
        raise SimulationError(trajectory)
    return trajectory


def simulate_system(system: System, settings: Settings, integrands: Sequence[Expression] = ()) -> Trajectory:
    """Simulate, holding the integrals of `integrands` to the tolerance as well."""
    check_steps(settings.steps, len(system.model.states))
    try:
        system, doubt = with_switches_located(without_depletion(system, settings.tolerance), settings.tolerance)
        usual = settings.rule == "gauss" and settings.steps is None
        found = solve_to_tolerance(system, settings.tolerance, integrands) if usual else by_rule(system, settings)
        return _trajectory(replace(found, error=found.error + doubt), settings)
    except Breakdown as breakdown:
        return _failed(system.model, breakdown)


def _failed(model: Model, breakdown: Breakdown) -> Trajectory:
    reached = 0.0 if breakdown.path is None else float(breakdown.path.mesh[-1])
    return Trajectory(model, "failed", str(breakdown), math.nan, reached, (), breakdown.path, None)


def _trajectory(estimate: Estimate, settings: Settings) -> Trajectory:
    path, error = estimate.path, estimate.error
    status, message = "simulated", ""
    if settings.steps is None and not error <= settings.tolerance:
        advice = "Loosen the tolerance" + (
            " or shorten the horizon." if settings.rule == "gauss" else ' or use "gauss".'
        )
        status = "inaccurate"
        message = f"The states' error is about {error:.1e}, above the tolerance of {settings.tolerance:g}. {advice}"
    between_nodes = settings.tolerance if settings.steps is None else None
    horizon, warnings = float(path.mesh[-1]), warnings_about(path, error)
    return Trajectory(path.system.model, status, message, error, horizon, warnings, path, between_nodes)
