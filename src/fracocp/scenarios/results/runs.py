"""Running a scenario, whether it is one run or a study, and the result of one run."""

import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fracocp.dynamics.validation import checks_arguments
from fracocp.scenarios.files import Scenario
from fracocp.scenarios.output import Page, Presentable, check_room
from fracocp.scenarios.reading import naming
from fracocp.scenarios.running import Findings, Progress, executor_for, run_one, workers_for
from fracocp.scenarios.studies import Design, Store, locked, run_study
from fracocp.scenarios.views import flow_diagram, run_page

from .study import StudyResult


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings, Presentable):
    """Every policy's evaluation by name, and each further part that the scenario asked for."""

    def __repr__(self) -> str:
        return (
            f"<Result of {self.scenario.name}: "
            f"{', '.join(f'{name} ({one.status})' for name, one in self.policies.items())}>"
        )

    @property
    def trusted(self) -> bool:
        """Whether every answer can be trusted."""
        return not any(self.doubts())

    def alerts(self) -> list[str]:
        """Internal: as on the page, which need not be made for that."""
        return [*self.doubts(), *self.warnings]

    def _make_page(self) -> Page:
        return run_page(self)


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
    compiled = scenario.compiled
    tell, folder = progress or (lambda *_: None), None if out is None else Path(out)
    if folder:
        check_room(folder)
    if not compiled.file.study:
        with executor_for(workers, scheduler, tell) as executor:
            result = Result(**vars(run_one(compiled, tell, executor)))
        if folder:
            result.write(folder)
        return result
    with naming(compiled.source):
        design = Design(compiled.file.study)
        design.check(compiled)
    keep = None if folder else tempfile.TemporaryDirectory(prefix="fracocp-", ignore_cleanup_errors=True)
    place = Path(keep.name) if keep else Path(folder or "")
    with workers_for(workers, scheduler, tell) as pool, locked(place):
        store = Store(place, create=True)
        store.note("diagram", flow_diagram(compiled.model))
        run_study(compiled, design, store, pool, tell)
        study = StudyResult(store, keep)
        if folder:
            study.write(folder)
    return study
