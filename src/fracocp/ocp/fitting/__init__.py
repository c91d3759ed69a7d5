"""Fitting a model and its order to data."""

from .driver import INTERVALS, Fit, FitError, check_fit_options, estimation_problem, fit
from .likelihood import LOSSES
from .observations import KINDS, Observations, ObservedSeries
