"""From a model as it is written to the parsed, expanded form that all numerical code reads."""
