"""A review's analyses as arms, with each study's result counted once."""

from collections.abc import Mapping, Sequence
from itertools import chain

from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key, listed
from bmimap_bayes.reading.layouts import pairs
from bmimap_bayes.reading.layouts.entries import Entry, merged
from bmimap_bayes.reading.layouts.grid import Grid
from bmimap_bayes.reading.layouts.revman.comparisons import Names, name_comparisons
from bmimap_bayes.reading.layouts.revman.data_rows import Analysis, Line
from bmimap_bayes.reading.layouts.revman.measures import UNTIMED, Result, rank_of_set
from bmimap_bayes.reading.vocabulary.divisions import part_and_set
from bmimap_bayes.reading.vocabulary.outcomes import Outcome


def arms_of_analyses(
    results: Sequence[Result], comparisons: Mapping[str, Names], grid: Grid
) -> list[Entry]:
    """Split each line into two arms, named by their comparison."""
    names = name_comparisons(results, comparisons, grid)
    made = [(_pair(each, names), each.line) for each in _counted_once(results, names, grid)]
    line_of = {id(pair): line for pair, line in made}
    dropped = {
        id(pair)
        for rivals in pairs.rivals_among([pair for pair, _ in made])
        for pair in _tell_apart([(pair, line_of[id(pair)]) for pair in rivals], grid)
    }
    usable = [pair for pair, _ in made if id(pair) not in dropped]
    # Until the treatments have names, nothing shows which arms a trial's comparisons share.
    is_unnamed = any(each.are_placeholders for each in names.values())
    return _one_of_each_arm(merged([*chain(*usable)] if is_unnamed else pairs.entries_of(usable)))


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
        if first.line.figures == each.line.figures and each.outcome.time not in UNTIMED:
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
    undated = (each for each in results if each.outcome.time in UNTIMED)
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
    is_untimed = new.time in UNTIMED or old.time in UNTIMED
    same_time = new.time == old.time or (new.time in UNTIMED and old.time in UNTIMED)
    same_arms = label_key(str(names[ours])) == label_key(str(names[theirs]))
    # A review of many comparisons can have two arms with the same rounded difference.
    is_telling = same_arms or not later.line.is_difference or later.rank > 0
    if later.line.figures == first.line.figures and is_telling and (same_time or is_untimed):
        return True
    if not same_arms or (new.sex and old.sex and new.sex != old.sex):
        return False
    if later.rank:
        return same_time or is_untimed
    return same_time and new.statistic == old.statistic


def _pair(result: Result, names: Mapping[Analysis, Names]) -> pairs.Pair:
    *labels, are_placeholders = names[result.line.analysis]
    pair = pairs.Pair(*result.entries())
    for entry, label in zip(pair, labels, strict=True):
        entry.cells.update(arm=label, treatment=label)
        entry.cells["assumed_values"] = "treatment" if are_placeholders else None
    return pair


def _tell_apart(rivals: Sequence[tuple[pairs.Pair, Line]], grid: Grid) -> list[pairs.Pair]:
    """Settle a study that stands several times in one analysis, and return the lines to drop."""
    by_set = grouped(rivals, lambda each: _rank(each[1]))
    kept = by_set[min(by_set)]
    own, lines = zip(*kept, strict=True)
    is_untotalled = lines[0].analysis.is_totalled is False or all(
        line.applies_to == "SUBGROUP_ONLY" for line in lines
    )
    are_settled = len({line.figures for line in lines}) == 1 or (
        not (is_untotalled and lines[0].is_difference) and pairs.label_arms_apart(own)
    )
    if not are_settled and is_untotalled:
        kept = [max(kept, key=_children)]
    elif not are_settled:
        _label_parts(kept)
    dropped = [(pair, line) for pair, line in rivals if all(pair is not each for each, _ in kept)]
    if dropped:
        rows = (f"row {line.subgroup or pair.first.row.numbers[0]!r}" for pair, line in dropped)
        grid.say(
            f"{lines[0].analysis.title} has {lines[0].study} in rows that may hold the same "
            "children, since they are of different analysis sets or the review does not add them "
            f"up. Set aside: {listed(rows)}.",
            Kind.SET_ASIDE,
            warning=True,
        )
    return [pair for pair, _ in dropped]


def _rank(line: Line) -> int:
    return rank_of_set({fact for each in line.said for fact in each.facts})


def _children(rival: tuple[pairs.Pair, Line]) -> float:
    return sum(rival[1].values("n"))


def _label_parts(rivals: Sequence[tuple[pairs.Pair, Line]]) -> None:
    """Mark the parts that the review adds up. Other subgroups must plainly divide the arm."""
    in_subgroups = len({line.subgroup for _, line in rivals} - {""}) == len(rivals)
    are_parts = all(
        line.analysis.is_totalled and part_and_set(line.subgroup)[0] for _, line in rivals
    )
    for number, (pair, line) in enumerate(rivals, start=1):
        name = f"part {number}: " * are_parts + line.subgroup if in_subgroups else f"part {number}"
        for entry in pair:
            entry.cells["subgroup"] = name
            if name != line.subgroup:
                text = "the study's rows in this analysis are taken to be of different children"
                entry.row.notes.remark(text, Kind.ASSUMED)


def _one_of_each_arm(entries: Sequence[Entry]) -> list[Entry]:
    """Settle an arm that several comparisons give with different figures."""
    kept = []
    alike = grouped(entries, lambda entry: (entry.labels("arm"), entry.result()))
    for first, *others in alike.values():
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
