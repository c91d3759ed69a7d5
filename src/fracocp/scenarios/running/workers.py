"""An executor for local cores or for a Dask cluster. Either way, each call runs in a child process."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from fracocp.dynamics.validation import whole

from .cluster import Cluster
from .processes import Children
from .single_run import Progress


class Workers(Executor):
    """`count` is how many calls can run at once on this machine."""

    def __init__(self, count: int, cluster: Cluster | None = None) -> None:
        self.count, self._cluster, self._children = count, cluster, Children()
        self._pool = ThreadPoolExecutor(count)

    def within(self, limit: float | None, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """As `submit`, with a time limit in seconds."""
        if self._cluster:
            return self._cluster.submit(limit, function, *arguments)
        return self._pool.submit(self._children.call, limit, function, *arguments)

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future[Any]:  # type: ignore[override]
        return self.within(None, function, *arguments)

    def capacity(self) -> int:
        """A cluster may grow while a study runs."""
        return self._cluster.threads() if self._cluster else self.count

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._children.close()
        if self._cluster:
            self._cluster.close()
        self._pool.shutdown(cancel_futures=True)
        for child in list(self._children.all):
            child.close()


def workers_for(count: int | None, scheduler: str | None, progress: Progress = lambda *_: None) -> Workers:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = cores if count is None else whole("--workers", count, 1, 4096)
    return Workers(count, Cluster(scheduler, lambda text: progress(text, 0, 0)) if scheduler else None)


@contextlib.contextmanager
def executor_for(
    count: int | None, scheduler: str | None, progress: Progress = lambda *_: None
) -> Iterator[Workers | None]:
    """None where one worker is asked for, since this process is then as good."""
    with workers_for(count, scheduler, progress) as workers:
        yield workers if scheduler or workers.count > 1 else None
