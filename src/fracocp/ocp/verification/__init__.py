"""A posteriori checks of a solver's answer, by code that is not the solver: its error and its constraints."""
