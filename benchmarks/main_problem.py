"""Loading, solving and verifying the SEAIR problem to 1e-6, against the dense script."""

import yardstick
from measuring import REFERENCE, peak_megabytes, timed

from fracocp import scenarios

FILE = REFERENCE / "seair-control.toml"


def solved(order: float) -> float:
    return scenarios.run(scenarios.load(FILE, {"model.order": order})).policies["optimal"].objective


def main() -> None:
    dense = yardstick.measure()
    solved(0.8)  # imports are not counted
    (seconds, objective), (ordinary, _) = timed(lambda: solved(0.9), 9), timed(lambda: solved(1), 9)
    print(f"objective {objective:.4f} in {seconds:.3f} s: {dense / seconds:.0f} times as fast (target 30)")
    print(f"order 0.9 takes {seconds / ordinary:.2f} times as long as order 1 (target 2)")
    print(f"peak memory {peak_megabytes('import main_problem; main_problem.solved(0.9)'):.0f} MB (target 500)")
