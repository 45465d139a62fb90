"""The entry point, which turns every ending into a message and an exit code."""

import gc
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from bmimap_bayes.cli.interruption import interruptible
from bmimap_bayes.cli.output import say
from bmimap_bayes.cli.parser import build_parser
from bmimap_bayes.common.errors import InputError

_INTERRUPTED = 130


@cache
def _commands() -> Mapping[str, Callable[[Namespace], int]]:
    # Imported modules live until exit, so searching them for garbage only slows a short run.
    gc.disable()
    try:
        from bmimap_bayes.cli.commands import COMMANDS
    finally:
        gc.freeze()
        gc.enable()
    return COMMANDS


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = build_parser().parse_args(argv)
    try:
        with interruptible():
            return _commands()[arguments.command](arguments)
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
        say(f"error: a fault in bmimap ({error!r}). PYTHONDEVMODE=1 shows where.")
    return 2
