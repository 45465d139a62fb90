"""Doing a piece of work on a second core while the caller goes on."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def alongside(work: Callable[[], Result], *, is_worth_it: bool) -> Iterator[Callable[[], Result]]:
    """Yield a function that returns the work's result, which a forked process may have found.

    Forking is safe only on Linux and with no other thread. Anywhere else, and if the process
    fails, the work is done when its result is asked for.
    """
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    if not (is_worth_it and can_fork and (os.cpu_count() or 1) > 1) or _is_a_worker():
        yield work
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send, args=(work, sender), daemon=True)

    def result() -> Result:
        try:
            return receiver.recv()
        except EOFError:
            return work()

    with sender, warnings.catch_warnings(), suppress(OSError):
        warnings.simplefilter("ignore", DeprecationWarning)  # Python counts BLAS's idle threads
        process.start()
    try:
        yield result
    finally:
        receiver.close()
        if process.pid is not None:
            process.kill()
            process.join()


def _is_a_worker() -> bool:
    return multiprocessing.parent_process() is not None


def _send(work: Callable[[], object], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then ends it with no traceback
    with suppress(Exception):  # the caller repeats the work, and so meets the same error
        sender.send(work())
