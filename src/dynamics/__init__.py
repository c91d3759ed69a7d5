"""What happens? Models with Caputo derivatives, and their simulation."""

from ._builtins import builtin
from ._errors import InputError
from ._model import Control, Model
from ._schedule import Schedule
from ._simulate import simulate
from ._trajectory import SimulationError, Trajectory

__all__ = ["Control", "InputError", "Model", "Schedule", "SimulationError", "Trajectory", "builtin", "simulate"]
