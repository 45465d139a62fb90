"""A RevMan review as arms, with each study's result counted once."""

import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.reading.columns import AGES, usual_meaning
from bmimap_bayes.reading.layouts import pairs
from bmimap_bayes.reading.layouts.entries import RESULT, Entry, grid_of_entries, merged
from bmimap_bayes.reading.layouts.grid import Grid, Record, Row
from bmimap_bayes.reading.layouts.revman.comparisons import Names, name_comparisons
from bmimap_bayes.reading.layouts.revman.lines import Analysis, Dialect, is_used, lines_of
from bmimap_bayes.reading.layouts.revman.results import (
    Result,
    described,
    infer_changes,
    results_among,
    stated_for,
)
from bmimap_bayes.reading.outcomes import Outcome
from bmimap_bayes.reading.phrases import FOLLOW_UP

_ADDABLE = ("followup_months", *AGES, "prop_male", "chart", "chart_reported", "country")
_WORKED_OUT = re.compile(
    r"^(o-e|variance|weight|ci |[qzp]$|p\(|qint|i²|tau|df|user def|statistical|analysis model)"
    r"|graph label|support",
    re.IGNORECASE,
)
_UNTIMED = ("", FOLLOW_UP)


class Told(NamedTuple):
    """What the user said of a review, and what is known of it from another file."""

    comparisons: Mapping[str, Names]
    outcomes: Mapping[str, Outcome]
    settings: Mapping[str, Record]
    has_scale: bool


def arms_of_review(grid: Grid, dialect: Dialect, told: Told) -> Grid:
    """Split each usable line into two arms, with the scale and time that its headings give."""
    grid.account_for(dialect.read_as)
    lines = lines_of(grid, dialect, told.settings)
    _refuse_unknown_numbers(grid, [line.analysis for line in lines], told)
    results = results_among(lines, grid, told.outcomes, told.has_scale)
    if not results:
        reasons = " ".join(note.replace(f"{grid.place}: s", "S") for note in grid.messages)
        raise InputError(
            f"{grid.place}: no outcome is a mean difference in a child's BMI, zBMI or BMI "
            f"percentile. Export one that is. {reasons}".strip()
        )
    infer_changes(results)
    names = name_comparisons(results, told.comparisons, grid)
    results = _counted_once(results, names, grid)
    if lines[0].analysis.heading:
        grid.say(f"outcomes read: {described(results)}.")
    made = {id(pair): (pair, each) for each in results for pair in [_pair(each, names)]}
    kept = dict(made)
    for rivals in pairs.rivals_among([pair for pair, _ in made.values()]):
        for pair in _tell_apart(rivals, [made[id(pair)][1] for pair in rivals], grid):
            del kept[id(pair)]
    usable = [pair for pair, _ in kept.values()]
    # Until the treatments have names, nothing shows which arms a trial's comparisons share.
    is_unnamed = any(each.are_placeholders for each in names.values())
    entries = merged([*chain(*usable)] if is_unnamed else pairs.entries_of(usable))
    return _with_added_columns(grid, _one_of_each_arm(entries))


def _with_added_columns(grid: Grid, entries: Sequence[Entry]) -> Grid:
    """Read the age, chart and the like that a user has added, and carry the other columns."""
    hints, carried = {}, []
    for position, (header, read_as) in enumerate(grid.reading):
        meaning = None if read_as else usual_meaning(header)
        if meaning and meaning.column in _ADDABLE and meaning.column not in hints:
            hints[meaning.column] = meaning.hints
            grid.reading[position] = header, meaning.column
            for row, cells in entries:
                if cells.get(meaning.column) is None:
                    cells[meaning.column] = row.cells[position]
        elif not read_as and not _WORKED_OUT.search(header) and grid.cells(position):
            carried.append(position)
    return grid_of_entries(grid, entries, hints, carried)


def _refuse_unknown_numbers(grid: Grid, analyses: Sequence[Analysis], told: Told) -> None:
    numbers = dict.fromkeys(label_key(each.comparison) for each in analyses)
    if unknown := [number for number in told.comparisons if number not in numbers]:
        raise InputError(
            f"--comparison: {grid.place} has no comparison {listed(unknown)}. It has: "
            f"{listed(numbers, 30)}."
        )
    for name, said in told.outcomes.items():
        if not any(stated_for(each, {name: said}) for each in analyses):
            titles = listed(dict.fromkeys(each.title for each in analyses), 30)
            raise InputError(f"--outcome: {grid.place} has no outcome {name!r}. It has: {titles}.")


def _counted_once(
    results: Sequence[Result], names: Mapping[Analysis, Names], grid: Grid
) -> list[Result]:
    """Keep a study's result from its main analysis, or else from the first that has it."""
    taken: dict[tuple[str, str], list[Result]] = {}
    repeats, timed = [], {}
    for each in sorted(results, key=lambda each: each.rank):
        earlier = taken.setdefault((label_key(each.line.study), each.outcome.scale), [])
        first = next((other for other in earlier if _repeats(each, other, names)), None)
        if first is None:
            earlier.append(each)
            continue
        repeats.append(each)
        if first.line.figures == each.line.figures and each.outcome.time not in _UNTIMED:
            timed[id(first)] = each.outcome
    if repeats:
        by_analysis = grouped(repeats, lambda each: each.line.analysis.title)
        named = (
            title
            + f" ({listed(dict.fromkeys(each.line.study for each in own))})" * (not own[0].rank)
            for title, own in by_analysis.items()
        )
        grid.say(
            f"set aside, where they repeat a study's result: {'; '.join(named)}.", Kind.SET_ASIDE
        )
    dropped = set(map(id, repeats))
    kept = [each for each in results if id(each) not in dropped]
    _borrow_times(kept, timed)
    return kept


def _borrow_times(results: Sequence[Result], timed: Mapping[int, Outcome]) -> None:
    """Date a study's undated results by the same figures under a time's heading, if all agree."""
    undated = (each for each in results if each.outcome.time in _UNTIMED)
    for own in grouped(undated, lambda each: each.line.study).values():
        times = {timed.get(id(each), each.outcome)[2:4] for each in own}
        for each in own if len(times) == 1 else ():
            time, months = next(iter(times))
            each.outcome = each.outcome._replace(time=time, months=months)


def _repeats(later: Result, first: Result, names: Mapping[Analysis, Names]) -> bool:
    ours, theirs = later.line.analysis, first.line.analysis
    if (ours.number, ours.heading) == (theirs.number, theirs.heading):
        return False
    new, old = later.outcome, first.outcome
    is_untimed = new.time in _UNTIMED or old.time in _UNTIMED
    same_time = new.time == old.time or (new.time in _UNTIMED and old.time in _UNTIMED)
    same_arms = label_key(str(names[ours])) == label_key(str(names[theirs]))
    # A review of many comparisons can have two arms with the same rounded difference.
    is_telling = same_arms or later.line.has_arms or later.rank > 0
    if later.line.figures == first.line.figures and is_telling and (same_time or is_untimed):
        return True
    if not same_arms or (new.sex and old.sex and new.sex != old.sex):
        return False
    if later.rank:
        return same_time or is_untimed
    return same_time and new.statistic == old.statistic


def _pair(result: Result, names: Mapping[Analysis, Names]) -> pairs.Pair:
    line, outcome = result.line, result.outcome
    named = names[line.analysis]
    shared = {
        "study": line.study,
        "time": outcome.time or FOLLOW_UP,
        "followup_months": outcome.months,
        **{name: getattr(outcome, name) or None for name in ("scale", "statistic", "sex")},
        "z_from_prevalence": "yes" if outcome.from_prevalence else None,
        "assumed_values": "treatment" if named.are_placeholders else None,
    }
    entries = []
    for side, label, is_first in zip(line.dialect.sides, named[:2], (True, False), strict=True):
        origins = (
            side if line.has_arms else {"n": side["n"]} | (line.dialect.effect if is_first else {})
        )
        cells = {
            name: line.record[header] if name == "mean" or is_used(line.record[header]) else None
            for name, header in origins.items()
        }
        notes = line.row.notes.copy()
        if outcome.scale:
            notes.remark(f"scale {outcome.scale} taken from the heading", Kind.DERIVED)
        if result.remark:
            notes.remark(result.remark, Kind.DERIVED)
        about = {"arm": label, "treatment": label, "analysis": line.analysis.title or None}
        entries.append(
            Entry(Row(line.row.numbers, line.row.cells, notes, origins), shared | about | cells)
        )
    return pairs.Pair(*entries)


def _tell_apart(
    rivals: Sequence[pairs.Pair], results: Sequence[Result], grid: Grid
) -> Sequence[pairs.Pair]:
    """Settle a study that stands several times in one analysis, and return the lines to drop."""
    lines = [each.line for each in results]
    if len({line.figures for line in lines}) == 1:
        return []
    subgroups = [line.subgroup for line in lines]
    in_subgroups = len(set(subgroups)) == len(subgroups)
    is_untotalled = in_subgroups and all(line.applies_to == "SUBGROUP_ONLY" for line in lines)
    if not (is_untotalled and rivals[0].is_difference) and pairs.label_arms_apart(rivals):
        return []
    if is_untotalled:
        grid.say(
            f"{lines[0].analysis.title} has {lines[0].study} in subgroups that it does not add up, "
            f"which may hold the same children. Only {subgroups[0]!r} is used.",
            Kind.SET_ASIDE,
            warning=True,
        )
        return rivals[1:]
    for number, (pair, line) in enumerate(zip(rivals, lines, strict=True), start=1):
        for entry in pair:
            entry.cells["subgroup"] = line.subgroup if in_subgroups else f"part {number}"
            text = "the study has several rows in its analysis, taken to be of different children"
            entry.row.notes.remark(text, Kind.ASSUMED)
    return []


def _one_of_each_arm(entries: Sequence[Entry]) -> list[Entry]:
    """Settle an arm that several comparisons give with different figures."""
    kept = []
    for first, *others in grouped(entries, lambda entry: entry.labels("arm", *RESULT)).values():
        same_children = len({entry.figures("n") for entry in [first, *others]}) == 1
        same_figures = len({entry.figures("mean", "sd") for entry in [first, *others]}) == 1
        if others and (same_children or same_figures):
            first.row.numbers += tuple(number for entry in others for number in entry.row.numbers)
            if not same_figures:
                text = "this arm has other figures in another comparison; the first are used"
                first.row.notes.warn(text, Kind.REPEATED)
            kept.append(first)
            continue
        for number, entry in enumerate([first, *others], start=1):
            if others:
                pairs.number_arm(entry, number)
            kept.append(entry)
    return kept
