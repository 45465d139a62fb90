"""Draws of what no figure of a trial bears on, whose posterior is therefore its prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.arms.reconstruction.children import completed_copy
from bmimap_bayes.bayes.fit.options import FitOptions
from bmimap_bayes.bayes.model.chart_prior import candidate_charts, chart_weights
from bmimap_bayes.bayes.model.distributions import Density
from bmimap_bayes.bayes.model.unknowns import OF_CHILDREN, unknowns_of
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.growth.library import ChartLibrary
from bmimap_bayes.synthesis.conversion.levels import FEWEST_LEVELS, Level, borrowed, usual_sd
from bmimap_bayes.synthesis.evidence.assumptions import USUAL_AGE
from bmimap_bayes.synthesis.evidence.remarks import Kind, Note

_ANY_AGE = (4.0, 16.0)  # years: the mean age of a trial that gives none, with none to borrow
_USUAL_TREND = (0.0, 0.02)  # z per year, in children not selected for weight
_FEWEST_AGES = 3
_LOG_SD_DOUBT = 0.2


@dataclass
class PriorDraws:
    """One trial's draws, as they are filled in. ``chart`` is a position in ``charts``."""

    options: FitOptions
    random: np.random.Generator
    draws: dict[str, Array] = field(default_factory=dict)
    charts: Sequence[str] = ()
    notes: list[Note] = field(default_factory=list)

    def add_ages_and_chart(
        self, rows: Sequence[Arm], charts: ChartLibrary, other_ages: Sequence[float]
    ) -> None:
        """Draw the ages and sex mix around those of the first row with an age; and the chart."""
        priors, aged = self.options.priors, next(filter(_has_age, rows), rows[0])
        named = next((row for row in rows[:2] if row.chart), rows[0])
        row = replace(aged, chart=named.chart, chart_reported=named.chart_reported, scale="zbmi")
        row = described(row, charts)
        ages, trend = floats([charts[row.chart].age_range, _USUAL_TREND])[..., None]
        unknowns = unknowns_of([replace(row, scale="bmi")], np.zeros(1, int), ages, trend, priors)
        for name in OF_CHILDREN:
            self.draws[name] = unknowns[name].prior.at_scores(self._scores()[:, None])[:, 0]
        if not _has_age(aged) and not isinstance(priors.age_mean, Density):
            lent = np.sort(other_ages if len(other_ages) >= _FEWEST_AGES else _ANY_AGE)
            self.draws["age_mean"] = np.interp(self._shares(), np.linspace(0, 1, len(lent)), lent)
            text = f"no age: the mean is taken to lie from {lent[0]:.1f} to {lent[-1]:.1f} years"
            self.notes.append(Note(text, Kind.ASSUMED_AGE))
        chances = chart_weights(row, candidate_charts([row], charts, priors), priors)
        self.charts = list(chances)
        self.draws["chart"] = np.searchsorted(np.cumsum([*chances.values()])[:-1], self._shares())

    def add_follow_up(self) -> None:
        """Draw the ``years`` of a follow-up whose length is not given."""
        self.draws["years"] = self.options.priors.followup_assumed * np.abs(self._scores())

    def add_level_around(self, mean: float, sd: float | None = None) -> None:
        """Take this mean z, and draw its SD around this one or else the usual."""
        sds = (sd or usual_sd(mean)) * np.exp(_LOG_SD_DOUBT * self._scores())
        self.draws |= {"m_z": mean + 0 * sds, "s_z": sds}

    def add_borrowed_level(self, lent_on: Callable[[str], Sequence[Level]], scale: str) -> None:
        """Draw the level from the user's prior, or else from other trials' on each chart."""
        priors, shares, kind = self.options.priors, self._shares(), Kind.BORROWED_LEVEL
        if priors.m_z is not None:
            origin, mean = "the prior on m_z", _quantiles(priors.m_z, shares)
            sd = usual_sd(mean)
        else:
            origin, (mean, sd) = "the network's other trials", np.empty((2, len(shares)))
            for place, chart in enumerate(self.charts):
                chosen = self.draws["chart"] == place
                mean[chosen], sd[chosen] = borrowed(lent_on(chart), scale, shares[chosen])
            if (lenders := len(lent_on(self.charts[0]))) < FEWEST_LEVELS:
                origin = f"{origin} and a general prior" if lenders else "a general prior"
                kind = Kind.GUESSED_LEVEL
        if priors.s_z is not None:
            sd = _quantiles(priors.s_z, self._shares(), in_logs=True)
        self.draws |= {"m_z": mean, "s_z": sd}
        self.notes.append(Note(f"no baseline level: taken from {origin}", kind))

    def keep_only(self, kept: Array) -> None:
        """Replace the other draws by copies of these, unless there are none."""
        if kept.any() and not kept.all():
            places = np.arange(len(kept))
            places[~kept] = self.random.choice(places[kept], (~kept).sum())
            self.draws = {name: each[places] for name, each in self.draws.items()}

    def _scores(self) -> Array:
        return self.random.standard_normal(self.options.draws)

    def _shares(self) -> Array:
        """Return evenly spaced quantiles in a random order."""
        return (self.random.permutation(self.options.draws) + 0.5) / self.options.draws


def described(row: Arm, charts: ChartLibrary) -> Arm:
    """Give a row on any scale an age, a share of boys and a chart, guessing what it lacks."""
    if not charts.find(row.chart):
        row = replace(row, chart="", chart_reported=None)
    row = replace(row, followup_months=0.0)
    completed = completed_copy(row, charts) if _has_age(row) else ""
    if isinstance(completed, str):  # no age, or none that the chart covers
        youngest, oldest = charts[row.chart or "iotf"].age_range
        age = float(np.clip(row.age_mean or USUAL_AGE, youngest + 1, oldest - 1))
        row = replace(row, age_mean=age, age_sd=None, age_min=None, age_max=None, prop_male=None)
        completed = completed_copy(row, charts)
    assert isinstance(completed, Arm)
    return completed


def _has_age(row: Arm) -> bool:
    return row.age_mean is not None or None not in (row.age_min, row.age_max)


def _quantiles(prior: object, shares: Array, *, in_logs: bool = False) -> Array:
    """Return quantiles of the user's prior on ``m_z``, or on ``s_z``."""
    if isinstance(prior, Density):
        return np.interp(shares, prior.below, prior.values)
    assert isinstance(prior, tuple)
    offsets = prior[1] * ndtri(shares)
    return prior[0] * np.exp(offsets) if in_logs else prior[0] + offsets
