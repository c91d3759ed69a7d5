"""Uncertain inputs: their distributions, their propagation by sampling, and global sensitivity."""

from .distributions import DISTRIBUTIONS, Distribution, Uncertainty, check_uncertainty, quantiles
from .global_sensitivity import Sensitivity, global_sensitivity_of, partial_rank_correlations, sensitivity
from .propagation import propagate
