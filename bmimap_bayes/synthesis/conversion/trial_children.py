"""Who a trial's children are: the posterior of their level, spread, ages, sex, drift and chart.

Randomised arms come from one population, so each draw pools the arms' first levels. A trial that
reports no level has a prior in place of that posterior.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.table import charts_of
from bmimap_bayes.bayes.fit.children_draws import RowChildren, chart_choices
from bmimap_bayes.bayes.model.unknowns import OF_CHILDREN
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind as RowKind
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.links import BmiLink
from bmimap_bayes.synthesis.conversion import levels
from bmimap_bayes.synthesis.conversion.fitted_rows import FittedRows
from bmimap_bayes.synthesis.conversion.levels import Level
from bmimap_bayes.synthesis.conversion.prior_children import PriorDraws
from bmimap_bayes.synthesis.conversion.representatives import Representatives
from bmimap_bayes.synthesis.evidence.arm_results import is_prevalence
from bmimap_bayes.synthesis.evidence.assumptions import USUAL_AGE
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

_OUTLYING_SD = 1.5  # an arm's SD counts as no more than this many times the trial's median
_ALWAYS_POSSIBLE, _LEAST_SD = 2.5, 0.1  # in z
_FAR = 1.0  # z
_UNLIKELY = 0.05
_MOST_LENDERS = 61  # evenly spaced, a few dozen give the same quantiles as thousands


@dataclass(frozen=True)
class TrialChildren:
    """One trial's children.

    Attributes
    ----------
    by_chart : sequence of Representatives
        The likeliest chart first. Each has ``m_z`` and ``s_z``; ``age_mean`` at baseline,
        ``age_sd``, ``prop_male`` and ``age_trend``; and ``years``, for a follow-up with no length.
    months : float or None
        When the children had this level; None at a follow-up of unknown length.
    levels : sequence of Arm
        The rows that gave the level, if they are on the scale that is being read.
    """

    by_chart: Sequence[Representatives]
    months: float | None
    levels: Sequence[Arm]
    notes: Sequence[Note]
    trusts_sds: bool


@dataclass
class ReviewChildren:
    """Finds each trial's children. ``lenders`` are the trials that may stand in for a gap."""

    fitted: FittedRows
    lenders: Sequence[Sequence[Arm]]
    found: dict[Hashable, TrialChildren] = field(default_factory=dict)
    _lent: dict[str, list[Level]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.charts, self.options = charts_of(self.fitted.table), self.fitted.options

    def of(
        self, trial: Sequence[Arm], result: Arm, guess: Level | None, *, is_fitted: bool = True
    ) -> TrialChildren:
        """Return the children behind a ``result``, from the best evidence that its trial has.

        ``guess`` serves if the trial has no level on any scale, or if it is not to be fitted.
        """
        key = result.study, result.scale, is_prevalence(result), guess, is_fitted
        if key not in self.found:
            usable = [row for row in trial if not row.failed and is_fitted]
            self.found[key] = self._children(usable, result, guess)
        return self.found[key]

    def _children(self, trial: Sequence[Arm], result: Arm, guess: Level | None) -> TrialChildren:
        own = [] if is_prevalence(result) else first_levels(trial, result.scale)
        rows = own or first_levels(trial)
        fitted, trusts_sds = self._fitted(rows), True
        has_ages = bool(fitted) and rows[0].needs_age
        found = PriorDraws(self.options, stream(self.options.seed, result.study, result.scale))
        found.add_follow_up()
        if has_ages:
            found.charts = chart_choices(rows[0])
        else:
            found.add_ages_and_chart([*rows[:1], result, *trial], self.charts, self._lent_ages)
        adjusted = [r for r in trial if (r.scale, r.statistic) == (result.scale, "adjusted")]
        if fitted:
            found.draws |= _pooled(fitted)
            found.notes += self._on_fit(fitted, float(found.draws["m_z"].mean()))
        elif rows:
            found.add_level_around(self._z_of_mean(rows, "level_mean"))
            note, trusts_sds = levels.why_sd_is_unusable(
                rows[0], _average(rows, "level_sd"), self.charts
            )
            found.notes.append(note)
        elif guess:
            found.add_level_around(guess.mean, guess.sd)
        elif adjusted:
            found.add_level_around(self._z_of_mean(adjusted, "mean"))
            text = "no baseline level: the adjusted means give it, with a usual SD"
            found.notes.append(Note(text, Kind.ASSUMED_SD))
        else:
            found.add_borrowed_level(self._lent_on, result.scale)
        if not has_ages:
            found.keep_only(_has_room(found, self.charts))
        months = rows[0].followup_months if rows else 0.0
        return TrialChildren(_by_chart(found), months, own, found.notes, trusts_sds)

    def level_of(self, trial: Sequence[Arm]) -> Level | None:
        """Return the mean and SD of a trial's z, if it gives a level on any scale."""
        if not (rows := first_levels(trial)):
            return None
        context = rows[0].chart, rows[0].age or USUAL_AGE
        if rows[0].scale == "zbmi":
            mean, sd = (_average(rows, name) for name in ("level_mean", "level_sd"))
            return Level(mean, sd, *context).usable()
        if not (draws := _pooled(self._fitted(rows))):
            return None
        on_own_chart = draws.get("chart", 0) == np.zeros(len(draws["m_z"]))
        mean, sd = (float(draws[name][on_own_chart].mean()) for name in ("m_z", "s_z"))
        return Level(mean, sd, *context)

    @cached_property
    def _lent_levels(self) -> list[Level]:
        """The other trials' levels in order, each on its own chart."""
        found = sorted(filter(None, map(self.level_of, self.lenders)))
        places = np.linspace(0, len(found) - 1, min(len(found), _MOST_LENDERS))
        return [found[place] for place in places.round().astype(int)]

    @cached_property
    def _lent_ages(self) -> list[float]:
        ages = (next((row.age_mean for row in rows if row.age_mean), 0) for rows in self.lenders)
        return [age for age in ages if age]

    def _z_of_mean(self, rows: Sequence[Arm], column: str) -> float:
        return levels.z_of_mean(rows[0], _average(rows, column), self.charts)

    def _fitted(self, rows: Sequence[Arm]) -> dict[Arm, RowChildren]:
        found = {row: self.fitted.get(row) for row in rows if not levels.is_too_wide(row)}
        return {row: each for row, each in found.items() if each}

    def _on_fit(self, fitted: Mapping[Arm, RowChildren], m_z: float) -> Iterator[Note]:
        warnings = (note for each in fitted.values() for note in each.notes.warnings)
        if poor := next((note for note in warnings if note.kind is RowKind.CONVERGENCE), None):
            yield Note(poor, Kind.POOR_FIT)
        if self.options.priors.m_z is None:
            return
        if abs(m_z - (own := self._z_of_mean(list(fitted), "level_mean"))) > _FAR:
            text = (
                f"the prior on m_z puts the children's mean z at {m_z:.1f}, where their figures "
                f"give about {own:.1f}, and the effect follows the prior. Check it"
            )
            yield Note(text, Kind.POOR_FIT)

    def _lent_on(self, chart: str) -> list[Level]:
        if chart not in self._lent:
            self._lent[chart] = levels.recharted(self._lent_levels, chart, self.charts)
        return self._lent[chart]


def first_levels(trial: Sequence[Arm], scale: str | None = None) -> list[Arm]:
    """Return a trial's earliest levels on this scale, or else on zBMI or any other."""
    stated = [
        row
        for row in trial
        if row.statistic == "level" and scale in (None, row.scale)
        if not (row.failed or is_prevalence(row))
    ]
    by_visit = grouped(
        stated,
        lambda r: (r.time != BASELINE, r.scale != "zbmi", r.scale, r.followup_months or 0, r.time),
    )
    rows = by_visit[min(by_visit)] if stated else []
    # A baseline that is given again for each follow-up describes the same children.
    once = {(row.whole_arm, row.part, row.level_mean, row.level_sd or 0): row for row in rows}
    return [once[key] for key in sorted(once)]


def starts_on_zbmi(trial: Sequence[Arm]) -> bool:
    """Tell whether a trial's earliest level is its own zBMI."""
    return any(row.scale == "zbmi" for row in first_levels(trial))


def sizes_of(rows: Sequence[Arm]) -> Array:
    """Return each row's share of the children; equal shares if any is not counted."""
    sizes = floats([row.n for row in rows])
    sizes = sizes if np.isfinite(sizes).all() else np.ones(len(rows))
    return sizes / sizes.sum()


def _average(rows: Sequence[Arm], name: str) -> float:
    return float(sizes_of(rows) @ [known(getattr(row, name)) for row in rows])


def _pooled(fitted: Mapping[Arm, RowChildren]) -> dict[str, Array]:
    """Put the arms' draws together, as one population."""
    if not fitted:
        return {}
    rows, shares = list(fitted), sizes_of(list(fitted))
    names = ("m_z", "s_z", *(OF_CHILDREN if rows[0].needs_age else ()))
    by_row = {name: floats([each.draws[name] for each in fitted.values()]) for name in names}
    pooled = {name: shares @ each for name, each in by_row.items()}
    middle = np.exp(np.median(np.log(by_row["s_z"].mean(axis=1))))
    squares = by_row["s_z"].clip(middle / _OUTLYING_SD, middle * _OUTLYING_SD) ** 2
    if any(row.part for row in rows):  # unlike arms, the parts of an arm may truly differ
        squares += (by_row["m_z"] - pooled["m_z"]) ** 2
    pooled["s_z"] = np.sqrt(shares @ squares)
    if rows[0].needs_age:
        pooled["chart"] = fitted[rows[0]].draws["chart"]
    return pooled


def _has_room(found: PriorDraws, charts: ChartLibrary) -> Array:
    """Tell the draws whose chart has so high a z at that age, as CDC's may not."""
    draws = found.draws
    needed = draws["m_z"] + np.minimum(draws["s_z"], _LEAST_SD)
    has_room = needed < _ALWAYS_POSSIBLE
    for place in np.unique(draws["chart"][~has_room]):
        doubtful = (draws["chart"] == place) & ~has_room
        who = {"age": draws["age_mean"][doubtful], "male": np.array([[0], [1]])}
        ceilings = floats(BmiLink(charts[found.charts[place]]).at(who).ceiling)
        has_room[doubtful] = needed[doubtful] < ceilings.mean(axis=0)
    return has_room


def _by_chart(found: PriorDraws) -> list[Representatives]:
    """Choose draws on each chart. A very unlikely one would cost as much, and move nothing."""
    counts = np.bincount(found.draws["chart"])
    is_likely = counts > _UNLIKELY * counts.sum()
    found.keep_only(is_likely[found.draws["chart"]])
    chart = found.draws.pop("chart")
    return [
        Representatives.of(found.charts[place], found.draws, np.flatnonzero(chart == place))
        for place in np.argsort(-counts, kind="stable")[: is_likely.sum()]
    ]
