"""Choosing a trial's best evidence, and checking it against the rest."""

from collections.abc import Iterator, Sequence

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind as RowKind
from bmimap_bayes.common.text import listed
from bmimap_bayes.synthesis.contrasts.agreement import disagreements
from bmimap_bayes.synthesis.contrasts.assumptions import SLOPE_DOUBT
from bmimap_bayes.synthesis.contrasts.correlation import correlation_for, implausible_changes
from bmimap_bayes.synthesis.contrasts.errors import error_scale
from bmimap_bayes.synthesis.contrasts.estimate import Estimate
from bmimap_bayes.synthesis.contrasts.routes import Route, Router
from bmimap_bayes.synthesis.contrasts.scenarios import conversion_of
from bmimap_bayes.synthesis.contrasts.setting import Setting
from bmimap_bayes.synthesis.contrasts.times import follow_ups, months_of
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts
from bmimap_bayes.synthesis.contrasts.visits import Visit, is_comparator, is_prevalence, visits_on
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note, SetAside

_CLEARLY_BETTER = 0.9  # of reported zBMI's variance, for a better route on another scale
_NO_TWO_ARMS = "fewer than two arms have a like result with a spread and n"


def trial_contrasts(
    rows: Sequence[Arm], setting: Setting, wanted: str | None, reference: str
) -> TrialContrasts:
    """Estimate a trial's contrasts at its last usable follow-up, of those that are wanted."""
    problems: list[SetAside] = []
    for time in follow_ups(rows, wanted):
        at_time = [row for row in rows if row.time == time]
        if found := estimates_at(at_time, rows, setting, reference, problems):
            chosen = _preferred(found)
            notes = [*_notes(chosen, rows, setting), *disagreements(chosen, found)]
            notes += [Note(f"passed over: {each}", Kind.PASSED_OVER) for each in problems]
            return _as_contrasts(chosen, notes, setting)
    raise SetAside(
        "; ".join(dict.fromkeys(map(str, problems))),
        problems[0].kind,
        cause="; ".join(dict.fromkeys(each.cause for each in problems)),
        is_bad_input=any(each.is_bad_input for each in problems),
    )


def estimated_again(
    earlier: TrialContrasts, rows: Sequence[Arm], setting: Setting, reference: str
) -> TrialContrasts:
    """Estimate a trial's contrasts from the same time and scale, under other assumptions."""
    at_time = [row for row in rows if row.time == (earlier.time or BASELINE)]
    problems: list[SetAside] = []
    if not (found := estimates_at(at_time, rows, setting, reference, problems, earlier.scale)):
        raise problems[-1]
    kept = [note for note in earlier.notes if note.kind in (Kind.ROUTES_DISAGREE, Kind.PASSED_OVER)]
    return _as_contrasts(found[0], [*_notes(found[0], rows, setting), *kept], setting)


def estimates_at(
    at_time: Sequence[Arm],
    trial: Sequence[Arm],
    setting: Setting,
    reference: str,
    problems: list[SetAside],
    only: str | None = None,
) -> list[Estimate]:
    """Estimate the contrasts from each scale, adding to ``problems`` for those that give none."""
    by_scale, visits = grouped(at_time, lambda row: row.scale), {}

    for scale, rows in sorted(by_scale.items()):
        try:
            visits[scale] = visits_on(rows, trial)
        except SetAside as reason:
            problems.append(_explained(reason, by_scale[scale]))
    every = [visit for each in visits.values() for visit in each]
    found = []
    for scale, arms in visits.items():
        if only not in (None, scale):
            continue
        # The scale's own change SDs come first.
        correlation = correlation_for(arms, months_of(at_time), setting.assumptions)
        if correlation[1].kind is not Kind.OWN_CORRELATION:
            correlation = correlation_for(every, months_of(at_time), setting.assumptions)
        try:
            _require_two_treatments(arms)
            conversion = conversion_of(arms, trial, setting)
            routes = Router(conversion, *correlation).routes(arms)
            error = setting.errors.get(error_scale(scale), 0.0)
            if not (estimate := Estimate.best(arms, routes, conversion, error, reference)):
                doubts = [note for note in conversion.notes if note.is_warning]
                raise SetAside(doubts[0] if doubts else _NO_TWO_ARMS)
            found.append(estimate)
        except SetAside as reason:
            problems.append(_explained(reason, by_scale[scale]))
    return found


def _explained(reason: SetAside, rows: Sequence[Arm]) -> SetAside:
    """Say why one scale's rows give no contrast: by a row that failed, if any did."""
    if not (failed := next((row for row in rows if row.failed), None)):
        return SetAside(f"{rows[0].scale}: {reason}")
    failure = failed.notes.failures[0]
    cause = failure.removeprefix(f"{failed.place}, ")
    if failure.kind is RowKind.NOT_CONVERTED:
        texts = [f"not converted to the target chart, since {each}" for each in (failure, cause)]
        return SetAside(texts[0], Kind.NOT_ON_TARGET_CHART, cause=texts[1])
    return SetAside(failure, cause=cause, is_bad_input=True)


def _require_two_treatments(visits: Sequence[Visit]) -> None:
    differences = [visit.difference for visit in visits if visit.difference]
    is_all = len(differences) == sum(len(visit.rows) for visit in visits) > 0
    if is_all and sum(map(is_comparator, differences)) != 1:
        raise SetAside("a difference needs one row for its comparator, with an empty mean")
    if len({visit.any_row.treatment for visit in visits}) < 2:
        fix = "Add the other arm, or give the arms different treatments"
        raise SetAside(f"only one treatment has a usable result. {fix}" if visits else _NO_TWO_ARMS)


def _preferred(found: Sequence[Estimate]) -> Estimate:
    """Take reported zBMI, unless it loses the baseline or an arm, or is clearly the weaker."""

    def is_counted(each: Estimate) -> bool:
        return is_prevalence(each.first_row)

    def losses(each: Estimate) -> tuple[bool, int]:
        return each.routes == [Route.FOLLOW_UP] or is_counted(each), -len(each.treatments)

    def rank(each: Estimate) -> float:
        return each.rank + any(row.median is not None for row in each.rows) / 2

    def variance(each: Estimate) -> float:
        return float(np.trace(each.sampling + each.mapping))

    fullest = [each for each in found if losses(each) == min(map(losses, found))]
    first = min(
        fullest, key=lambda e: (is_counted(e), e.first_row.scale != "zbmi", rank(e), variance(e))
    )
    rivals = [
        each
        for each in fullest
        if rank(each) < rank(first) or is_counted(each)
        if variance(each) < _CLEARLY_BETTER * variance(first)
    ]
    return min(rivals, key=variance, default=first)


def _notes(chosen: Estimate, trial: Sequence[Arm], setting: Setting) -> Iterator[Note]:
    """Say what the chosen estimate assumed, and what it lost."""
    rows, conversion = chosen.rows, chosen.conversion
    yield from (note for pair in chosen.pairs for outcome in pair for note in outcome.notes)
    if conversion.scenarios:
        slope = np.exp(np.mean([np.log(each.slope) for pair in chosen.pairs for each in pair]))
        target = setting.target
        unit = "z on its own chart" if rows[0].scale in ("zbmi", "proportion") else rows[0].scale
        chart = f" on {target.name}" if target else ""
        yield Note(f"converted at {slope:.3g} z{chart} per unit of {unit}", Kind.CONVERTED)
    yield from conversion.notes
    if is_prevalence(rows[0]):
        yield Note("from a prevalence, and no more precise than that", Kind.FROM_PREVALENCE)
    if assumed := [row.icc for row in rows if "icc" in row.assumed_values and row.clusters]:
        yield Note(f"ICC assumed to be {assumed[0]:g}", Kind.ASSUMED_ICC)
    if parts := {visit.parts for visit in chosen.visits if visit.parts}:
        names = listed(sorted(set().union(*parts)))
        yield Note(f"each arm is the sum of its parts: {names}", Kind.POOLED_ARMS)
    if len(chosen.treatments) < len(chosen.visits):
        yield Note("arms of one treatment are pooled", Kind.POOLED_ARMS)
    yield from _losses(chosen, trial)
    if any(row.statistic in ("change", "percent_change") for row in rows):
        yield from implausible_changes(chosen.visits)
    for text in sorted({text for row in rows for text in row.notes.warnings}):
        yield Note(text, Kind.ROW_WARNING)


def _losses(chosen: Estimate, trial: Sequence[Arm]) -> Iterator[Note]:
    """Name the arms, the parts of arms and the failed rows that the estimate goes without."""
    used, first = {visit.name for visit in chosen.visits}, chosen.first_row
    failed = [row for row in trial if row.failed and row.time in (BASELINE, first.time)]
    for name in sorted({row.whole_arm for row in trial} - used):
        failures = (row.notes.failures[0] for row in failed if row.whole_arm == name)
        reason = next(failures, "it has no result like the other arms' at this time")
        yield Note(f"left out {name or 'rows with no arm'}, since {reason}", Kind.LOST_ARM)
    for row in failed:
        if row.whole_arm in used and row.scale in (first.scale, ""):
            kind = Kind.LOST_ARM if row.part else Kind.PASSED_OVER
            yield Note(f"passed over: {row.notes.failures[0]}", kind)
    divisions = {visit.parts for visit in chosen.visits}
    if len(divisions - {()}) > 1 or (len(divisions) > 1 and 1 in map(len, divisions)):
        held = [f"{visit.name} has {listed(visit.parts) or 'all'}" for visit in chosen.visits]
        yield Note(f"the arms do not hold the same children: {'; '.join(held)}", Kind.LOST_ARM)


def _as_contrasts(chosen: Estimate, notes: list[Note], setting: Setting) -> TrialContrasts:
    row, rows = chosen.first_row, chosen.rows
    is_recharted = bool(chosen.conversion.scenarios and setting.target and row.scale != "bmi")
    doubts = [
        SLOPE_DOUBT * row.needs_age,
        SLOPE_DOUBT * (row.scale == "percentile"),
        SLOPE_DOUBT / 2 * (is_recharted and not row.needs_age),
        setting.priors.prevalence_sd * is_prevalence(row),
    ]
    return TrialContrasts(
        row.study,
        "" if row.time == BASELINE else row.time,
        row.scale,
        chosen.design,
        chosen.treatments,
        chosen.sizes,
        chosen.effects,
        chosen.sampling,
        chosen.mapping,
        floats(doubts),
        list(dict.fromkeys(notes)),
        months_of(rows),
        rows,
    )
