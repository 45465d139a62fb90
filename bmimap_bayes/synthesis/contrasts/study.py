"""One study's contrasts: at the follow-up that is wanted, or in each period."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.synthesis.contrasts.trial import TrialContrasts, with_joint_covariance
from bmimap_bayes.synthesis.estimation.across_times import covariances
from bmimap_bayes.synthesis.estimation.agreement import disagreements
from bmimap_bayes.synthesis.estimation.estimate_notes import notes_on
from bmimap_bayes.synthesis.estimation.estimator import Estimate
from bmimap_bayes.synthesis.estimation.preference import (
    ContrastRules,
    estimates_at,
    estimates_to_choose_from,
    preferred,
)
from bmimap_bayes.synthesis.evidence.arm_results import is_prevalence
from bmimap_bayes.synthesis.evidence.assumptions import SLOPE_DOUBT
from bmimap_bayes.synthesis.evidence.follow_ups import before_crossover, follow_ups, months_of
from bmimap_bayes.synthesis.evidence.periods import follow_ups_by_period, nominal_months
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note, SetAside
from bmimap_bayes.synthesis.evidence.selection import Selection

# These were found while choosing among times and scales, which is done only once.
_OF_THE_CHOICE = (Kind.ROUTES_DISAGREE, Kind.PASSED_OVER, Kind.CROSSOVER, Kind.LOST_PERIOD)


class _Chosen(NamedTuple):
    period: str
    estimate: Estimate
    notes: list[Note]


def study_contrasts(
    rows: Sequence[Arm], rules: ContrastRules, selection: Selection, typical: Mapping[str, float]
) -> list[TrialContrasts]:
    """Estimate a study's contrasts at its last usable follow-up: of all, or in each period.

    ``typical`` gives the usual months of a label, for a follow-up that has none.
    """
    rows, switch = before_crossover(rows)
    crossover = f"its arms change treatment by {switch}, so only earlier results are used"
    try:
        if selection.periods:
            wanted = follow_ups_by_period(rows, selection.periods, typical)
        else:
            wanted = {"": follow_ups(rows, selection.time)}
    except SetAside as reason:
        raise SetAside(f"{crossover}, and {reason}") if switch else reason from None
    chosen, problems = [], dict[str, list[SetAside]]()
    for period, times in wanted.items():
        passed = problems[period] = []
        by_time = (estimates_to_choose_from(time, rows, rules, passed) for time in times)
        if found := next(filter(None, by_time), None):
            best = preferred(found)
            notes = [*disagreements(best, found), *[Note(crossover, Kind.CROSSOVER)] * bool(switch)]
            notes += [Note(f"passed over: {each}", Kind.PASSED_OVER) for each in passed]
            chosen.append(_Chosen(period, best, notes))
            del problems[period]
    if not chosen:
        raise _together([each for passed in problems.values() for each in passed])
    for period, passed in problems.items():
        text = f"no contrast in the period {period}, since {_together(passed)}"
        chosen[0].notes.append(Note(text, Kind.LOST_PERIOD))
    return _as_contrasts(chosen, rows, rules)


def estimated_again(
    earlier: Sequence[TrialContrasts], rows: Sequence[Arm], rules: ContrastRules
) -> list[TrialContrasts]:
    """Estimate a study's contrasts from the same times and scales, under other rules."""
    rows, chosen, problems = before_crossover(rows)[0], [], list[SetAside]()
    for each in earlier:
        if not (found := estimates_at(each.time or BASELINE, rows, rules, problems, each.scale)):
            raise problems[-1]
        kept = [note for note in each.notes if note.kind in _OF_THE_CHOICE]
        chosen.append(_Chosen(each.period, found[0], kept))
    return _as_contrasts(chosen, rows, rules)


def _together(problems: Sequence[SetAside]) -> SetAside:
    return SetAside(
        "; ".join(dict.fromkeys(map(str, problems))),
        problems[0].kind,
        cause="; ".join(dict.fromkeys(each.cause for each in problems)),
        is_bad_input=any(each.is_bad_input for each in problems),
    )


def _as_contrasts(
    chosen: Sequence[_Chosen], rows: Sequence[Arm], rules: ContrastRules
) -> list[TrialContrasts]:
    visits = [_at_one_time(each, rows, rules) for each in chosen]
    if len(visits) == 1:
        return visits
    months = nominal_months([(visit.time, visit.months) for visit in visits])
    return with_joint_covariance(visits, *covariances([each.estimate for each in chosen], months))


def _at_one_time(chosen: _Chosen, rows: Sequence[Arm], rules: ContrastRules) -> TrialContrasts:
    estimate, target = chosen.estimate, rules.convert.target
    row, is_converted = estimate.first_row, bool(estimate.conversion.draws)
    doubts = [
        SLOPE_DOUBT * row.needs_age,
        SLOPE_DOUBT * (row.scale == "percentile"),
        SLOPE_DOUBT / 2 * (is_converted and bool(target) and not row.needs_age),
        rules.convert.children.options.priors.prevalence_sd * is_prevalence(row),
    ]
    deviations = (estimate.draws() - estimate.effects[:, None]).astype(np.float32)
    return TrialContrasts(
        row.study,
        "" if row.time == BASELINE else row.time,
        row.scale,
        estimate.design,
        estimate.treatments,
        estimate.sizes,
        estimate.effects,
        estimate.sampling,
        estimate.mapping,
        floats(doubts),
        list(dict.fromkeys([*notes_on(estimate, rows, target), *chosen.notes])),
        months_of(estimate.rows),
        estimate.rows,
        chosen.period,
        tuple(tuple(visit.any_row for visit in group) for group in estimate.groups),
        deviations=deviations if is_converted else None,
        correlation=estimate.correlation,
    )
