"""What happens? Models with Caputo derivatives, their simulation with and without noise, and their analysis."""

from .analysis import Analysis, analyse
from .models import Control, Model, Schedule, Trigger
from .noise import Ensemble, EnsembleError, ensemble
from .published import builtin
from .simulation import SimulationError, Trajectory, simulate
from .validation import InputError

__all__ = [
    "Analysis",
    "Control",
    "Ensemble",
    "EnsembleError",
    "InputError",
    "Model",
    "Schedule",
    "SimulationError",
    "Trajectory",
    "Trigger",
    "analyse",
    "builtin",
    "ensemble",
    "simulate",
]
