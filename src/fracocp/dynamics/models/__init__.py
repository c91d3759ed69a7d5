"""A model as its author writes it and as the numerical code reads it, and the laws that set its controls."""
