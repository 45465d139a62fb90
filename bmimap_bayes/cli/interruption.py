"""Making Ctrl-C end a command in one way, wherever it lands."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_RETRY_SECONDS = 0.01


@contextmanager
def interruptible() -> Iterator[None]:
    """Turn Ctrl-C or a request to terminate into `KeyboardInterrupt`, so that scratch files go."""
    was_asked, usual_hook = False, sys.unraisablehook

    def stop(*_: object) -> None:
        nonlocal was_asked
        was_asked = True
        raise KeyboardInterrupt

    def ask_again(lost: Any) -> None:
        # Python drops an exception raised in a finaliser, and every import runs one.
        if issubclass(lost.exc_type, KeyboardInterrupt):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            usual_hook(lost)

    with ExitStack() as restore:
        for number in (signal.SIGINT, signal.SIGTERM):
            # A shell starts its background jobs deaf to Ctrl-C, and they should stay so.
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
                restore.callback(signal.signal, number, signal.signal(number, stop))
        restore.callback(setattr, sys, "unraisablehook", usual_hook)
        sys.unraisablehook = ask_again
        try:
            yield
        except BaseException as error:
            if not was_asked:
                raise
            # An interrupt inside exec(), which builds every dataclass, makes `python -m` kill
            # itself at exit, although it was caught. Running other code there clears that mark.
            exec("")
            raise KeyboardInterrupt from error  # a library may have made an ImportError of it
