"""What comes of a policy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fracocp.dynamics.noise import Ensemble, EnsembleError
from fracocp.dynamics.simulation import SimulationError, Trajectory
from fracocp.ocp.solution import ConstraintResult, Solution, SolveError

TRUSTED = ("optimal", "simulated")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What comes of a policy. `trajectory` is without noise, and a `Solution` if any control was optimised.

    `objective` is NaN if the problem has none. `violations` names the constraints that the policy breaks.
    `unrestricted` is the optimum without `hold` and `levels`, where the policy was optimised under those.

    If the model has noise, `objective` and `outcomes` are means over the `ensemble`, with their `standard_errors`.
    `risks` has the share of paths that break each constraint, and `noise_free` is the evaluation without noise.
    """

    trajectory: Trajectory
    objective: float = math.nan
    outcomes: Mapping[str, float] = field(default_factory=dict)
    constraints: Mapping[str, ConstraintResult] = field(default_factory=dict)
    violations: tuple[str, ...] = ()
    unrestricted: Solution | None = None
    ensemble: Ensemble | None = None
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    risks: Mapping[str, float] = field(default_factory=dict)
    noise_free: "Evaluation | None" = None

    @property
    def status(self) -> str:
        """One of "optimal" and "simulated" or, if it cannot be trusted, "inaccurate", "infeasible" and "failed"."""
        return _deciding(self).status

    @property
    def message(self) -> str:
        """The cause of an untrusted status, or a remark on the optimum."""
        return _deciding(self).message

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is suspect in the model or its noisy paths, whatever the status."""
        return (*self.trajectory.warnings, *(self.ensemble.warnings if self.ensemble else ()))

    @property
    def error(self) -> float:
        """The relative error of an optimum's objective, of a fixed policy's states, or of the states' noisy means."""
        return (self.ensemble or self.trajectory).error

    def to_dataframe(self) -> Any:
        """The table of the trajectory or, with noise, of the ensemble."""
        return (self.ensemble or self.trajectory).to_dataframe()

    def plot(self) -> Any:
        """The figure of the trajectory or, with noise, of the ensemble."""
        return (self.ensemble or self.trajectory).plot()


def _deciding(found: Evaluation) -> Trajectory | Ensemble:
    return found.ensemble if found.ensemble and found.ensemble.status != "simulated" else found.trajectory


def require_trusted(found: Evaluation, check: bool = True) -> Evaluation:
    if check and found.status not in TRUSTED:
        if isinstance(part := _deciding(found), Ensemble):
            raise EnsembleError(part)
        raise SolveError(part) if isinstance(part, Solution) else SimulationError(part)
    return found
