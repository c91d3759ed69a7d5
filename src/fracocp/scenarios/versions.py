"""The versions of the formats that are written, and of the libraries that a result was computed with."""

import functools
import hashlib
import platform
from pathlib import Path

SCENARIO_FORMAT = 1
RESULT_FORMAT = 1
STUDY_FORMAT = 1


@functools.cache
def versions() -> dict[str, str]:
    from importlib import metadata

    names = ("fracocp", "casadi", "numpy", "scipy", "pyomo")
    return {name: metadata.version(name) for name in names} | {"python": platform.python_version()}


@functools.cache
def release() -> str:
    """The version, with a checksum of the program that is the same on every system."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{versions()['fracocp']} (build {digest.hexdigest()[:16]})"
