"""Child processes that make calls, so that a call can be stopped at a time limit and cannot take anything else down.

Unlike multiprocessing's, these children do not import the user's script.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from .child import send

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


_CHILD = "from fracocp.scenarios.running.child import main; main()"
"""This imports all that a run needs, so that importing does not count against a time limit."""


class Lost(RuntimeError):
    """A call did not come back: it ran past its time limit, or its process ended."""


class _Child:
    def __init__(self) -> None:
        environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        # Ctrl-C is for the parent alone. Each system ignores the other's way of saying so.
        pipes |= {"start_new_session": True, "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
        self.process = subprocess.Popen([sys.executable, "-P", "-c", _CHILD], env=environment, **pipes)
        self.ready = self.late = False

    def _stop_late(self) -> None:
        self.late = True
        self.process.kill()

    def call(self, limit: float | None, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        assert self.process.stdin and self.process.stdout
        timer = threading.Timer(limit or 0, self._stop_late)
        try:
            self.ready = self.ready or bool(pickle.load(self.process.stdout))
            if limit and limit < threading.TIMEOUT_MAX:  # which on Windows is 49 days
                timer.start()
            send(self.process.stdin, (function, arguments))
            worked, answer = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            code = self.process.returncode
            ended = (
                f"Its process was ended by signal {-code}, perhaps for want of memory."
                if code < 0
                else f"Its process ended with status {code}."
            )
            raise Lost(
                f"It ran past the time limit of {limit:g} s. Raise study.time_limit." if self.late else ended
            ) from None
        finally:
            timer.cancel()
        if not worked:
            raise answer
        return answer

    def close(self) -> None:
        self.process.kill()
        with contextlib.suppress(OSError, ValueError), self.process:
            pass


class Children:
    """Children are started when they are first needed, and used again."""

    def __init__(self) -> None:
        self.idle: queue.SimpleQueue[_Child] = queue.SimpleQueue()
        self.all: set[_Child] = set()
        self.closed = False

    def call(self, limit: float | None, function: Callable[..., Any], *arguments: Any) -> Any:
        """A process that was ended from outside may be no fault of the call's, so that gets a second try."""
        for last in (False, True):
            try:
                child = self.idle.get_nowait()
            except queue.Empty:
                self.all.add(child := _Child())
            try:
                if self.closed:
                    child.close()
                return child.call(limit, function, arguments)
            except Lost:
                if last or child.late or self.closed:
                    raise
            finally:
                self.idle.put(child) if child.process.poll() is None and not child.late else self.all.discard(child)
        raise AssertionError

    def close(self) -> None:
        self.closed = True
        for child in list(self.all):
            child.process.kill()
