"""The look of every figure. Matplotlib is loaded when the first one is drawn."""
