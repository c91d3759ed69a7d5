"""Several policies on one problem, so that they can be compared fairly."""

from collections.abc import Callable, Mapping

import numpy as np

from fracocp.dynamics.models import Schedule
from fracocp.ocp.search import SolverOptions

from .result import TRUSTED, Evaluation
from .trial import Sampling, Trial


def _better_start(own: Evaluation, rivals: Mapping[str, Evaluation], tolerance: float) -> dict[str, Schedule] | None:
    """The controls of a policy that beats an optimum within the limits, and so shows that it is only local."""
    allowed = [one for one in rivals.values() if one.status in TRUSTED and not one.violations]
    best = min(allowed, key=lambda one: one.objective, default=own)
    if not best.objective < own.objective - 10 * tolerance * abs(own.objective):
        return None
    course, times = best.trajectory, np.linspace(0, best.trajectory.horizon, 201)
    return {
        name: Schedule(times, course.control(name)((times[1:] + times[:-1]) / 2))
        for name in course.model.compiled.controls
    }


def evaluate_all(
    trials: Mapping[str, Trial],
    options: SolverOptions,
    sampling: Sampling,
    unrestricted: bool = False,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> dict[str, Evaluation]:
    """Optimal policies go first, since where the horizon is free the others are run to the same end."""
    found: dict[str, Evaluation] = {}
    horizon = None
    for name, trial in sorted(trials.items(), key=lambda item: not item[1].optimises):
        progress(f"{'Optimising' if trial.optimises else 'Simulating'} {name}", len(found), len(trials))
        found[name] = trial.evaluate(options, horizon, unrestricted, None, sampling)
        if horizon is None and found[name].status == "optimal":
            horizon = found[name].trajectory.horizon
    for name, trial in trials.items():
        own = found[name]
        if own.status != "optimal" or own.ensemble or trial.posed.given or options.steps or trial.today:
            continue
        if guess := _better_start(own, found, options.tolerance):
            again = trial.evaluate(options, None, unrestricted, guess)
            found[name] = again if again.status == "optimal" and again.objective < own.objective else own
    return {name: found[name] for name in trials}
