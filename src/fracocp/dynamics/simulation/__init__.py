"""Simulation with an estimate of the global error, and the trajectory that it gives."""

from .chosen_rule import distance
from .depletion import without_depletion
from .driver import simulate, simulate_system
from .error_control import COARSE, coarse_solve, first_floor, solve_to_tolerance, with_switches_located
from .measures import Measure, measured, total_measure
from .restart import continued
from .settings import MAX_EVEN_STEPS, RULE_NAMES, Settings, check_steps
from .trajectory import SimulationError, Trajectory, heat_map, plot_times, report_times, sampled
from .warnings import ORDER_NAMES, is_fractional_flow, likely_typos, warnings_about
