"""Calls on a Dask cluster, whose workers must all hold this very release."""

import contextlib
import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from fracocp.dynamics.validation import InputError
from fracocp.scenarios.versions import release

from .processes import Children

_ON_THIS_WORKER = Children()
_PATIENCE = 10
"""Seconds for the scheduler to answer."""
_GO_ON = "A study keeps its finished runs in its folder, and the same command goes on from them."


class ClusterFault(InputError):
    """The cluster cannot go on, through no fault of any one call."""


def _in_child(expected: str, call: bytes) -> tuple[str, Any]:
    function, arguments = pickle.loads(call) if release() == expected else (None, ())
    return release(), function and function(*arguments)


def on_worker(limit: float | None, expected: str, call: bytes) -> tuple[str, Any]:
    """The release of the process that makes the call and, if that is the `expected` one, the answer."""
    found: tuple[str, Any] = _ON_THIS_WORKER.call(limit, _in_child, expected, call)
    return found


def _task() -> Callable[..., tuple[str, str, Any]]:
    """Dask sends a nested function whole. So a worker with any release of fracocp, or with none, can say who it is."""

    def task(*arguments: Any) -> tuple[str, str, Any]:
        from distributed import get_worker

        worker = get_worker()
        name = worker.address if worker.name == worker.address else f'"{worker.name}" at {worker.address}'
        try:
            from fracocp.scenarios.running.cluster import on_worker
        except ImportError:
            return name, "an earlier release or none", None
        return name, *on_worker(*arguments)

    return task


@contextlib.contextmanager
def _without_log() -> Iterator[None]:
    """Dask logs a lost scheduler with long tracebacks, and we say so in a sentence."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class Cluster:
    """`waiting` is told, again and again, what a call waits for while the cluster has no worker."""

    def __init__(self, address: str, waiting: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler", "needs Dask. Install fracocp with its extra: pip install '.[dask]'."
            ) from None
        try:
            self._client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                "--scheduler",
                f'is "{address}", where no Dask scheduler answers ({str(error)[:100]}). '
                "Start one with: dask scheduler.",
            ) from None
        self._address, self._waiting, self._task, self._started = address, waiting, _task(), False
        self._pool, self._closing = self._client.get_executor(pure=False), contextlib.ExitStack()
        self._closing.enter_context(_without_log())

    def _gone(self) -> ClusterFault:
        return ClusterFault(
            "The Dask scheduler",
            f"at {self._address} has stopped answering. Start it again, or run without it. {_GO_ON}",
        )

    def threads(self) -> int:
        """How many calls can run at once. While that is none, this waits."""
        while True:
            try:
                if self._client.status != "running":
                    raise self._gone()
                count = sum(self._client.sync(self._client.scheduler.ncores, callback_timeout=3 * _PATIENCE).values())
            except (OSError, RuntimeError, AttributeError, TimeoutError):
                raise self._gone() from None
            if count:
                return int(count)
            self._waiting(f"Waiting for a worker to join. Start one with: dask worker {self._address}")
            time.sleep(0.5)

    def submit(self, limit: float | None, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._started = self._started or bool(self.threads())
        outer: Future[Any] = Future()
        try:
            inner = self._pool.submit(self._task, limit, release(), pickle.dumps((function, arguments)))
        except Exception:  # Dask has several kinds for a client that has closed
            if self._client.status == "running":
                raise
            raise self._gone() from None
        inner.add_done_callback(lambda done: self._settle(done, outer))
        return outer

    def _settle(self, done: Future[Any], outer: Future[Any]) -> None:
        if not outer.set_running_or_notify_cancel():
            return
        if done.cancelled() or (done.exception() and self._client.status != "running"):
            outer.set_exception(self._gone())
        elif error := done.exception():
            outer.set_exception(error)
        elif (found := done.result())[1] != release():
            advice = f"Install the same on that machine and start the worker again, or stop it. {_GO_ON}"
            complaint = f"{found[0]} has fracocp {found[1]}, and this machine has {release()}. {advice}"
            outer.set_exception(ClusterFault("The Dask worker", complaint))
        else:
            outer.set_result(found[2])

    def close(self) -> None:
        with self._closing, contextlib.suppress(OSError, TimeoutError):
            self._client.close(timeout=_PATIENCE)
