"""Two workers against one, and the driver's cost as a study grows."""

import tempfile
from functools import partial

import numpy as np
from measuring import REFERENCE, peak_megabytes, timed

from fracocp import scenarios


def study(file: str, runs: int, workers: int) -> None:
    scenario = scenarios.load(REFERENCE / file, {"study.grid": {"model.order": np.linspace(0.7, 1, runs)}})
    with tempfile.TemporaryDirectory() as folder:
        assert scenarios.run(scenario, out=folder, workers=workers).trusted


def main() -> None:
    one, two = (timed(partial(study, "seair-builtin.toml", 200, workers))[0] for workers in (1, 2))
    print(f"200 optimisations: {two:.0f} s on two workers, against {one:.0f} s on one (target 1.7 times)")
    for runs in (1000, 10_000):
        seconds, megabytes = timed(
            partial(peak_megabytes, f"import studies; studies.study('relaxation.toml', {runs}, 2)")
        )
        print(
            f"{runs:,} small runs: {1000 * seconds / runs:.1f} ms a run, and {megabytes:.0f} MB in the driver",
            flush=True,
        )
