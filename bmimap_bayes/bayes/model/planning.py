"""Sorting arms into trials, each with a model for every chart that it may have used."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bmimap_bayes.arms.arm import Arm, grouped, known, trial_key
from bmimap_bayes.arms.checks import share_outside
from bmimap_bayes.arms.notes import Notes
from bmimap_bayes.bayes.model.expansion import Expansion, expand, expand_prevalence
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.bayes.model.trial import TrialModel, trial_model
from bmimap_bayes.common.defaults import MAX_TRIAL_ROWS
from bmimap_bayes.growth.library import MAIN_CHARTS, ChartLibrary
from bmimap_bayes.methods.batch import batch_of, bmi_batch, by_link
from bmimap_bayes.methods.estimates import notes_with, plausible_z

_MOSTLY_COVERED = 0.25  # a chart that leaves out more of the children is no candidate


@dataclass(frozen=True)
class Trial:
    """A trial's rows on one scale, in an order that does not depend on the table's."""

    arms: Sequence[Arm]
    models: Mapping[str, TrialModel]  # by chart, the assumed one first
    weights: Mapping[str, float]

    @property
    def key(self) -> tuple[str | float, ...]:
        """What the trial's random numbers depend on."""
        arm = self.arms[0]
        figures = (arm.level_mean, arm.level_sd, arm.n, arm.age)
        return arm.scale, *([arm.study] if arm.study else [each or 0.0 for each in figures])


def plan_trials(
    arms: Sequence[Arm], charts: ChartLibrary, priors: Priors
) -> tuple[dict[Arm, Notes], int, Iterator[Trial]]:
    """Return every row's notes, the number of trials to fit, and those trials one by one."""
    notes = {arm: _checked(arm) for arm in arms}
    for rows in grouped(arms, lambda arm: (trial_key(arm), arm.scale)).values():
        for arm in rows if len(rows) > MAX_TRIAL_ROWS else ():
            problem = f"over the limit of {MAX_TRIAL_ROWS} rows a trial. Name each trial apart"
            notes[arm].fail(arm.fault("study", problem))
    expansions: dict[Arm, Expansion] = {}
    for group in by_link([arm for arm in arms if not notes[arm].failures]):
        if group[0].scale == "proportion":
            expansions |= {arm: expand_prevalence(arm) for arm in group}
            continue
        for arm, (estimate, expansion) in zip(group, expand(batch_of(group, charts)), strict=True):
            notes[arm] = notes_with(arm, estimate if arm.scale == "zbmi" else plausible_z(estimate))
            if expansion and not notes[arm].failures:
                expansions[arm] = expansion
    groups = [sorted(rows, key=_order) for rows in grouped(expansions, _block).values()]
    others = _on_other_charts(groups, charts) if priors.chart < 1 else {}

    def trials() -> Iterator[Trial]:
        for rows in groups:
            options = {rows[0].chart if rows[0].scale == "bmi" else "": expansions} | {
                name: found for name, found in others.items() if all(arm in found for arm in rows)
            }
            assumed = priors.chart if len(options) > 1 else 1.0
            weights = [assumed, *[(1 - assumed) / max(len(options) - 1, 1)] * (len(options) - 1)]
            models = {
                name: trial_model(rows, [found[arm] for arm in rows], priors)
                for name, found in options.items()
            }
            yield Trial(rows, models, dict(zip(options, weights, strict=True)))

    return notes, len(groups), trials()


def _checked(arm: Arm) -> Notes:
    notes = arm.mapping_notes()
    if arm.n is None and not notes.failures:
        notes.fail(arm.fault("n", "a posterior needs the number of children. Give n"))
    return notes


def _block(arm: Arm) -> tuple[object, ...]:
    chart = (arm.chart, arm.chart_reported) if arm.scale == "bmi" else ()
    return trial_key(arm), arm.scale, *chart


def _order(arm: Arm) -> tuple[object, ...]:
    figures = (arm.followup_months, arm.n, arm.level_mean, arm.level_sd, arm.age_mean)
    return arm.arm, arm.time, arm.statistic, *(figure or 0 for figure in figures)


def _on_other_charts(
    groups: Sequence[Sequence[Arm]], charts: ChartLibrary
) -> dict[str, dict[Arm, Expansion]]:
    unnamed = [
        arm for rows in groups for arm in rows if arm.scale == "bmi" and not arm.chart_reported
    ]
    expansions = {}
    for name in MAIN_CHARTS if unnamed else ():
        chart = charts[name]
        covered = [
            arm
            for arm in unnamed
            if arm.chart != name
            and share_outside(known(arm.age), known(arm.age_sd), *chart.age_range) < _MOSTLY_COVERED
        ]
        if covered:
            found = zip(covered, expand(bmi_batch(covered, chart)), strict=True)
            expansions[name] = {arm: expansion for arm, (_, expansion) in found if expansion}
    return expansions
