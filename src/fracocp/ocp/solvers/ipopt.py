"""The IPOPT in CasADi's wheel: its settings, and what its verdicts mean."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.ocp.stopwatch import seconds_left
from fracocp.ocp.transcription import Answer, WarmStart

_ONE_AT_A_TIME = threading.RLock()
"""MUMPS keeps its state in globals."""

INFEASIBLE = "IPOPT found no point that meets the constraints"
_ADVICE = "Try several starts, tighter bounds, a hold, or a small quadratic cost on the controls"
_TROUBLES = {
    "Solve_Succeeded": "",
    "Solved_To_Acceptable_Level": "",
    "Maximum_WallTime_Exceeded": "",
    "Search_Direction_Becomes_Too_Small": "",
    "Infeasible_Problem_Detected": INFEASIBLE,
    "Diverging_Iterates": "The objective falls without limit. Bound the controls, or give them a cost",
    "Invalid_Number_Detected": (
        "A cost, a rate or a slope is undefined. Look for a root, a logarithm or a division at zero"
    ),
    "NonIpopt_Exception_Thrown": "A library that IPOPT calls raised an error. Try another solver.method",
    "Maximum_Iterations_Exceeded": f"IPOPT did not converge. {_ADVICE}",
}


def ipopt_options(warm_start: WarmStart) -> dict[str, Any]:
    """Programs come scaled and with a feasible guess."""
    barrier, push = warm_start.value
    return {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "option_file_name": "",
            "nlp_scaling_method": "none",
            "tol": 1e-8,
            "constr_viol_tol": 1e-10,
            "compl_inf_tol": 1e-11,
            "acceptable_tol": 1e-7,
            "acceptable_iter": 4,
            "max_iter": 250,
            "max_wall_time": min(max(seconds_left(), 1e-3), 1e20),
            "mu_init": barrier,
            "bound_push": push,
            "bound_frac": push,
            "bound_mult_init_method": "mu-based",
            "constr_mult_init_max": 1e8,
            "bound_relax_factor": 0.0,
            "diverging_iterates_tol": 1e15,
            "mumps_pivot_order": 0,
            "mu_linear_decrease_factor": 0.05,
            "mu_superlinear_decrease_power": 1.8,
            "barrier_tol_factor": 100.0,
            "min_refinement_steps": 0,
            "mumps_mem_percent": 200,
        },
    }


@contextmanager
def _noting_interrupts() -> Iterator[None]:
    """CasADi swallows what the handler of Ctrl-C raises, and reports it as it does any other error. So it is kept."""
    raised: list[BaseException] = []
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return

    def handler(number: int, frame: Any) -> None:
        try:
            before(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if raised:
            raise raised[0]


def run_ipopt(solver: ca.Function, guess: FloatArray, *bounds: FloatArray) -> Answer:
    """Solve within the variables' and then the constraints' lower and upper bounds."""
    with _ONE_AT_A_TIME, _noting_interrupts():
        found = solver(x0=guess, **dict(zip(("lbx", "ubx", "lbg", "ubg"), bounds, strict=True)))
        stats = solver.stats()
    status = stats["return_status"]
    if status == "Insufficient_Memory":
        raise MemoryError
    trouble = _TROUBLES.get(status, f"IPOPT stopped with {status}. {_ADVICE}")
    rows = np.append(float(found["f"]), found["g"].full())
    multipliers = np.append(1.0, found["lam_g"].full())
    return Answer(found["x"].full().ravel(), rows, multipliers, int(stats.get("iter_count", 0)), trouble)
