"""The computations that a scenario asks for, and the worker processes that share them."""
