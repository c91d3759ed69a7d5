"""Stochastic models: sample paths and their statistics."""

from .ensembles import Ensemble, EnsembleError, check_size, drawn_names, ensemble, mean_line, run_ensemble
