"""Adaptive mesh refinement: solve, verify and refine, until the tolerance holds."""
