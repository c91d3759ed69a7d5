"""The Pyomo back end. Pyomo is slow to load, so this is imported only where it is used."""

from .backend import PYOMO, combinations, concrete_model, pyomo_backend, solve_concrete
