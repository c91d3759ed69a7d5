"""Optimal control and policy design for epidemic models with memory."""
