"""Which of a review's lines hold a child's BMI measure, and on what scale, at what time."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bmimap_bayes.common.errors import InputError
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind
from bmimap_bayes.common.text import label_key, listed, squash
from bmimap_bayes.reading.layouts.grid import Grid
from bmimap_bayes.reading.layouts.revman.lines import Analysis, Line, is_used
from bmimap_bayes.reading.outcomes import NOT_BMI, SECONDARY, Outcome, outcome_of, subgroup_of

_CONTINUOUS = re.compile(r"$|con|iv$|giv$|generic|inverse|contrast")
_MEAN_DIFFERENCE = re.compile(
    r"$|(adjusted|weighted)?(w?md|meandiff(erences?)?|differences?(inmeans?|inchange)?)$"
)
# No arm's mean level lies below these, and no mean change above.
_LOWEST_LEVEL = {"bmi": 11, "percentile": 10, "percent_p95": 40, "percent_median": 40}
_LARGEST_Z_CHANGE = 0.75
_NO_FIGURES = "having no figures"
_NARROWER_THAN_ANY_LEVEL = 0.15  # SD of zBMI


@dataclass
class Result:
    """A line that can be used. The lower its rank, the nearer it is to a main analysis."""

    line: Line
    outcome: Outcome
    rank: int
    remark: str = ""


def check_outcomes(outcomes: Mapping[str, str]) -> dict[str, Outcome]:
    """Read what the user says of analyses, keyed by their number or heading."""
    stated = {}
    for analysis, text in outcomes.items():
        said = outcome_of(str(text))
        said = said if said.scale else outcome_of(f"BMI {text}")
        if squash(str(text)) == "ignore":
            said = Outcome(problem="ignored, as you asked")
        elif not said.scale:
            raise InputError(
                f"--outcome {analysis}={text}: that names no BMI measure. Write it as in "
                "'1.3=zbmi', '1.4=BMI change at 12 months' or '1.5=ignore'."
            )
        stated[label_key(str(analysis))] = said
    return stated


def stated_for(analysis: Analysis, stated: Mapping[str, Outcome]) -> Outcome | None:
    """Return what the user said of this analysis."""
    return stated.get(analysis.number) or stated.get(label_key(analysis.heading))


def results_among(
    lines: Sequence[Line], grid: Grid, stated: Mapping[str, Outcome], has_scale: bool
) -> list[Result]:
    """Keep the usable lines, and name once each outcome that is set aside."""
    results: list[Result] = []
    aside: list[tuple[str, str]] = []
    headings = _read_headings(lines)
    for group in grouped(
        lines, lambda line: (line.analysis.number, line.analysis.heading)
    ).values():
        analysis = group[0].analysis
        said = stated_for(analysis, stated)
        outcome = said or headings[analysis.heading]
        if problem := _not_a_mean_difference(group) or outcome.problem:
            aside.append((problem, analysis.title))
            continue
        if said:  # the heading may still give the time
            own = outcome_of(analysis.heading)
            outcome = said._replace(time=said.time or own.time, months=said.months or own.months)
        about = f"{analysis.heading} {analysis.comparison_name}"
        rank = (
            0
            if said
            else 2
            if "sensitivity" in about.lower()
            else int(bool(SECONDARY.search(about)))
        )
        for line, found in _with_subgroups(group, outcome):
            if problem := _problem_with(line, found, has_scale):
                part = f", subgroup {line.subgroup!r}" if found.problem else ""
                study = f", {line.study}" if problem == _NO_FIGURES else ""
                aside.append((problem, f"{analysis.title}{part}{study}"))
            else:
                results.append(_with_statistic(line, found, rank))
    for problem, named in grouped(dict.fromkeys(aside), lambda each: each[0]).items():
        titles = "; ".join(title for _, title in named)
        fix = " If one is, say which scale: --outcome 'NUMBER=zbmi'." * (problem == NOT_BMI)
        grid.say(f"set aside, as {problem}: {titles}.{fix}", Kind.SET_ASIDE)
    return results


def _read_headings(lines: Sequence[Line]) -> dict[str, Outcome]:
    """Read each heading. A bare z-score or percentile is BMI's if the review measures only BMI."""
    found = {line.analysis.heading: outcome_of(line.analysis.heading) for line in lines}
    bare = {
        heading: outcome
        for heading in found
        if found[heading].problem
        and (outcome := subgroup_of(f"BMI {heading}", years_are_time=False)).scale
    }
    of_means = {line.analysis.heading for line in lines if not _has_events(line)} - set(bare)
    return found | bare if of_means and all(found[each].scale for each in of_means) else found


def _has_events(line: Line) -> bool:
    return any(map(line.value, line.dialect.events))


def _problem_with(line: Line, outcome: Outcome, has_scale: bool) -> str:
    if outcome.problem:
        return outcome.problem
    if not outcome.scale and line.analysis.heading and not has_scale:
        return NOT_BMI
    if not line.has_arms and not is_used(line.record[line.dialect.effect["se"]]):
        return _NO_FIGURES
    if outcome.statistic == "percent_change" and not line.has_arms:
        return "a difference in percent change, which needs each arm's own figures"
    return ""


def _not_a_mean_difference(lines: Sequence[Line]) -> str:
    """Go by the file's word for the effect measure, and by the effects that RevMan worked out."""
    analysis, dialect = lines[0].analysis, lines[0].dialect
    if any(map(_has_events, lines)) or not _CONTINUOUS.match(squash(analysis.data_type)):
        return "counts of events or text, not means"
    measure = analysis.measure
    if not (_MEAN_DIFFERENCE.match(squash(measure)) or outcome_of(measure).scale):
        return f"{measure}, not a mean difference"
    agree = [
        math.isclose(_difference(line), estimate, rel_tol=0.02, abs_tol=0.011)
        for line in lines
        if (estimate := line.value(dialect.estimate)) and not measure
    ]
    is_other = 2 * agree.count(False) >= max(len(agree), 1)
    return "a ratio or a standardised difference, to judge by its effects" if is_other else ""


def _difference(line: Line) -> float:
    first, second = (line.value(side["mean"]) for side in line.dialect.sides)
    return first - second if line.has_arms else line.value(line.dialect.effect["mean"])


def _with_subgroups(lines: Sequence[Line], outcome: Outcome) -> list[tuple[Line, Outcome]]:
    """Let a subgroup's heading add what the outcome's leaves open."""
    heading = lines[0].analysis.heading.lower()
    names = {line.subgroup for line in lines}
    in_months = any(subgroup_of(name, years_are_time=False).months for name in names)
    by_age = bool(re.search(r"\bby\b.*\bage|\bage group", heading))
    years_are_time = in_months or bool(re.search(r"follow|duration|time", heading))
    found = []
    for line in lines:
        own = subgroup_of(line.subgroup, years_are_time=years_are_time)
        is_timed = not by_age and outcome.time in ("", "follow-up") and own.time
        scale = own.scale if outcome.scale in ("", "bmi") and own.scale else outcome.scale
        if not outcome.scale and "bmi" not in squash(line.subgroup) and "mass" not in line.subgroup:
            scale = ""
        disagree = own.scale and scale not in ("", own.scale)
        both = Outcome(
            scale,
            own.statistic or outcome.statistic,
            *((own.time, own.months) if is_timed else (outcome.time, outcome.months)),
            sex=own.sex or outcome.sex,
            from_prevalence=own.from_prevalence or outcome.from_prevalence,
            problem="on another scale than its outcome" if disagree else own.problem,
        )
        found.append((line, both))
    # RevMan Web can hold a study once for the total, and again for each subgroup.
    whole = {(line.study, each.time) for line, each in found if line.applies_to == "OVERALL_ONLY"}
    return [
        (line, each)
        for line, each in found
        if line.applies_to != "SUBGROUP_ONLY" or (line.study, each.time) not in whole
    ]


def _with_statistic(line: Line, outcome: Outcome, rank: int) -> Result:
    """Tell changes from final values, which one analysis may mix under either heading."""
    statistic = outcome.statistic
    if not line.has_arms:
        statistic = "difference"
    elif statistic != "percent_change":
        means, sds = (
            [line.value(side[name]) for side in line.dialect.sides] for name in ("mean", "sd")
        )
        if outcome.scale in _LOWEST_LEVEL:
            lowest = _LOWEST_LEVEL[outcome.scale]
            if max(means) < lowest or (min(means) > lowest and outcome.scale != "percentile"):
                statistic = "change" if max(means) < lowest else "level"
        elif not statistic and max(sds) < _NARROWER_THAN_ANY_LEVEL and max(map(abs, means)) < 0.5:
            statistic = "change"
    is_news = line.has_arms and (statistic or "level") != (outcome.statistic or "level")
    remark = f"read as a {statistic}, from the size of the means" if is_news else ""
    return Result(line, outcome._replace(statistic=statistic), rank, remark)


def infer_changes(results: Sequence[Result]) -> None:
    """Take a zBMI near 0 for a change where the study's, or else the review's, BMIs all are."""
    plain = [each for each in results if each.outcome.scale == "bmi" and each.line.has_arms]
    by_study = grouped(plain, lambda each: each.line.study)
    for each in results:
        means = (each.line.value(side["mean"]) for side in each.line.dialect.sides)
        if each.outcome.statistic or each.outcome.scale != "zbmi":
            continue
        others = by_study.get(each.line.study, plain)
        are_changes = all(bmi.remark and bmi.outcome.statistic == "change" for bmi in others)
        if others and are_changes and max(map(abs, means)) < _LARGEST_Z_CHANGE:
            each.outcome = each.outcome._replace(statistic="change")
            each.remark = "read as a change, as the BMIs under such headings are"


def described(results: Sequence[Result]) -> str:
    """Say how each heading was read, naming together the analyses that share one."""
    parts = []
    for heading, own in grouped(results, lambda each: each.line.analysis.heading).items():
        numbers = listed(dict.fromkeys(each.line.analysis.number for each in own))
        scales, statistics, times = (
            " or ".join(dict.fromkeys(str(each.outcome[at] or unsaid) for each in own))
            for at, unsaid in enumerate(["the scale given", "level", "follow-up"])
        )
        parts.append(f"{numbers} {heading[:90]!r} as {scales} ({statistics}, {times})".strip())
    return "; ".join(parts)
