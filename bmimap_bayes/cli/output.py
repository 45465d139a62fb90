"""What the commands print. Tables go to standard output, and all else to standard error."""

import io
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bmimap_bayes.common.text import counted

if TYPE_CHECKING:
    import pandas as pd

    from bmimap_bayes.arms.arm import Arm

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_MOST_LISTED = 20
_MOST_SHOWN = 500


def say(*lines: str) -> None:
    """Print messages, with no control character from a user's text reaching the terminal."""
    for line in lines:
        text = _CONTROL.sub(" ", line)
        if sys.stderr.isatty():  # which would break lines in the middle of a word or a figure
            width = shutil.get_terminal_size().columns
            text = textwrap.fill(
                text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
        print(text, file=sys.stderr)


def show(table: "pd.DataFrame", brief: "pd.DataFrame | None" = None) -> None:
    """Print CSV into a pipe, and on a terminal a table, in its brief form if it has one."""
    from bmimap_bayes.common.tables import write_csv

    if not sys.stdout.isatty():
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(table, sys.stdout)
        sys.stdout.flush()
        return
    from bmimap_bayes.cli.terminal import lines_of

    shown = (table if brief is None else brief).head(_MOST_SHOWN)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    for line in lines_of(shown, shutil.get_terminal_size().columns):
        print(_CONTROL.sub(" ", line))
    if len(table) > _MOST_SHOWN:
        say(f"Showing {_MOST_SHOWN} of {len(table):,} rows. Use -o for all.")


def show_aside(table: "pd.DataFrame") -> None:
    """Print a second table among the messages, so that a pipe still gets one CSV."""
    from bmimap_bayes.cli.terminal import lines_of

    say(*lines_of(table, shutil.get_terminal_size().columns))


def deliver(
    table: "pd.DataFrame", brief: "pd.DataFrame", output: str | None, inputs: Iterable[Path]
) -> None:
    """Write a table to the output file, or else show it."""
    from bmimap_bayes.common.tables import write_table

    if output is None:
        show(table, brief)
    else:
        write_table(table, output, inputs)
        say(f"Wrote {output}")


def account(results: "pd.DataFrame", arms: "Sequence[Arm]") -> int:
    """List failures and then warnings, count the statuses, and return the exit code.

    Each arm has one row of results, or under ``--method all`` several.
    """
    problems, valid_for_pooling = [], 0
    owners: Iterable[Arm | None] = arms if len(arms) == len(results) else [None] * len(results)
    for arm, status, note in zip(owners, results["status"], results["note"], strict=True):
        cause, place = note.split(" | ")[0], arm.place if arm else ""
        if arm and arm.why_no_level and status == "warning" and not arm.notes.warnings:
            valid_for_pooling += 1
        elif status in ("failed", "warning"):
            is_placed = not place or cause.startswith(place)
            problems.append(f"{status}: {cause if is_placed else f'{place}, {cause}'}")
    problems = sorted(dict.fromkeys(problems), key=lambda line: not line.startswith("failed"))
    say(*problems[:_MOST_LISTED])
    if len(problems) > _MOST_LISTED:
        say(f"... and {len(problems) - _MOST_LISTED:,} more, in the column note")
    if valid_for_pooling:
        say(
            f"warning: no level to map in {counted(valid_for_pooling, 'row')}: a difference, or a "
            "change with no baseline. `bmimap nma` can use such rows as they are."
        )
    return count_statuses(results, "rows")


def count_statuses(results: "pd.DataFrame", noun: str) -> int:
    """Say how many have each status, and return the exit code."""
    counts = results["status"].value_counts()
    say(f"{noun.capitalize()}: " + ", ".join(f"{count:,} {name}" for name, count in counts.items()))
    failed = counts.get("failed", 0)
    return 2 if failed == len(results) else 1 if failed else 0
