"""The scenario file's tables. Their docstrings are the help that an editor shows from the JSON Schema."""
