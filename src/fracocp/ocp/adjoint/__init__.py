"""Pontryagin's principle: the costates, and how far a control is from minimising the Hamiltonian."""
