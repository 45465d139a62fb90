"""Sorting rows into trials, each with a model for every chart that it may have used."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmimap_bayes.arms.arm import Arm, trial_key
from bmimap_bayes.bayes.model.assembly import Assembled, assemble
from bmimap_bayes.bayes.model.charts import candidate_charts, chart_weights
from bmimap_bayes.bayes.model.derived import as_modelled
from bmimap_bayes.bayes.model.expansion import Expansion, expand
from bmimap_bayes.bayes.model.priors import Priors
from bmimap_bayes.bayes.model.unknowns import unknowns_of
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import MAX_TRIAL_ROWS
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind, Notes
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.batch import Estimate, batch_of, bmi_batch, prevalence_batch
from bmimap_bayes.methods.estimates import notes_with, plausible_z
from bmimap_bayes.methods.quadrature import trend_prior


@dataclass(frozen=True)
class Trial:
    """A trial's rows on one scale, in an order that does not depend on the table's."""

    arms: Sequence[Arm]
    models: Mapping[str, Assembled]  # by chart, the assumed one first
    weights: Mapping[str, float]

    @property
    def key(self) -> tuple[str | float, ...]:
        """What the trial's random numbers depend on."""
        arm = self.arms[0]
        figures = (arm.level_mean, arm.level_sd, arm.n, arm.age)
        return arm.scale, *([arm.study] if arm.study else [each or 0.0 for each in figures])

    @property
    def skewness(self) -> Array:
        """Each row's skewness of the bounded z, averaged over the charts."""
        by_chart = [each.z_skewness for each in self.models.values()]
        return np.array(list(self.weights.values())) @ by_chart


class _Solved(NamedTuple):
    """All the rows on one scale that may be on one chart."""

    position: dict[Arm, int]
    estimates: list[Estimate]
    expansion: Expansion
    context: Array  # by row: the chart's ages, then the mean and SD of the prior on the drift

    def holds(self, arm: Arm) -> bool:
        return arm in self.position and not self.estimates[self.position[arm]].failure


class Plan:
    """Every row's notes, and the trials that can be fitted."""

    def __init__(self, arms: Sequence[Arm], charts: ChartLibrary, priors: Priors) -> None:
        self.priors, self.notes = priors, _checked(arms)
        usable = (arm for arm in arms if not (self.notes[arm].failures or arm.why_no_level))
        groups = [sorted(rows, key=_order) for rows in grouped(usable, _block).values()]
        self._candidates = {
            _block(rows[0]): candidate_charts(rows, charts, priors) if rows[0].needs_age else [""]
            for rows in groups
        }
        by_link: dict[tuple[str, str], list[list[Arm]]] = {}
        for rows in groups:
            for chart in self._candidates[_block(rows[0])]:
                by_link.setdefault((_link(rows[0])[0], chart), []).append(rows)
        self._solved = {key: _solve(each, key[1], charts, priors) for key, each in by_link.items()}
        for arm in (arm for rows in groups for arm in rows):
            solved = self._solved[_link(arm)]
            estimate = solved.estimates[solved.position[arm]]
            is_mapped = arm.scale not in ("zbmi", "proportion")
            self.notes[arm] = notes_with(arm, plausible_z(estimate) if is_mapped else estimate)
        kept = ([arm for arm in rows if not self.notes[arm].failures] for rows in groups)
        self.groups = [rows for rows in kept if rows]

    def trials(self) -> Iterator[Trial]:
        """Yield the trials one by one, so that only one's models are in memory."""
        for rows in self.groups:
            scale, alone = _link(rows[0])[0], np.zeros(len(rows), dtype="int64")
            models = {
                chart: self._assemble(rows, alone, [(scale, chart)] * len(rows))
                for chart in self._candidates[_block(rows[0])]
                if all(map(self._solved[scale, chart].holds, rows))
            }
            is_mixed = len(models) > 1
            weights = chart_weights(rows[0], list(models), self.priors) if is_mixed else None
            yield Trial(rows, models, weights or dict.fromkeys(models, 1.0))

    def together(self, arms: Sequence[Arm]) -> tuple[Assembled, Array]:
        """Return one model of these rows on their assumed charts, and each row's trial."""
        numbers = {arm: number for number, rows in enumerate(self.groups) for arm in rows}
        trial_of = np.array([numbers[arm] for arm in arms])
        return self._assemble(arms, trial_of, [_link(arm) for arm in arms]), trial_of

    def _assemble(
        self, arms: Sequence[Arm], trial_of: Array, links: Sequence[tuple[str, str]]
    ) -> Assembled:
        context, expansions, members = np.zeros((len(arms), 4)), [], []
        for link, rows in grouped(range(len(arms)), links.__getitem__).items():
            solved = self._solved[link]
            positions = np.array([solved.position[arms[row]] for row in rows])
            context[rows] = solved.context[positions]
            expansions.append(solved.expansion.take(positions))
            members.append(np.array(rows))
        arms = [as_modelled(arm) for arm in arms]
        unknowns = unknowns_of(arms, trial_of, context.T[:2], context.T[2:], self.priors)
        return assemble(arms, trial_of, expansions, members, unknowns, self.priors)


def _solve(
    trials: Sequence[Sequence[Arm]], chart: str, charts: ChartLibrary, priors: Priors
) -> _Solved:
    position = {arm: row for row, arm in enumerate(arm for rows in trials for arm in rows)}
    arms = [as_modelled(arm) for arm in position]
    trial_of = np.repeat(np.arange(len(trials)), [len(rows) for rows in trials])
    context = np.zeros((len(arms), 4))
    if arms[0].needs_age:
        batch = bmi_batch(arms, charts[chart])
        context[:, :2], context[:, 2:] = charts[chart].age_range, np.transpose(trend_prior(batch))
    else:
        batch = prevalence_batch(arms) if arms[0].scale == "proportion" else batch_of(arms, charts)
    unknowns = unknowns_of(arms, trial_of, context.T[:2], context.T[2:], priors)
    estimates, expansion = expand(batch, floats([arm.n for arm in arms]), unknowns, trial_of)
    return _Solved(position, estimates, expansion, context)


def _checked(arms: Sequence[Arm]) -> dict[Arm, Notes]:
    notes = {}
    for rows in grouped(arms, lambda arm: (trial_key(arm), arm.scale)).values():
        for arm in rows:
            notes[arm] = arm.mapping_notes()
            if arm.statistic == "difference" and not arm.failed:  # valid, with nothing to fit
                notes[arm] = arm.notes.copy()
                notes[arm].warn(arm.why_no_level, Kind.NO_LEVEL)
            elif arm.n is None and not notes[arm].failures:
                problem = "a posterior needs the number of children. Give n"
                notes[arm].fail(arm.fault("n", problem, Kind.MISSING))
            if len(rows) > MAX_TRIAL_ROWS:
                problem = f"over the limit of {MAX_TRIAL_ROWS} rows a trial. Name each trial apart"
                notes[arm].fail(arm.fault("study", problem))
    return notes


def _link(arm: Arm) -> tuple[str, str]:
    return as_modelled(arm).scale, arm.chart if arm.needs_age else ""


def _block(arm: Arm) -> tuple[object, ...]:
    return trial_key(arm), *_link(arm), arm.needs_age and arm.chart_reported


def _order(arm: Arm) -> tuple[object, ...]:
    figures = (arm.followup_months, arm.n, arm.level_mean, arm.level_sd, arm.age_mean)
    return arm.arm, arm.part, arm.time, arm.statistic, *(figure or 0 for figure in figures)
