"""The error for bad input, and the checks that raise it."""
