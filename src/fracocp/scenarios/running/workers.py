"""Executors for local cores and for Dask.

Either way each call runs in a child process of its own thread, so that it can be stopped at a time limit and cannot
take anything else down. Unlike multiprocessing's, these children do not import the user's script.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from fracocp.dynamics.validation import InputError, whole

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
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
        self.process = subprocess.Popen([sys.executable, "-P", "-c", _CHILD], env=environment, **pipes)
        self.ready = self.late = False

    def _stop_late(self) -> None:
        self.late = True
        self.process.kill()

    def call(self, limit: float | None, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        assert self.process.stdin and self.process.stdout
        timer = threading.Timer(min(limit or 1e7, 1e7), self._stop_late)
        try:
            self.ready = self.ready or bool(pickle.load(self.process.stdout))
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


class _Children:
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


_ON_THIS_WORKER = _Children()


def _on_dask(limit: float | None, function: Callable[..., Any], *arguments: Any) -> Any:
    return _ON_THIS_WORKER.call(limit, function, *arguments)


class Workers(Executor):
    """`count` is how many calls can run at once."""

    def __init__(self, count: int, client: Any = None) -> None:
        self.count, self._client, self._children = count, client, _Children()
        self._pool: Executor = client.get_executor(pure=False) if client else ThreadPoolExecutor(count)

    def within(self, limit: float | None, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """As `submit`, with a time limit in seconds."""
        return self._pool.submit(_on_dask if self._client else self._children.call, limit, function, *arguments)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self.within(None, function, *arguments)

    def capacity(self) -> int:
        """A cluster may grow while a study runs."""
        return max(sum(self._client.nthreads().values()), 1) if self._client else self.count

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._children.close()
        if self._client:
            self._client.close()
        else:
            self._pool.shutdown(cancel_futures=True)
        for child in list(self._children.all):
            child.close()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler", "needs Dask. Install fracocp with its extra: pip install '.[dask]'.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "--scheduler",
            f'is "{address}", where no Dask scheduler answers ({str(error)[:100]}). Start one with: dask scheduler.',
        ) from None


def workers_for(count: int | None, scheduler: str | None) -> Workers:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Workers(
        cores if count is None else whole("--workers", count, 1, 4096), _dask_client(scheduler) if scheduler else None
    )


@contextlib.contextmanager
def executor_for(count: int | None, scheduler: str | None) -> Iterator[Workers | None]:
    """None where one worker is asked for, since this process is then as good."""
    with workers_for(count, scheduler) as workers:
        yield workers if scheduler or workers.count > 1 else None
