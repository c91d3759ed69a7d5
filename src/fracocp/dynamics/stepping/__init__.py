"""Time stepping: one numerical solution of a model, on a given mesh or with step-size control."""
