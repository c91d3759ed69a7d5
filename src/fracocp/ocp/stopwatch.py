"""The time limit of a solve, an interrupt, and its progress. Solvers look at it between their iterations."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class _Watch:
    """`interrupts` is shared with the watches around this one, so that Ctrl-C ends all that is left of a run."""

    deadline: float = math.inf
    seconds: float = math.inf
    report: Callable[[str], None] = lambda _: None
    interrupts: list[float] = field(default_factory=list)


_CURRENT: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def stopwatch(seconds: float | None = None, report: Callable[[str], None] | None = None) -> Iterator[None]:
    watch = _CURRENT.get() or _Watch()
    if seconds is not None and (deadline := time.monotonic() + seconds) < watch.deadline:
        watch = replace(watch, deadline=deadline, seconds=seconds)
    token = _CURRENT.set(replace(watch, report=report or watch.report))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def seconds_left() -> float:
    watch = _CURRENT.get() or _Watch()
    return 0.0 if watch.interrupts else max(watch.deadline - time.monotonic(), 0.0)


def stopped() -> str:
    """Why the work must end, or empty text."""
    if seconds_left() or (watch := _CURRENT.get()) is None:
        return ""
    return "The solve was interrupted" if watch.interrupts else f"The time limit of {watch.seconds:g} s was reached"


def note_interrupt() -> None:
    """For one who has caught `KeyboardInterrupt` and will wind up. A second one is raised again."""
    if (watch := _CURRENT.get()) is None or watch.interrupts:
        raise KeyboardInterrupt
    watch.interrupts.append(time.monotonic())


def report(text: str) -> None:
    if watch := _CURRENT.get():
        watch.report(text)
