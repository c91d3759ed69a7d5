"""Clocks and memory gauges for the benchmarks."""

import contextlib
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


@contextlib.contextmanager
def first_release() -> Iterator[str]:
    """A folder with the source of release 0.1.0, from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, "edaa70e", "src"], cwd=REFERENCE.parents[1], check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        yield f"{folder}/src"


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh Python that runs `code`. Linux only."""
    gauge = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", code + gauge], capture_output=True, text=True, check=True, cwd=Path(__file__).parent
    )
    return int(done.stdout.split()[-1]) / 1024
