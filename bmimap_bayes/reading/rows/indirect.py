"""Columns that are read only to make another: a year, counts of each sex, or a note."""

import re
from collections.abc import Sequence

from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key
from bmimap_bayes.reading.cells import Reading, read_number
from bmimap_bayes.reading.layouts.grid import Grid
from bmimap_bayes.reading.rows.reported import Reported
from bmimap_bayes.reading.vocabulary.synonyms import is_missing

_HAS_YEAR = re.compile(r"(19|20)\d\d")
_SAYS_DERIVED = re.compile(
    r"(?<!not )\b(z\S*|sds|derived|converted|calculated|estimated) from (an? |the )?(\w+ )?"
    r"(prevalence|proportion)",
    re.IGNORECASE,
)


def join_years(arms: Sequence[Reported], grid: Grid) -> None:
    """Add the year to an author's name, and to any name that it shows to be two trials'."""
    position, is_author = grid.positions["year"], "author" in grid.hints.get("study", ())
    named = (arm for arm in arms if arm.study and not _HAS_YEAR.search(arm.study))
    for rows in grouped(named, lambda arm: label_key(arm.study)).values():
        year, years = "", {}
        for arm in rows:  # a merged cell gives the year on its first row only
            cell = arm.line.cells[position]
            year = year if is_missing(cell) else str(cell).removesuffix(".0")
            years[arm] = year
        trials = grouped(rows, years.__getitem__)
        if (is_author or len(trials) > 1) and not _are_visits(list(trials.values())):
            for arm in rows:
                arm.study = f"{arm.study} {years[arm]}".strip()


def _are_visits(groups: list[list[Reported]]) -> bool:
    """Tell whether the years are those in which the same arms were measured."""
    times = [{(label_key(arm.time), arm.followup_months) for arm in rows} for rows in groups]
    arms = {frozenset(label_key(arm.arm or arm.treatment) for arm in rows) for rows in groups}
    return len(groups) > 1 and len(arms) == 1 and sum(map(len, times)) == len(set.union(*times))


def count_boys(arms: Sequence[Reported], grid: Grid) -> None:
    """Work out the share of boys from counts, on the rows that give no share."""
    places = {sex: at for sex, at in grid.positions.items() if sex in ("boys", "girls")}
    counts = {
        arm: {sex: read_number(arm.line.cells[places[sex]]) for sex in places} for arm in arms
    }
    alike = grouped(arms, lambda arm: (arm.study or id(arm), arm.arm or arm.treatment))
    for rows in alike.values():
        for arm in rows:
            given = {sex: each for sex, each in counts[arm].items() if each.value is not None}
            if arm.prop_male is not None or arm.sex or not given:
                continue
            # One count on all of an arm's rows is of the children who started.
            size = max((row.n or 0 for row in rows if counts[row] == counts[arm]), default=0)
            if len(given) == 2 and (total := sum(each.value or 0 for each in given.values())):
                arm.prop_male = (given["boys"].value or 0) / total
                arm.remark("prop_male", "share of boys from the counts of boys and girls")
            else:
                sex = min(given)
                _from_one_count(
                    arm, sex, given[sex], size, "bare" in grid.meanings[places[sex]].hints
                )


def _from_one_count(arm: Reported, sex: str, reading: Reading, size: float, is_bare: bool) -> None:
    value = reading.value or 0
    if reading.unit == "percent" and reading.spread is None:
        share, origin = value / 100, "percentage"
    elif is_bare and 0 < value < 1:
        share, origin = value, "share"
    elif reading.spread is not None and 0 <= reading.spread <= 100:
        share, origin = reading.spread / 100, "percentage in brackets"
    else:
        share, origin = value / size if size else -1, "count"
    fix = f"Say which with --column '{arm.headers.get(sex, sex)}=n {sex}' or '=% {sex}'"
    if not 0 <= share <= 1 or (origin == "count" and value % 1):
        if arm.needs_age:
            cause = f"{value:g} is no count of the row's n, so an even split is assumed."
            arm.warn(sex, f"{cause} {fix if is_bare else 'Check both'}", Kind.UNREADABLE)
        return
    arm.prop_male = share if sex == "boys" else 1 - share
    arm.remark("prop_male", f"share of boys from the {origin} of {sex}")
    # Of the two readings, the one nearer an even split is the likelier.
    could_be_percent = is_bare and origin == "count" and value <= 100
    if could_be_percent and abs(value / 100 - 0.5) < abs(share - 0.5) - 0.05 and arm.needs_age:
        arm.warn(sex, f"read as a count, but it may be a percentage. {fix}", Kind.ASSUMED)


def mark_derived(arms: Sequence[Reported], grid: Grid) -> None:
    """Believe a note, in any column that is not ours, that a zBMI came from a prevalence."""
    others = grid.others
    for arm in arms if others else ():
        if arm.scale == "zbmi" and arm.z_from_prevalence is None:
            texts = (cell for at in others if isinstance(cell := arm.line.cells[at], str))
            arm.z_from_prevalence = any(map(_SAYS_DERIVED.search, texts)) or None
