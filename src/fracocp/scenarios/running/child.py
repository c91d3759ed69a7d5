"""A worker process: it reads pickled calls from its parent, and answers each."""

import os
import pickle
import queue
import threading
from typing import IO, Any


def send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _listen(stream: IO[bytes], calls: queue.SimpleQueue[Any]) -> None:
    """The pipe closes when the parent ends, on every system. This process then ends too, even within a call."""
    try:
        while True:
            calls.put(pickle.load(stream))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    finally:
        os._exit(1)


def main() -> None:
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what solvers print must not mix with the answers
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # on Windows, a library can hang in loading while a thread reads this
    calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, calls), daemon=True).start()
    try:
        send(answers, "ready")
        while True:
            function, arguments = calls.get()
            try:
                answer = True, function(*arguments)
            except Exception as error:  # the caller raises it
                answer = False, error
            send(answers, answer)
    except OSError:
        os._exit(0)
