"""The direct method: transcribe the problem to a nonlinear program, and hand that to a back end."""

from collections.abc import Callable
from dataclasses import replace

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.stopwatch import stopped
from fracocp.ocp.transcription import Answer, Candidate, Grid, Program, Solver, Transcription, WarmStart

Backend = Callable[[Program, WarmStart], Solver]


def avoiding_negative_states(solver: Solver, program: Program, floors: FloatArray) -> Answer:
    """Solve; if the solver gets lost below the `floors`, solve again with them as bounds."""
    answer = solver(program.guess, program.lower, program.upper)
    if not answer.trouble or not (answer.values < floors).any():
        return answer
    again = solver(program.guess, floors, program.upper)
    iterations = answer.iterations + again.iterations
    if not again.trouble and (again.values < floors / 2)[floors > program.lower].any():
        again = solver(again.values, program.lower, program.upper)  # an optimum may not rest on a floor
        iterations += again.iterations
    return replace(answer if again.trouble else again, iterations=iterations)


def direct(backend: Backend, grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart) -> Candidate:
    """Where a warm start fails, a cold one is tried."""
    transcription, iterations = Transcription(grid, path, tolerance), 0
    program = transcription.program
    for start in dict.fromkeys([warm_start, WarmStart.COLD]):
        answer = avoiding_negative_states(backend(program, start), program, transcription.floors())
        iterations += answer.iterations
        if not answer.trouble or stopped():
            break
    return transcription.candidate(replace(answer, iterations=iterations))
