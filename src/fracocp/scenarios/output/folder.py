"""Writing a result's files: each one whole, and never over a file that is not ours.

A list of checksums in the folder says which files fracocp wrote. One that was edited since is the user's.
"""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from fracocp.dynamics.validation import InputError

MANIFEST = ".fracocp-files.json"


def _checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _ours(folder: Path) -> dict[str, str]:
    """The files that are still as they were written, with their checksums."""
    try:
        listing = json.loads((folder / MANIFEST).read_bytes())["files"].items()
        paths = [(folder / name, sums) for name, sums in listing if name == Path(name).name]
        found = [(path, _checksum(path), sums) for path, sums in paths if path.is_file() and not path.is_symlink()]
        return {path.name: checksum for path, checksum, sums in found if checksum in sums}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def check_room(folder: Path, names: Iterable[str] = ("result.json", "report.html")) -> dict[str, str]:
    """Raise unless these files can be written. Returns those in the folder that are ours."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        fault = "cannot be written to" if existing.is_dir() else "is a file, not a folder"
        raise InputError("", f"{existing} {fault}. Choose another folder with --out.")
    ours = _ours(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            advice = "Move it, or choose another folder with --out."
            raise InputError(
                "", f"fracocp did not write this file, or it was edited since. {advice}", str(folder / name)
            )
    return ours


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        raise KeyboardInterrupt


@contextlib.contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """On Windows, files from one of tempfile's folders would stay unreadable to the user's colleagues."""
    (staging := folder / f".fracocp-{uuid.uuid4().hex[:12]}").mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _staged(path: Path, chunks: Iterable[bytes]) -> str:
    with path.open("wb") as stream:
        stream.writelines(chunks)
        stream.flush()
        os.fsync(stream.fileno())
    return _checksum(path)


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        held = isinstance(error, PermissionError)  # Windows does not replace a file that a program has open
        fix = "Close any of its files that are open" if held else "Free some space"
        advice = f"{fix}, or choose another folder with --out."
        raise InputError("", f"The results cannot be written ({error.strerror}). {advice}", str(folder)) from None


def write_files(folder: Path, files: Mapping[str, Iterable[bytes]]) -> None:
    """Replace the earlier result in the folder, if there is one."""
    with writing_to(folder):
        ours = check_room(folder, files)
        folder.mkdir(parents=True, exist_ok=True)
        with _staging(folder) as staging:
            # Old and new checksums are both listed, so a crash halfway leaves every file recognised.
            sums = {name: [old] for name, old in ours.items()}
            for name, chunks in files.items():
                sums.setdefault(name, []).append(_staged(Path(staging, name), chunks))
            _staged(Path(staging, MANIFEST), [json.dumps({"format": 1, "files": sums}).encode()])
            with _uninterrupted():
                for name in (MANIFEST, *files):
                    os.replace(Path(staging, name), folder / name)
                for name in ours.keys() - files.keys():
                    (folder / name).unlink()
