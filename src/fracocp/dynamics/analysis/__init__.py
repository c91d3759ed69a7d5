"""What a model does in the long run: R0, equilibria, stability, and checks of the model itself."""
