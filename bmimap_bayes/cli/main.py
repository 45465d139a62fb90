"""The entry point, which turns every ending into a message and an exit code."""

import os
import signal
import sys
from collections.abc import Sequence

from bmimap_bayes.cli.output import say
from bmimap_bayes.cli.parser import build_parser
from bmimap_bayes.common.errors import InputError

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = build_parser().parse_args(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch files are removed
    try:
        from bmimap_bayes.cli.commands import COMMANDS

        return COMMANDS[arguments.command](arguments)
    except InputError as error:
        say(f"error: {error}")
    except KeyboardInterrupt:
        say("Stopped. No file was left half-written.")
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except MemoryError:
        say("error: out of memory. Use fewer rows or fewer --draws.")
    except Exception as error:  # Python's own exit code, 1, would claim that results were written
        if sys.flags.dev_mode:
            raise
        say(
            f"error: a fault in bmimap ({error!r}). Set PYTHONDEVMODE=1 to see where, and report it."
        )
    return 2
