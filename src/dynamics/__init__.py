"""What happens? Models with Caputo derivatives, their simulation with and without noise, and their analysis."""

from ._analysis.analysis import Analysis, analyse
from ._builtins import builtin
from ._ensemble import Ensemble, EnsembleError, ensemble
from ._errors import InputError
from ._model import Control, Model
from ._schedule import Schedule
from ._simulate import simulate
from ._trajectory import SimulationError, Trajectory
from ._triggers import Trigger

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
