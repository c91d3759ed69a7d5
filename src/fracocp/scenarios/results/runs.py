"""Running a scenario, whether it is one run or a study."""

import os
import tempfile
from pathlib import Path
from typing import Any

from fracocp.dynamics.validation.arguments import checks_arguments

from fracocp.scenarios.output.folder import check_room
from fracocp.scenarios.running.single_run import Progress
from fracocp.scenarios.running.single_run import run_one
from fracocp.scenarios.files.scenario import Scenario
from fracocp.scenarios.studies.design import Design
from fracocp.scenarios.studies.driver import run_study
from .study import StudyResult
from fracocp.scenarios.studies.store import Store
from fracocp.scenarios.studies.store import locked
from fracocp.scenarios.reading.text import naming
from fracocp.scenarios.running.workers import executor_for
from fracocp.scenarios.running.workers import workers_for


@checks_arguments
def run(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Any:
    """Fit, simulate or optimise every policy. Returns a `Result` or, for a scenario with a study, a `StudyResult`.

    An answer that cannot be trusted is reported in its status, not raised. With `out` the results are written to that
    folder, and a study that was cut short there goes on. Independent work is spread over `workers` local processes (by
    default one a core), or over the Dask `scheduler` at that address.
    """
    tell, folder = progress or (lambda *_: None), None if out is None else Path(out)
    if folder:
        check_room(folder)
    if not scenario._file.study:
        with executor_for(workers, scheduler) as executor:
            result = run_one(scenario, tell, executor)
        if folder:
            result.write(folder)
        return result
    with naming(scenario._source):
        design = Design(scenario._file.study)
        design.check(scenario)
    keep = None if folder else tempfile.TemporaryDirectory(prefix="fracocp-", ignore_cleanup_errors=True)
    place = Path(keep.name) if keep else Path(folder or "")
    with workers_for(workers, scheduler) as pool, locked(place):
        store = Store(place, create=True)
        run_study(scenario, design, store, pool, tell)
        study = StudyResult(store, keep)
        if folder:
            study.write(folder)
    return study
