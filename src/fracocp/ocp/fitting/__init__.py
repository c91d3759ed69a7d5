"""Fitting a model and its order to data."""
