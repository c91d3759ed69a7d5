"""What happens? Models with Caputo derivatives, their simulation with and without noise, and their analysis."""

from .analysis.analysis import Analysis, analyse
from .models.model import Control, Model
from .models.schedule import Schedule
from .models.triggers import Trigger
from .noise.ensembles import Ensemble, EnsembleError, ensemble
from .published import builtin
from .simulation.driver import simulate
from .simulation.trajectory import SimulationError, Trajectory
from .validation.errors import InputError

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
