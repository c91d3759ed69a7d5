"""The versions of the formats that are written, and of the libraries that a result was computed with."""

import functools
import platform

SCENARIO_FORMAT = 1
RESULT_FORMAT = 1
STUDY_FORMAT = 1


@functools.cache
def versions() -> dict[str, str]:
    from importlib import metadata

    names = ("fracocp", "casadi", "numpy", "scipy", "pyomo")
    return {name: metadata.version(name) for name in names} | {"python": platform.python_version()}
