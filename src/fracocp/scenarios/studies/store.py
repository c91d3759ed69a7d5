"""A study's runs on disk, in SQLite, whose transactions survive a kill and a full disk."""

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from fracocp.dynamics.validation import InputError
from fracocp.scenarios.output import writing_to
from fracocp.scenarios.versions import STUDY_FORMAT

FILE = "study.sqlite"
_APPLICATION = int.from_bytes(b"focp")
_TABLES = """
create table if not exists runs (key text primary key, lost_within real, summary text not null, document blob not null);
create table if not exists plan (position integer primary key, key text not null, variant text, settings text not null);
create table if not exists facts (name text primary key, value text not null);
"""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is the operating system's, so it ends with the process."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(folder / ".fracocp-lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                "", "Another study is writing to this folder. Wait for it, or choose another with --out.", str(folder)
            ) from None
    try:
        yield
    finally:
        lock.release()


class Store:
    """`runs` are kept by a key of all that decides them. `options` lists the latest study's runs in order."""

    def __init__(self, folder: Path, create: bool) -> None:
        self.path = folder / FILE
        if not create and not self.path.is_file():
            raise InputError("", "There is no study in this folder. Give the folder that --out named.", str(folder))
        with self._guard():
            self._base = sqlite3.connect(self.path, check_same_thread=False)
            owner, version, tables = (
                self._base.execute(query).fetchone()[0]
                for query in ("pragma application_id", "pragma user_version", "select count(*) from sqlite_master")
            )
            if owner != _APPLICATION and (owner or tables or not create):
                raise sqlite3.DatabaseError("not a study")
            if version > STUDY_FORMAT:
                raise InputError(
                    "", f"The study has format {version}, from a later release. Upgrade fracocp.", str(self.path)
                )
            if create:
                marks = f"pragma application_id = {_APPLICATION}; pragma user_version = {STUDY_FORMAT};"
                self._base.executescript(f"begin; {marks} {_TABLES} commit;")

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            advice = "Free some space, and give the same command again: the finished runs are kept."
            raise InputError("", f"The study cannot be stored ({error}). {advice}", str(self.path)) from None
        except sqlite3.DatabaseError as error:
            raise InputError(
                "", f"This is not a study of fracocp's, or it is damaged ({error}). Move it away.", str(self.path)
            ) from None

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError):
            self._base.close()

    def begin(
        self, scenario: dict[str, Any], versions: dict[str, str], options: Iterator[tuple[str, str | None, str]]
    ) -> None:
        with self._guard(), self._base:
            self._base.execute("delete from plan")
            self._base.executemany("insert into plan (key, variant, settings) values (?, ?, ?)", options)
            self._base.executemany(
                "replace into facts values (?, ?)",
                [("scenario", json.dumps(scenario)), ("versions", json.dumps(versions))],
            )

    def note(self, name: str, value: Any) -> None:
        with self._guard(), self._base:
            self._base.execute("replace into facts values (?, ?)", [name, json.dumps(value)])

    def fact(self, name: str) -> Any:
        with self._guard():
            found = self._base.execute("select value from facts where name = ?", [name]).fetchone()
        return json.loads(found[0]) if found else {}

    def has(self, key: str, time_limit: float) -> bool:
        """A run that was lost is tried again only under a longer time limit."""
        with self._guard():
            return bool(
                self._base.execute(
                    "select 1 from runs where key = ? and coalesce(lost_within, 1e308) >= ?", [key, time_limit]
                ).fetchone()
            )

    def add(self, runs: list[tuple[str, float | None, str, bytes]]) -> None:
        with self._guard(), self._base:
            self._base.executemany("replace into runs values (?, ?, ?, ?)", runs)

    def counts(self) -> tuple[int, int]:
        """How many runs are stored, of how many planned."""
        with self._guard():
            return self._base.execute(
                "select count(runs.key), count(*) from plan left join runs using (key)"
            ).fetchone()

    def runs(self) -> Iterator[dict[str, Any]]:
        for variant, settings, document in self.rows("document"):
            yield {"settings": settings, **({} if variant is None else {"variant": variant}), **document}

    def rows(self, column: str) -> Iterator[tuple[str | None, dict[str, Any], Any]]:
        """Each stored run's variant, settings, and "summary" or "document"."""
        with self._guard():
            for variant, settings, part in self._base.execute(
                f"select variant, settings, {column} from plan cross join runs using (key) order by position"
            ):
                yield variant, json.loads(settings), json.loads(part if column == "summary" else zlib.decompress(part))
