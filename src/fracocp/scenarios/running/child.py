"""A worker process: it reads pickled calls from its parent, and answers each."""

import os
import pickle
import sys
import threading
import time
from typing import IO, Any


def send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _follow(parent: int) -> None:
    """End with the parent, even if it is killed in the middle of a call."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what solvers print must not mix with the answers
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()

    try:
        send(answers, "ready")
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = True, function(*arguments)
            except Exception as error:  # the caller raises it
                answer = False, error
            send(answers, answer)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        os._exit(0)
