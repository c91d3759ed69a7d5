"""A page's figures as files. Drawing takes longer than most solves, so the command shares it among the cores."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from fracocp.dynamics.plotting import rendered

from .page import Plot

_KINDS = ("png", "pdf")
_MOST_PROCESSES = 6
_PROCESSES = ContextVar("processes", default=1)
Files = dict[str, dict[str, bytes]]


@contextlib.contextmanager
def drawing_on(workers: int | None) -> Iterator[None]:
    """Only the command may fork, since it knows what else runs in its process, and only on Linux is that safe."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    token = _PROCESSES.set(min(cores, workers or cores, _MOST_PROCESSES))
    try:
        yield
    finally:
        _PROCESSES.reset(token)


def _help(plots: Sequence[Plot], taken: Any, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(Exception):  # the parent then draws these itself, and meets the same error
        pipe.send(_share(plots, taken))


def _share(plots: Sequence[Plot], taken: Any) -> Files:
    """Draw the next figure that no process has `taken`, until there is none."""
    files: Files = {}
    while True:
        with taken.get_lock():
            at, taken.value = taken.value, taken.value + 1
        if at >= len(plots):
            return files
        files[plots[at].name] = rendered(plots[at].draw, _KINDS)


def _shared_out(plots: Sequence[Plot], helpers: int) -> Files:
    import matplotlib.figure  # noqa: F401 (once, for all the processes)

    context, pipes, processes = multiprocessing.get_context("fork"), [], []
    try:
        taken = context.Value("i", 0)
        for _ in range(helpers):
            ours, theirs = context.Pipe(duplex=False)
            (process := context.Process(target=_help, args=(plots, taken, theirs), daemon=True)).start()
            theirs.close()
            pipes.append(ours)
            processes.append(process)
        files = _share(plots, taken)
        for pipe in pipes:
            files |= pipe.recv()
        return files
    except (OSError, EOFError):
        return {}
    finally:
        for process in processes:
            process.kill()
            process.join()


def figure_files(plots: Sequence[Plot]) -> Files:
    helpers = min(_PROCESSES.get(), len(plots)) - 1 if threading.active_count() == 1 else 0
    files = _shared_out(plots, helpers) if helpers > 0 else {}
    return {plot.name: files.get(plot.name) or rendered(plot.draw, _KINDS) for plot in plots}
