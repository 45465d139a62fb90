"""From the arms' outcomes to one estimate of each of a trial's contrasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmimap_bayes.arms.arm import Arm
from bmimap_bayes.common.arrays import Array, floats
from bmimap_bayes.synthesis.contrasts.conversion import Conversion
from bmimap_bayes.synthesis.contrasts.routes import Outcome, Outcomes, Route
from bmimap_bayes.synthesis.contrasts.visits import Visit

_USUAL_SD = 0.45  # of a child's change in z: it tells an arm's size from its SE, where n is missing


@dataclass(frozen=True)
class Estimate:
    """Each other arm against an ``anchor``, by the best route that the two share."""

    anchor: Visit
    others: list[tuple[Visit, Route]]
    outcomes: Mapping[Route, Outcomes]
    conversion: Conversion
    error: float  # the discrepancy of a contrast: an SD in z for one child
    reference: str

    @classmethod
    def best(
        cls,
        visits: Sequence[Visit],
        outcomes: Mapping[Route, Outcomes],
        conversion: Conversion,
        error: float,
        reference: str,
    ) -> "Estimate | None":
        """Choose the anchor that keeps most treatments and arms, by the best routes."""
        found = [
            cls(anchor, _joined(anchor, visits, outcomes), outcomes, conversion, error, reference)
            for anchor in sorted(visits, key=lambda visit: visit.any_row.treatment != reference)
        ]
        return min(
            (each for each in found if len(each.treatments) > 1),
            key=lambda each: (-len(each.treatments), -len(each.others), each.rank),
            default=None,
        )

    @property
    def visits(self) -> list[Visit]:
        """The arms that are used, the anchor first."""
        return [self.anchor, *(visit for visit, _ in self.others)]

    @property
    def first_row(self) -> Arm:
        """A row that gives the study, time and scale."""
        return self.anchor.any_row

    @property
    def routes(self) -> list[Route]:
        """The routes that are used, best first."""
        return sorted({route for _, route in self.others})

    @property
    def design(self) -> str:
        """The routes' name in the table of contrasts."""
        return " and ".join(dict.fromkeys(route.design for route in self.routes))

    @property
    def rank(self) -> float:
        """How far down the order of evidence the routes lie, on average."""
        return sum(route for _, route in self.others) / len(self.others)

    @cached_property
    def treatments(self) -> list[str]:
        """The treatments, the reference first."""
        names = {visit.any_row.treatment for visit in self.visits}
        return sorted(names, key=lambda name: (name != self.reference, name))

    @cached_property
    def pairs(self) -> list[tuple[Outcome, Outcome]]:
        """Each other arm's outcome, with the anchor's by the same route."""
        return [
            (self.outcomes[route][visit.name], self.outcomes[route][self.anchor.name])
            for visit, route in self.others
        ]

    @cached_property
    def rows(self) -> tuple[Arm, ...]:
        """The rows that are used."""
        outcomes = (outcome for pair in self.pairs for outcome in pair)
        return tuple(dict.fromkeys(row for outcome in outcomes for row in outcome.rows))

    @cached_property
    def sizes(self) -> Array:
        """The children of each treatment; NaN where not known."""
        return np.where(self._members, self._n, 0).sum(axis=1)

    @cached_property
    def effects(self) -> Array:
        """The contrasts."""
        return self._by_scenario @ self.conversion.weights

    @cached_property
    def sampling(self) -> Array:
        """The sampling covariance that the children's own zBMI would have."""
        return self._covariance([(own.sampling, anchor.sampling) for own, anchor in self.pairs])

    @cached_property
    def rounding(self) -> Array:
        """The covariance from the rounding of the reported means."""
        return self._covariance([(own.rounding, anchor.rounding) for own, anchor in self.pairs])

    @cached_property
    def mapping(self) -> Array:
        """The covariance that the conversion adds; none for zBMI as it was reported."""
        if not self.conversion.scenarios:
            return 0 * self.sampling
        variances = [
            (self._of_arm(visit, own), self._of_arm(self.anchor, anchor))
            for (visit, _), (own, anchor) in zip(self.others, self.pairs, strict=True)
        ]
        gaps = self._by_scenario - self.effects[:, None]
        of_scenarios = (gaps * self.conversion.weights) @ gaps.T
        return self._covariance(variances) + self.rounding + of_scenarios

    def _of_arm(self, visit: Visit, outcome: Outcome) -> float:
        n = outcome.rows[0].n or visit.n or _USUAL_SD**2 / outcome.sampling
        return outcome.uneven + self.error**2 / n

    @cached_property
    def _n(self) -> Array:
        used = [self.pairs[0][1], *(own for own, _ in self.pairs)]
        return floats([o.rows[0].n or v.n for o, v in zip(used, self.visits, strict=True)])

    @cached_property
    def _members(self) -> Array:
        arms = [visit.any_row.treatment for visit in self.visits]
        return np.equal.outer(self.treatments, arms)

    @cached_property
    def pooling(self) -> Array:
        """The matrix from the other arms against the anchor to the trial's contrasts."""
        weights = self._members * (self._n if np.isfinite(self._n).all() else 1.0)
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights[1:] - weights[0])[:, 1:]

    @cached_property
    def _by_scenario(self) -> Array:
        return self.pooling @ floats([own.z - anchor.z for own, anchor in self.pairs])

    def _covariance(self, variances: Sequence[tuple[float, float]]) -> Array:
        own, anchor = floats(variances).T
        # Two routes to the anchor's outcome share the variance of the more precise one.
        return self.pooling @ (np.diag(own) + np.minimum.outer(anchor, anchor)) @ self.pooling.T


def _joined(
    anchor: Visit, visits: Sequence[Visit], outcomes: Mapping[Route, Outcomes]
) -> list[tuple[Visit, Route]]:
    joined = []
    for visit in visits:
        shared = (r for r, arms in outcomes.items() if visit.name in arms and anchor.name in arms)
        if visit is not anchor and (route := next(shared, None)) is not None:
            joined.append((visit, route))
    # An arm with no baseline would only add noise to a treatment that has a better one.
    adjusted = {visit.any_row.treatment for visit, route in joined if route != Route.FOLLOW_UP}
    adjusted |= {anchor.any_row.treatment} if adjusted else set()
    return [
        (visit, route)
        for visit, route in joined
        if route != Route.FOLLOW_UP or visit.any_row.treatment not in adjusted
    ]
