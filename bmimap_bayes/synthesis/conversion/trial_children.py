"""Who a trial's children are: the posterior of their level, spread, ages, sex, drift and chart.

Randomised arms come from one population, so each draw pools the arms' first levels. A trial that
reports no level has a prior in place of that posterior.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm, known
from bmimap_bayes.arms.table import charts_of
from bmimap_bayes.bayes.fit.children_draws import RowChildren, chart_choices
from bmimap_bayes.bayes.model.distributions import Density
from bmimap_bayes.bayes.model.unknowns import OF_CHILDREN
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.defaults import BASELINE
from bmimap_bayes.common.grouping import grouped
from bmimap_bayes.common.notes import Kind as RowKind
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.methods.links import BmiLink
from bmimap_bayes.synthesis.conversion import levels, prior_children
from bmimap_bayes.synthesis.conversion.fitted_rows import FittedRows
from bmimap_bayes.synthesis.conversion.levels import Level
from bmimap_bayes.synthesis.conversion.prior_children import described, has_age, strata
from bmimap_bayes.synthesis.evidence.arm_results import is_prevalence
from bmimap_bayes.synthesis.evidence.assumptions import USUAL_AGE
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

_OUTLYING_SD = 1.5  # an arm's SD counts as no more than this many times the trial's median
_ALWAYS_POSSIBLE, _LEAST_SD = 2.5, 0.1  # in z
_MOST_LENDERS = 61  # evenly spaced, a few dozen give the same quantiles as thousands


@dataclass(frozen=True)
class TrialChildren:
    """Draws of one trial's children.

    Attributes
    ----------
    draws : mapping
        ``m_z`` and ``s_z``; ``age_mean`` at baseline, ``age_sd``, ``prop_male`` and ``age_trend``;
        ``years``, for a follow-up of unknown length; and ``chart``, a position in ``charts``.
    months : float or None
        When the children had this level; None at a follow-up of unknown length.
    levels : sequence of Arm
        The rows that gave the level, if they are on the scale that is being read.
    """

    draws: Mapping[str, Array]
    charts: Sequence[str]
    months: float | None = 0.0
    levels: Sequence[Arm] = ()
    notes: Sequence[Note] = ()
    trusts_sds: bool = True


@dataclass
class ReviewChildren:
    """Finds each trial's children. ``lenders`` are the trials that may stand in for a gap."""

    fitted: FittedRows
    lenders: Sequence[Sequence[Arm]]
    _lent: dict[str, list[Level]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.charts, self.options = charts_of(self.fitted.table), self.fitted.options

    def of(self, trial: Sequence[Arm], result: Arm, guess: Level | None = None) -> TrialChildren:
        """Return the children behind a ``result``, from the best evidence that its trial has.

        ``guess`` serves if the trial has no level on any scale.
        """
        random = stream(self.options.seed, "children", result.study, result.scale)
        own = [] if is_prevalence(result) else first_levels(trial, result.scale)
        rows = own or first_levels(trial)
        fitted = self._fitted(rows)
        if fitted and rows[0].needs_age:
            found = TrialChildren(_pooled(fitted), chart_choices(rows[0]))
        else:
            found = self._from_priors([*rows[:1], result, *trial], random)
            found = replace(found, draws={**found.draws, **_pooled(fitted)})
        adjusted = [r for r in trial if (r.scale, r.statistic) == (result.scale, "adjusted")]
        adjusted = [row for row in adjusted if not row.failed]
        if fitted:
            found = replace(found, notes=[*found.notes, *_on_fit(fitted)])
        elif rows:
            found = self._around_mean(found, rows, random)
        elif guess:
            found = self._around(found, guess, random)
        elif adjusted:
            mean = levels.z_of_mean(adjusted[0], _average(adjusted, "mean"), self.charts)
            text = "no baseline level: the adjusted means give it, with a usual SD"
            found = self._around(found, Level(mean, float(levels.usual_sd(mean))), random)
            found = replace(found, notes=[*found.notes, Note(text, Kind.ASSUMED_SD)])
        else:
            found = self._borrowing(found, result.scale, random)
        if not (fitted and rows[0].needs_age):
            found = replace(found, draws=_possible(found, self.charts, random))
        years = self.options.priors.followup_assumed * ndtri((1 + self._strata(random)) / 2)
        months = rows[0].followup_months if rows else 0.0
        return replace(found, draws={**found.draws, "years": years}, months=months, levels=own)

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
    def lent_levels(self) -> list[Level]:
        """The other trials' levels in order, each on its own chart."""
        found = sorted(filter(None, map(self.level_of, self.lenders)))
        places = np.linspace(0, len(found) - 1, min(len(found), _MOST_LENDERS))
        return [found[place] for place in places.round().astype(int)]

    @cached_property
    def _lent_ages(self) -> list[float]:
        ages = (next((row.age_mean for row in rows if row.age_mean), 0) for rows in self.lenders)
        return [age for age in ages if age]

    def _strata(self, random: np.random.Generator) -> Array:
        return strata(self.options.draws, random)

    def _fitted(self, rows: Sequence[Arm]) -> dict[Arm, RowChildren]:
        found = {row: self.fitted.get(row) for row in rows if not levels.is_too_wide(row)}
        return {row: each for row, each in found.items() if each}

    def _from_priors(self, rows: Sequence[Arm], random: np.random.Generator) -> TrialChildren:
        """Draw the ages, sex and chart around what the first row that gives each says."""
        priors, count, notes = self.options.priors, self.options.draws, []
        usable = [row for row in rows if not row.failed]
        aged = next(filter(has_age, usable), usable[0])
        named = next((row for row in usable[:2] if row.chart), usable[0])
        row = replace(aged, chart=named.chart, chart_reported=named.chart_reported, scale="zbmi")
        row = described(row, self.charts)
        draws = prior_children.ages_and_sex(row, self.charts, priors, count, random)
        if not has_age(aged) and not isinstance(priors.age_mean, Density):
            draws["age_mean"] = prior_children.unknown_ages(self._lent_ages, self._strata(random))
            low, high = np.quantile(draws["age_mean"], [0.025, 0.975])
            text = f"no age: the mean is taken to lie from {low:.1f} to {high:.1f} years"
            notes.append(Note(text, Kind.ASSUMED_AGE))
        shares = self._strata(random)
        charts, draws["chart"] = prior_children.possible_charts(row, self.charts, priors, shares)
        return TrialChildren(draws, charts, notes=notes)

    def _around_mean(
        self, found: TrialChildren, rows: Sequence[Arm], random: np.random.Generator
    ) -> TrialChildren:
        """Take the level from the arms' mean alone, as no children have their SD."""
        row = replace(rows[0], level_sd=_average(rows, "level_sd"), quantiles=None)
        is_narrow = levels.is_too_narrow(row, self.charts)
        cause, check = "fits no normal z on this chart, under these priors", "it"
        if levels.is_too_wide(row):
            cause, check = "is far wider than children's", "whether it was inflated for clustering"
        elif is_narrow:
            cause, check = "is no more than the children's ages give", "whether it is an SE"
        text = f"an SD of {row.level_sd:.3g} {cause}, so a usual one sets the slope. Check {check}"
        mean = levels.z_of_mean(row, _average(rows, "level_mean"), self.charts)
        found = self._around(found, Level(mean, float(levels.usual_sd(mean))), random)
        notes = [*found.notes, Note(text, Kind.IMPLAUSIBLE_SD)]
        return replace(found, notes=notes, trusts_sds=not is_narrow)

    def _around(
        self, found: TrialChildren, level: Level, random: np.random.Generator
    ) -> TrialChildren:
        sds = level.sd * np.exp(levels.LOG_SD_DOUBT * ndtri(self._strata(random)))
        return replace(found, draws={**found.draws, "m_z": level.mean + 0 * sds, "s_z": sds})

    def _borrowing(
        self, found: TrialChildren, scale: str, random: np.random.Generator
    ) -> TrialChildren:
        """Take the level from the user's prior, or else from the other trials."""
        priors, shares, kind = self.options.priors, self._strata(random), Kind.BORROWED_LEVEL
        if priors.m_z is not None:
            origin, mean = "the prior on m_z", prior_children.from_prior(priors.m_z, shares)
            sd = levels.usual_sd(mean)
        else:
            origin, (mean, sd) = "the network's other trials", np.empty((2, len(shares)))
            for place in np.unique(found.draws["chart"]):
                chosen, others = found.draws["chart"] == place, self._lent_on(found.charts[place])
                mean[chosen], sd[chosen] = levels.borrowed(others, scale, shares[chosen])
            if len(self.lent_levels) < levels.FEWEST_LEVELS:
                origin = f"{origin} and a general prior" if self.lent_levels else "a general prior"
                kind = Kind.GUESSED_LEVEL
        if priors.s_z is not None:
            sd = prior_children.from_prior(priors.s_z, self._strata(random), in_logs=True)
        notes = [*found.notes, Note(f"no baseline level: taken from {origin}", kind)]
        return replace(found, draws={**found.draws, "m_z": mean, "s_z": sd}, notes=notes)

    def _lent_on(self, chart: str) -> list[Level]:
        if chart not in self._lent:
            self._lent[chart] = levels.recharted(self.lent_levels, chart, self.charts)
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


def _possible(
    children: TrialChildren, charts: ChartLibrary, random: np.random.Generator
) -> Mapping[str, Array]:
    """Replace the draws whose chart has no room for so high a z at that age, as CDC's may not."""
    draws, is_possible = children.draws, np.ones(len(children.draws["m_z"]), dtype=bool)
    needed = draws["m_z"] + np.minimum(draws["s_z"], _LEAST_SD)
    for place, name in enumerate(children.charts):
        doubtful = (draws["chart"] == place) & (needed > _ALWAYS_POSSIBLE)
        who = {"age": draws["age_mean"][doubtful], "male": np.array([[0], [1]])}
        ceiling = floats(BmiLink(charts[name]).at(who).ceiling).mean(axis=0)
        is_possible[doubtful] = needed[doubtful] < ceiling
    if is_possible.all() or not is_possible.any():
        return draws
    others = random.choice(np.flatnonzero(is_possible), len(is_possible))
    return {name: np.where(is_possible, each, each[others]) for name, each in draws.items()}


def _on_fit(fitted: Mapping[Arm, RowChildren]) -> list[Note]:
    warnings = (note for each in fitted.values() for note in each.notes.warnings)
    poor = [note for note in warnings if note.kind is RowKind.CONVERGENCE]
    return [Note(note, Kind.POOR_FIT) for note in poor[:1]]
