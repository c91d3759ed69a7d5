"""The statement of an optimal control problem, and the values of its objective and constraints."""
