"""What happens? Models with Caputo derivatives, their simulation with and without noise, and their analysis."""

from .analysis import Analysis, analyse
from .compilation import Calibrated, Control, Flow, Series
from .models import Model, Priority, Schedule, Trigger
from .noise import Ensemble, EnsembleError, ensemble
from .published import builtin
from .simulation import SimulationError, Trajectory, simulate
from .strata import Table
from .validation import InputError

__all__ = [
    "Analysis",
    "Calibrated",
    "Control",
    "Ensemble",
    "EnsembleError",
    "Flow",
    "InputError",
    "Model",
    "Priority",
    "Schedule",
    "Series",
    "SimulationError",
    "Table",
    "Trajectory",
    "Trigger",
    "analyse",
    "builtin",
    "ensemble",
    "simulate",
]
