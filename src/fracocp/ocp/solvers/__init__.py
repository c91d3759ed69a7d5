"""The methods that optimise the controls on one mesh."""
