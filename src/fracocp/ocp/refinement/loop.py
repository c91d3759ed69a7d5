"""The loop of adaptive mesh refinement. Every solver goes through it, and so does robust design."""

import logging
from collections.abc import Mapping, Sequence
from typing import Protocol

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.stopwatch import report, stopped
from fracocp.ocp.transcription import Candidate, WarmStart
from fracocp.ocp.verification import Verification

from .refiner import Refiner

_LOG = logging.getLogger("fracocp")
_ROUND = "%d intervals, %d iterations: objective %.10g, gap %.1e, mismatch %.1e, violation %.1e"


class DiscreteProblem(Protocol):
    """What is refined: one problem under one solver, or several `variants` of it that share their controls."""

    variants: Sequence[BolzaProblem]

    def solve(self, mesh: FloatArray, schedules: Mapping[str, Schedule], warm_start: WarmStart) -> Candidate: ...

    def verify(self, candidate: Candidate) -> Verification: ...


class StoppingRule(Protocol):
    def allows_another_round(self) -> bool: ...

    def stops_at(self, found: Verification) -> bool: ...


def solve_verify_refine(problem: DiscreteProblem, refiner: Refiner, rule: StoppingRule) -> Candidate | None:
    """Go on until the `rule` stops; it keeps the answer. Returns the candidate on which the solver failed, if any."""
    while rule.allows_another_round():
        candidate = problem.solve(refiner.mesh, refiner.schedules, refiner.warm_start)
        if candidate.trouble:
            _LOG.debug("%s", candidate.trouble)
            return candidate
        found = problem.verify(candidate)
        errors = found.losses.sum(), found.mismatch, found.violation
        _LOG.debug(_ROUND, len(candidate.grid.widths), candidate.iterations, found.readings[0].value, *errors)
        refiner.rounds += 1
        report(f"error {max(found.error, found.violation):.0e}; refining")
        if rule.stops_at(found) or stopped():
            break
        refiner.refine(found, problem.variants)
    return None
