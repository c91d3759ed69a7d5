"""Equilibria and the reproduction number, by which a model can also set one of its parameters."""
