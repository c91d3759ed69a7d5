"""Running a study: a few runs in flight at a time, each stored as it ends."""

import hashlib
import json
import math
import pickle
import zlib
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache
from typing import Any

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.validation import InputError
from fracocp.scenarios.files import CompiledScenario, Record, Sources, build_scenario, read_for, study_run
from fracocp.scenarios.running import ClusterFault, Lost, Progress, Workers, jsonable, run_one
from fracocp.scenarios.schema import Source
from fracocp.scenarios.versions import RESULT_FORMAT, release, versions

from .design import Design
from .store import Store


def _totals(outcomes: dict[str, Any], summed: Collection[str]) -> dict[str, Any]:
    """Of the outcomes by group that can be added up."""
    parts: dict[str, list[Any]] = {}
    for key, value in outcomes.items():
        if key not in summed and (name := split_key(key)[0]) in summed:
            parts.setdefault(name, []).append(value)
    return {name: None if None in values else math.fsum(values) for name, values in parts.items()}


def _numbers(document: dict[str, Any], summed: Collection[str]) -> list[dict[str, Any]]:
    """One row a policy, with what a table of the study shows."""
    shared = {f"fitted {name}": value for name, value in document.get("fit", {}).get("parameters", {}).items()}
    strategies = document.get("economics", {}).get("strategies", {})
    rows = []
    for name, one in document["policies"].items():
        row = {"policy": name, **{key: one[key] for key in ("status", "message", "objective", "error", "horizon")}}
        row["violations"] = "; ".join(one["violations"])
        extra = (
            one["outcomes"]
            | _totals(one["outcomes"], summed)
            | {key: strategies[name][key] for key in ("cost", "effect", "icer") if name in strategies}
        )
        extra = extra or {
            f"final {state}": values[-1]
            for state, values in list(one["states"].items())[:12]
            if one["t"][-1] == one["horizon"]
        }
        rows.append(row | {f"{key} (outcome)" if key in row else key: value for key, value in (extra | shared).items()})
    return rows


def _record(document: dict[str, Any], doubts: list[str], summed: Collection[str] = ()) -> tuple[str, bytes]:
    document |= {"status": document.get("status") or ("untrusted" if doubts else "done"), "message": " ".join(doubts)}
    rows = _numbers(document, summed) or [{"policy": None, "status": "failed", "message": document["message"]}]
    return json.dumps({"message": document["message"], "warnings": document["warnings"], "rows": rows}), zlib.compress(
        json.dumps(document, allow_nan=False).encode(), 1
    )


def _failure(cause: str) -> tuple[str, bytes]:
    return _record(
        {"format": RESULT_FORMAT, "policies": {}, "status": "failed", "trusted": False, "warnings": []}, [cause]
    )


@lru_cache(maxsize=1)
def _base(recipe: bytes) -> CompiledScenario:
    return build_scenario(*pickle.loads(recipe))


def one_run(recipe: bytes, settings: dict[str, Any], read: list[Record]) -> tuple[str, bytes]:
    """In a worker: the run's summary and its document."""
    try:
        result = run_one(study_run(_base(recipe), settings, read), lambda *_: None, None)
        return _record(
            {key: value for key, value in result.to_dict().items() if key not in ("scenario", "versions")},
            list(result.doubts()),
            [name for name, one in result.scenario.outcomes.items() if one.max is None],
        )
    except InputError as error:
        return _failure(str(InputError(error.entry, error.complaint)))


def _code() -> str:
    """The program itself, since a corrected one must not reuse the results of the old."""
    return release() + json.dumps(versions())


def _reading(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that may change what is read from files."""
    words = {"data", "column", *Source.model_fields} - {"time"}
    return {
        key: value
        for key, value in settings.items()
        if isinstance(value, dict) or words & set(key.lower().split(".")) or key.lower().endswith((".time", ".over"))
    }


def _keyed(
    scenario: CompiledScenario, design: Design
) -> Iterator[tuple[str, str | None, dict[str, Any], list[Record]]]:
    """Each run's key, variant and settings, and what it reads. The key covers all that decides its result."""
    entries = {key: value for key, value in scenario.to_dict().items() if key not in ("study", "title", "stored")}
    entries |= {"data": {**entries["data"], "file": None}} if "data" in entries else {}
    base = hashlib.sha256((_code() + json.dumps(jsonable(entries))).encode()).hexdigest()

    @lru_cache(maxsize=1024)
    def records(changes: str) -> tuple[list[Record], list[str]]:
        try:
            read = read_for(scenario, json.loads(changes))
        except InputError as error:
            return [], [str(error)]
        return [one for one in read if one not in scenario.values.sources.used], [one["checksum"] for one in read]

    for variant, settings in design:
        read, sums = records(json.dumps(jsonable(_reading(settings))))
        key = hashlib.sha256(json.dumps([base, sums, settings], default=str).encode()).hexdigest()
        yield key, variant, settings, read


def _outcome(future: Future[Any], time_limit: float) -> tuple[float | None, str, bytes]:
    """The time limit within which the run was lost, if it was, and its record."""
    try:
        summary, document = future.result()
        return None, summary, document
    except Lost as error:
        return time_limit, *_failure(str(error))
    except Exception as error:  # whatever one run does, the rest go on; a later command tries again
        return 0.0, *_failure(f"{type(error).__name__}: {error}")


def run_study(scenario: CompiledScenario, design: Design, store: Store, workers: Workers, progress: Progress) -> None:
    planned = ((key, variant, json.dumps(jsonable(settings))) for key, variant, settings, _ in _keyed(scenario, design))
    if any(map(_reading, [design.grid, *design.variants.values()])) or any(
        isinstance(value, dict) for values in design.grid.values() for value in values
    ):
        deque(_keyed(scenario, design), 0)  # so that the stored scenario has every file
    store.begin(jsonable(scenario.to_dict()), versions(), planned)
    entries = {key: value for key, value in scenario.entries.items() if key.lower() != "study"}
    sources = Sources(scenario.values.sources.folder, scenario.values.sources.used)
    recipe = pickle.dumps((entries, set(scenario.model.compiled.names), scenario.name, scenario.source, sources))
    flying: dict[Future[Any], str] = {}
    done, room = 0, 2 * workers.capacity()

    def land() -> None:
        nonlocal done, room
        finished = wait(flying, timeout=1, return_when=FIRST_COMPLETED).done
        faults = {future: error for future in finished if isinstance(error := future.exception(), ClusterFault)}
        store.add([(flying.pop(one), *_outcome(one, design.time_limit)) for one in finished - faults.keys()])
        for fault in faults.values():
            raise fault
        done += len(finished)
        room = 2 * workers.capacity() if not finished or done % 50 == 0 else room
        progress("Running the study", done, design.size)

    for key, _, settings, read in _keyed(scenario, design):
        if key in flying.values() or store.has(key, design.time_limit):
            done += 1
            continue
        while len(flying) >= room:
            land()
        flying[workers.within(design.time_limit, one_run, recipe, settings, read)] = key
    while flying:
        land()
