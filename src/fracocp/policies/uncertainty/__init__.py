"""Uncertain inputs: their distributions, their propagation by sampling, and global sensitivity."""
