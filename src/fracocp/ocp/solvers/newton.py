"""Newton's method on the controls alone, as a method for one grid after another."""

from dataclasses import replace

import numpy as np

from fracocp.dynamics.rules import subdivided
from fracocp.dynamics.stepping import DenseOutput, foldings
from fracocp.ocp.condensing import ReducedProgram
from fracocp.ocp.stopwatch import stopped
from fracocp.ocp.transcription import Candidate, Grid, TooLarge, WarmStart, on_grid

from .trust_region import TrustRegion

MAX_DECISIONS = 6000


class Newton:
    """An `Optimiser` that starts each solve from the multipliers of the last.

    As many times as `remeshings`, it may stop to split the intervals that a trough has outgrown.
    """

    def __init__(self, remeshings: int = 0) -> None:
        self.last: Candidate | None = None
        self.remeshings = remeshings

    def __call__(self, grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart) -> Candidate:
        if (count := grid.decisions) > MAX_DECISIONS or count * grid.rule.places.size * len(grid.widths) > 1e8:
            advice = "Lengthen the holds, give the controls holds, or loosen the tolerance."
            raise TooLarge("solver.method", f'is "newton", for which {count:,} decisions are too many. {advice}')
        program, last = ReducedProgram(grid, path, tolerance), self.last
        known = program.multipliers_from(last) if last and last.grid.ocp is grid.ocp and not last.trouble else None
        search = TrustRegion(program, tolerance, known)
        search.may_remesh = self.remeshings > 0
        trouble = search.run()
        self.last = found = program.candidate(search.at, search.multipliers, search.iterations, trouble)
        if trouble or not (search.at.outgrown and search.may_remesh) or stopped():
            return found
        self.remeshings -= 1
        finer = replace(
            found.grid, mesh=subdivided(found.grid.mesh, np.ceil(foldings(search.at.paths)).clip(1, 4).astype(int))
        )
        again = self(finer, on_grid(finer, found.schedules), tolerance, warm_start)
        return replace(again, iterations=again.iterations + found.iterations)
