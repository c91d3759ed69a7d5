"""Discretisation: controls as piecewise polynomials on a mesh, and the nonlinear program that results."""
