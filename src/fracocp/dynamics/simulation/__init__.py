"""Simulation with an estimate of the global error, and the trajectory that it gives."""
