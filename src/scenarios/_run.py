"""Running a scenario."""

from collections.abc import Callable

import numpy as np

from dynamics import Schedule
from ocp._comparison import compare_by_plan
from policies import Evaluation
from policies._evaluation import TRUSTED

from ._result import Result
from ._scenario import Scenario, naming

Progress = Callable[[str, int, int], None]
"""Called with what is being done now, how many parts are finished, and how many there are."""


def _evaluations(scenario: Scenario, progress: Progress) -> dict[str, Evaluation]:
    trials, horizon = {name: scenario._trial(name) for name in scenario.policies}, None
    found: dict[str, Evaluation] = {}
    # Optimal policies go first, since where the horizon is free the others are run to the same end.
    for name in sorted(trials, key=lambda name: not trials[name].optimises):
        progress(f"{'Optimising' if trials[name].optimises else 'Simulating'} {name}", len(found), len(trials))
        found[name] = trials[name].evaluate(scenario._plan, horizon, scenario._file.solver.unrestricted)
        if horizon is None and found[name].status == "optimal":
            horizon = found[name].trajectory.horizon
    return {name: _unbeaten(scenario, name, found) for name in trials}


def _unbeaten(scenario: Scenario, name: str, found: dict[str, Evaluation]) -> Evaluation:
    """An optimum over all controls that another policy beats is only local, and that policy is a better start."""
    trial, own = scenario._trial(name), found[name]
    if own.status != "optimal" or trial.posed.given or scenario._plan.steps:
        return own
    rivals = [one for one in found.values() if one.status in TRUSTED and not one.violations]
    best = min(rivals, key=lambda one: one.objective)
    if best.objective > own.objective - 10 * scenario._plan.tolerance * abs(own.objective) or best is own:
        return own
    course, times = best.trajectory, np.linspace(0, best.trajectory.horizon, 201)
    guess = {key: Schedule(times, course.control(key)((times[1:] + times[:-1]) / 2)) for key in scenario.model.controls}
    again = trial.evaluate(scenario._plan, None, scenario._file.solver.unrestricted, guess)
    return again if again.status == "optimal" and again.objective < own.objective else own


def run(scenario: Scenario, *, progress: Progress | None = None) -> Result:
    """Simulate or optimise every policy. An answer that cannot be trusted is reported in its status, not raised."""
    tell = progress or (lambda doing, done, total: None)
    with naming(scenario._source):
        evaluations, solvers = _evaluations(scenario, tell), {}
        for name in scenario.policies if scenario._file.solver.compare else ():
            if (trial := scenario._trial(name)).optimises:
                tell(f"Comparing the solvers on {name}", 0, 1)
                solvers[name] = compare_by_plan(trial.posed, scenario._plan)
        return Result(scenario, evaluations, solvers)
