"""What a model does in the long run: R0, equilibria, stability, and checks of the model itself."""

from .analysis import Analysis, analyse, constant_controls, with_constant_controls
from .diagrams import Bifurcation, StabilityMap
from .equilibria import Equilibrium, reference_state
from .global_stability import Convergence, Lyapunov
from .well_posedness import Checks
