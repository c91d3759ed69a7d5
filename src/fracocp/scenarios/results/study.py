"""A study's result, which stays on disk and is read as it is needed."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fracocp.scenarios.output import Page, Presentable
from fracocp.scenarios.studies import Store
from fracocp.scenarios.versions import RESULT_FORMAT
from fracocp.scenarios.views import study_page, study_verdict


class StudyResult(Presentable):
    """The runs of a study. `to_dataframe()` has one row for each run and policy."""

    def __init__(self, store: Store, keep: object = None) -> None:
        self._store, self._keep = store, keep  # a temporary folder lasts as long as this does

    def __len__(self) -> int:
        return self._store.counts()[0]

    def __repr__(self) -> str:
        return f"<StudyResult of {len(self):,} runs>"

    def runs(self) -> Iterator[dict[str, Any]]:
        """Each run's document, in order, with its `settings` and any `variant`."""
        return self._store.runs()

    @property
    def trusted(self) -> bool:
        """Whether every run is finished and can be trusted."""
        stored, planned = self._store.counts()
        return stored == planned and not any(summary["message"] for _, _, summary in self._store.rows("summary"))

    def _rest(self) -> dict[str, Any]:
        return {"trusted": self.trusted} | {name: self._store.fact(name) for name in ("scenario", "versions")}

    def to_dict(self) -> dict[str, Any]:
        """The document that `fracocp run --json` prints. It holds every run, so for a large study use `runs`."""
        return {"format": RESULT_FORMAT, "runs": list(self.runs()), **self._rest()}

    def alerts(self) -> list[str]:
        """Internal: as on the page, which need not be made for that."""
        return study_verdict(self._store)[1]

    def json_chunks(self) -> Iterator[str]:
        """Internal: a run at a time."""
        yield f'{{"format": {RESULT_FORMAT}, "runs": ['
        for k, run in enumerate(self.runs()):
            yield (", " if k else "") + json.dumps(run)
        yield "], " + json.dumps(self._rest())[1:]

    def _make_page(self) -> Page:
        return study_page(self._store)


def load_study(folder: str | os.PathLike[str]) -> StudyResult:
    """The study that was stored in a folder, finished or not."""
    return StudyResult(Store(Path(folder), create=False))
