"""What a model does in the long run: R0, equilibria, stability, and checks of the model itself."""

from .analysis import Analysis, analyse
from .diagrams import Bifurcation, StabilityMap
from .equilibria import Equilibrium
from .global_stability import Convergence, Lyapunov
from .reproduction_number import ReproductionNumber
from .steady_states import SteadyStates
from .vector_field import with_constant_controls
from .well_posedness import Checks
