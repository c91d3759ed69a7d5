"""Time stepping: one numerical solution of a model, on a given mesh or with step-size control."""

from .breaking_points import new_times
from .dense_output import DenseOutput
from .explicit import EvenStepOutput, inputs_at, run_explicit, stable_steps
from .fixed_point import march_evenly
from .history import History
from .integral_form import IntegralForm
from .iterated_step import MANY_STATES
from .jumps import InstantEquation
from .linear_iteration import LARGE, block_jacobi
from .marching import Breakdown, march
from .safeguards import DEEP, crosses_falsely, foldings, troughs
from .step_control import adapt
from .system import System, numbers_in, rolled_out
