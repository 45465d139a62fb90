"""Saying how each sheet was read: its columns, its rows, and what it still needs."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind, Note
from bmimap_bayes.common.text import counted, listed, squash
from bmimap_bayes.reading.rows.parse import AnyRow, Parsed
from bmimap_bayes.reading.rows.reported import Reported

_MOST_COLUMNS = 80


def reading_of(sheets: Sequence[Parsed[AnyRow]]) -> pd.DataFrame:
    """Tabulate what each header was read as."""
    rows = [(parsed.grid.place, *each) for parsed in sheets for each in parsed.grid.reading]
    return pd.DataFrame(rows, columns=["file", "header", "read_as"])


def of_sheets(
    sheets: Sequence[Parsed[AnyRow]], study_sheets: Sequence[Parsed[AnyRow]]
) -> Iterator[Note]:
    """Yield each sheet's messages, once its rows have been checked."""
    for parsed in [*study_sheets, *sheets]:
        grid = parsed.grid
        noticed, grid.messages = grid.messages, []
        grid.say(_columns(grid.reading))
        grid.messages += noticed
        if grid.layout != "studies":
            _say_what_is_needed(parsed, bool(study_sheets))
            grid.say(_rows(parsed.arms))
        yield from grid.messages


def _columns(reading: Sequence[tuple[str, str]]) -> str:
    own = [header for header, read_as in reading if squash(header) == squash(read_as) and read_as]
    others = grouped(
        (each for each in reading if each[1] and each[0] not in own), lambda each: each[1]
    )
    parts = [f"{listed(own, _MOST_COLUMNS)} as named"] if own else []
    parts += [
        f"{listed(header for header, _ in same)} as {read_as}" for read_as, same in others.items()
    ]
    unused = [header for header, read_as in reading if not read_as]
    rest = f" Not used: {listed(unused, _MOST_COLUMNS)}." if unused else ""
    return f"columns read: {'; '.join(parts)}.{rest}"


def _say_what_is_needed(parsed: Parsed[AnyRow], has_study_sheet: bool) -> None:
    gaps = [(arm, note) for arm in parsed.arms for note in arm.notes.of_kind(Kind.MISSING)]

    def lacking(column: str) -> Sequence[Reported]:
        return list(dict.fromkeys(arm for arm, note in gaps if note.place.column == column))

    if ageless := lacking("age_mean"):
        parsed.grid.say(
            f"{counted(len(ageless), 'row')} of BMI cannot be used without an age{_of(ageless)}. "
            "Give each study's age_mean and age_sd at baseline, in this sheet or in one with a "
            "row for each study (--studies FILE); or, if all are alike, --age-mean and --age-sd.",
            Kind.MISSING,
            warning=True,
            column="age_mean",
        )
    if others := [str(arm.unread["scale"]) for arm in parsed.arms if "scale" in arm.unread]:
        names = listed(dict.fromkeys(others), 20)
        parsed.grid.say(
            f"not known to be a child's BMI measure: {names}.", Kind.SET_ASIDE, column="scale"
        )
    if has_study_sheet and (absent := lacking("study")):
        parsed.grid.say(f"not in the study sheet{_of(absent)}.", Kind.MISSING, column="study")


def _of(arms: Sequence[Reported]) -> str:
    studies = dict.fromkeys(arm.study for arm in arms if arm.study)
    return f" ({listed(studies)})" if studies else ""


def _rows(arms: Sequence[Reported]) -> str:
    used = {(arm.file, row) for arm in arms if not arm.failed for row in arm.rows}
    aside = {(arm.file, row) for arm in arms if arm.failed for row in arm.rows} - used
    total = counted(len(used) + len(aside), "row")
    return f"{total} of data, {len(used):,} used and {len(aside):,} set aside."
