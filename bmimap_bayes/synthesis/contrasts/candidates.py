"""One trial's arms on zBMI, from one time and scale, by the best design that it reports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.arms.arm import BASELINE, Arm, grouped, known
from bmimap_bayes.arms.table import arms_of, charts_of
from bmimap_bayes.bayes.discrepancy.features import size_feature
from bmimap_bayes.bayes.fit.draws import widener_of
from bmimap_bayes.bayes.fit.result import Fit, parts_of
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.common.seeds import stream
from bmimap_bayes.synthesis.contrasts import outcomes, slopes
from bmimap_bayes.synthesis.contrasts.outcomes import Outcome
from bmimap_bayes.synthesis.contrasts.visits import SetAside, Visit

FOLLOW_UP_ONLY = "follow-up only"
BORROWED_LEVEL = "no baseline level"
# SD of the log slope. Had the treatment shifted BMI evenly instead of z, it would be about a
# third steeper.
_SLOPE_DOUBT = 0.2
_FEWEST_LEVELS, _MOST_LEVELS = 3, 48


@dataclass(frozen=True)
class Candidate:
    """Each arm's outcome in z as mapping draws, (arms, draws), and its sampling variance."""

    design: str
    arms: list[Arm]
    draws: Array
    variances: Array
    notes: list[str]


class Converter:
    """Puts trials' outcomes on zBMI with the help of one fit of the whole review."""

    def __init__(self, fit: Fit) -> None:
        self.table, draws, self.options = parts_of(fit)
        self.draws = {
            arm: draws[:2, row]
            for row, arm in enumerate(arms_of(self.table))
            if np.isfinite(draws[0, row, 0])
        }
        self.widener = widener_of(self.options)

    def best(self, visits: Sequence[Visit]) -> Candidate:
        """Choose the design that keeps most arms, and among those the first in preference."""
        usable = []
        for candidate in self._designs(visits) if visits else ():
            if len({arm.treatment for arm in candidate.arms}) > 1:
                usable.append(candidate)
                if len(candidate.arms) == len(visits):
                    break
        if not usable:
            if len({visit.any_row.treatment for visit in visits}) == 1:
                raise SetAside("all its usable arms have one treatment")
            raise SetAside("fewer than two arms have a usable result with a spread and n")
        adjusting = [each for each in usable if each.design != FOLLOW_UP_ONLY]
        return max(adjusting or usable, key=lambda candidate: len(candidate.arms))

    @cached_property
    def levels(self) -> dict[str, Array]:
        """Each trial's baseline zBMI mean and SD."""
        baselines = grouped((arm for arm in self.draws if arm.time == BASELINE), lambda a: a.study)
        return {
            study: np.median([np.median(self.draws[arm], axis=1) for arm in arms], axis=0)
            for study, arms in baselines.items()
        }

    def _designs(self, visits: Sequence[Visit]) -> Iterator[Candidate]:
        scale = visits[0].any_row.scale
        if scale != "zbmi":
            yield self._mapped_changes(visits)
        if scale != "proportion":
            yield self._linear("change", outcomes.changes(visits, self.options.priors.correlation))
            yield self._linear("adjusted follow-up", outcomes.means(visits, lambda v: v.adjusted))
            yield self._linear("difference", outcomes.differences(visits))
        if scale == "zbmi":
            yield self._linear(FOLLOW_UP_ONLY, outcomes.means(visits, lambda v: v.level))
        else:
            ends = [visit.level for visit in visits if visit.level in self.draws and visit.level]
            variances = [self._sd(end) ** 2 / known(end.n) * end.design_effect for end in ends]
            draws = floats([self.draws[end][0] for end in ends])
            yield Candidate(FOLLOW_UP_ONLY, ends, draws, floats(variances), [])

    def _sd(self, arm: Arm) -> float:
        return float(np.median(self.draws[arm][1]))

    def _mapped_changes(self, visits: Sequence[Visit]) -> Candidate:
        """Difference the joint draws, in which a trial's shared errors cancel."""
        ends, draws, variances, notes = [], [], [], []
        for visit in visits:
            start = visit.baseline
            end = visit.level or (visit.change if visit.any_row.scale == "proportion" else None)
            if start is None or end is None or start not in self.draws or end not in self.draws:
                continue
            correlation = self.options.priors.correlation
            note = outcomes.assumed_correlation(correlation)
            if visit.change and visit.change.sd and start.sd and end.sd:
                implied = (start.sd**2 + end.sd**2 - visit.change.sd**2) / (2 * start.sd * end.sd)
                correlation = float(np.clip(implied, -1, 0.999))
                note = "baseline correlation from the reported change SD"
            sds = self._sd(start), self._sd(end)
            ends.append(end)
            draws.append(floats(self.draws[end][0]) - self.draws[start][0])
            variances.append(outcomes.change_variance(start, end, sds, correlation))
            notes.append(note)
        return Candidate("change", ends, floats(draws), floats(variances), notes)

    def _linear(self, design: str, found: list[Outcome]) -> Candidate:
        arms = [each.visit.any_row for each in found]
        values, variances = floats([(each.value, each.variance) for each in found]).reshape(-1, 2).T
        notes = [each.note for each in found if each.note]
        if len(found) < 2 or arms[0].scale == "zbmi":
            return Candidate(design, arms, values[:, None], variances, notes)
        plausible, origin = self._slopes([each.visit for each in found])
        if not plausible.values.size:
            return Candidate(design, [], values[:0, None], variances[:0], notes)
        random, count = stream(self.options.seed, "slope", arms[0].study), self.options.draws
        slope, uneven = float(np.median(plausible.values)), float(np.median(plausible.unevenness))
        doubt = np.hypot(_SLOPE_DOUBT, np.log(plausible.values).std())
        slope_draws = slope * random.lognormal(-(doubt**2) / 2, doubt, count)
        features = defaultdict(lambda: 0 * values, one=1 + 0 * values, size=size_feature(arms))
        rounding = floats([arm.mean_rounding or 0 for arm in arms])
        noise = slope**2 * (uneven * variances + rounding**2 / 12)
        # A change stands for two rows' worth of the discrepancy that no contrast cancels.
        noise += 2 * self.widener.row_variance(arms[0].scale, features)
        errors = random.standard_normal((len(arms), count))
        errors = (errors - errors.mean(axis=1, keepdims=True)) / errors.std(axis=1, keepdims=True)
        beyond_growth = values - plausible.growth * (design == "change")
        draws = np.outer(beyond_growth, slope_draws) + np.sqrt(noise)[:, None] * errors
        notes.append(f"converted at {slope:.3g} z per unit of {arms[0].scale}, {origin}")
        return Candidate(design, arms, draws, slope**2 * (1 - uneven) * variances, notes)

    def _slopes(self, visits: Sequence[Visit]) -> tuple[slopes.Slopes, str]:
        """Return plausible slopes, and say where they come from."""
        ends, charts = [visit.any_row for visit in visits], charts_of(self.table)
        starts = [
            visit.baseline for visit in visits if visit.baseline and visit.baseline in self.draws
        ]
        if len(starts) == len(visits):
            own = slopes.from_baselines(starts, ends, charts)
            if np.isfinite(own.values + own.growth).all():
                return own._replace(values=own.values.mean(keepdims=True)), "from its baseline"
        if ends[0].study in self.levels:
            level = self.levels[ends[0].study][:, None]
            return slopes.from_prior(ends[0], level, charts, None), "from its baseline"
        stated = [row.mean for visit in visits if (row := visit.adjusted or visit.level)]
        mean = float(floats(stated).mean()) if stated else None
        levels, origin = (
            floats(sorted(map(tuple, self.levels.values()))),
            "the review's other trials",
        )
        if len(levels) < _FEWEST_LEVELS:
            means = 0.5 + 0.6 * ndtri((np.arange(9) + 0.5) / 9)
            levels, origin = np.column_stack([means, np.ones(9)]), "a general prior"
        spaced = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_LEVELS)).round().astype(int)
        borrowed = "SD" if stated else "level"
        note = f"with {BORROWED_LEVEL}: its {borrowed} is taken from {origin}"
        return slopes.from_prior(ends[0], levels[spaced].T, charts, mean), note
