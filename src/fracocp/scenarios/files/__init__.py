"""From a scenario file to the objects of `dynamics`, `ocp` and `policies`."""
