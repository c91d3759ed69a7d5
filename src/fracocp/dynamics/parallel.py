"""The one way in which independent pieces of work are spread over an executor."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Any, TypeVar

T = TypeVar("T")


def mapped(executor: Executor | None, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """The results in order, whoever computes them. A single piece is not worth sending away."""
    columns = [list(column) for column in arguments]
    return list(executor.map(function, *columns) if executor and len(columns[0]) > 1 else map(function, *columns))
