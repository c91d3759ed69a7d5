"""Quadrature rules for the fractional integral, their meshes, and the compression of their memory."""
