"""Stochastic models: sample paths and their statistics."""
