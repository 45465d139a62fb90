"""A trial's solutions as a function of its unknowns, quickly enough for thousands of draws.

The function is the polynomial of lowest degree that matches exact solutions, at points spread like
the draws, to well within the rows' own errors. Where none does, every draw is solved for.
"""

from collections.abc import Callable, Mapping

import numpy as np

from bmimap_bayes.bayes.engines.polynomial import Polynomial, term_count
from bmimap_bayes.bayes.model.equations import SHORT_STEP, MappingModel, settings_of
from bmimap_bayes.common.arrays import Array

Values = Mapping[str, Array]  # of each unknown, (draws, 1)
_DEGREES = (1, 2, 3, 4)
# A polynomial may miss by these shares of the SD of the row's own error, and of the unknowns' part.
_TOLERANCE_OWN, _TOLERANCE_UNKNOWNS = 0.05, 0.015
_FEWEST_SPARE = 8  # points beyond a polynomial's terms, by which it is judged
_FARTHEST = 3.5  # SDs of the points fitted
_NEXT_TO_NONE = 0.25  # of the usual variance at one age


class Solutions:
    """Each row's bounded normal under given unknowns."""

    def __init__(self, model: MappingModel, typical: Callable[[int], Values]) -> None:
        """Fit at ``typical(count)`` values of the unknowns."""
        self.model, self.is_matched = model, False
        self._has_other_edge = False
        self.fitted: list[Polynomial] = []
        inputs, exact = np.empty((len(model.unknowns), 0)), np.empty((4 * model.rows, 0))
        for degree in _DEGREES:
            terms = term_count(len(model.unknowns), degree)
            wanted = terms + max(int(0.8 * terms) + len(model.unknowns), _FEWEST_SPARE)
            # Points with no solution are made up for, within reason.
            for _ in range(3):
                if (count := wanted - int(np.isfinite(exact).all(axis=0).sum())) > wanted // 10:
                    values = typical(count)
                    inputs = np.hstack([inputs, self._inputs(values, count)])
                    exact = np.hstack([exact, self._exact(values, count)])
            if np.isfinite(exact).all(axis=0).sum() >= 0.7 * wanted:
                self._fit(inputs, exact, degree)
            # No polynomial follows the solutions up to an edge where they grow without bound.
            if self.is_matched or (degree > 1 and self._has_other_edge):
                break

    def __call__(self, values: Values, count: int, *, rough: bool = False) -> Array:
        """Return z's mean, its log SD and the log Jacobian, (3, rows, draws); NaN for no solution.

        ``rough`` takes the polynomial of a low degree, which extrapolates best.
        """
        if self.fitted and (rough or self.is_matched):
            polynomial, inputs = (
                self.fitted[: 2 if rough else None][-1],
                self._inputs(values, count),
            )
            found = polynomial(inputs)
            # Far from where it was fitted, a polynomial would make solutions up.
            is_far = (np.abs(inputs - polynomial.centre) > _FARTHEST * polynomial.scale).any(axis=0)
            if polynomial.degree > 2 and is_far.any():
                far = {name: each[is_far] for name, each in values.items()}
                found[:, is_far] = self._exact(far, int(is_far.sum()))
        else:
            found = self._exact(values, count)
        mean, variance, latent_variance, log_jacobian = found.reshape(4, -1, count)
        log_sd = np.where(latent_variance > 0, np.log(variance) / 2, np.nan)
        return np.array([mean, log_sd, log_jacobian - 2 * log_sd])

    def _inputs(self, values: Values, count: int) -> Array:
        distances = [each.distance(values[name]) for name, each in self.model.unknowns.items()]
        return np.reshape(distances, (len(distances), count))

    def _exact(self, values: Values, count: int) -> Array:
        settings = settings_of(self.model.unknowns, values)
        *found, length = self.model.maps[0].inverse_of_many(settings, count).swapaxes(1, 2)
        found[-1] = np.log(found[-1])
        return np.where(length <= SHORT_STEP, found, np.nan).reshape(-1, count)

    def _fit(self, inputs: Array, exact: Array, degree: int) -> None:
        rows, is_solved = self.model.rows, np.isfinite(exact).all(axis=0)
        exact = exact[:, is_solved]
        fitted, residuals = Polynomial.fit(inputs[:, is_solved], exact, degree)
        self.fitted.append(fitted)
        # The variance is fitted, since it stays smooth where the ages leave little; its log counts.
        _, variance, latent_variance, _ = np.abs(np.median(exact, axis=1)).reshape(4, rows)
        units = np.concatenate([np.ones(rows), 1 / (2 * variance)])
        missed, spread = (each[: 2 * rows].std(axis=1) * units for each in (residuals, exact))
        own_error = self.model.mapping_error.scale.ravel()
        allowed = _TOLERANCE_OWN * own_error + _TOLERANCE_UNKNOWNS * spread
        # Where Newton's method found nothing, the ages must leave next to no variance.
        left = fitted(inputs[:, ~is_solved])[2 * rows : 3 * rows] / latent_variance[:, None]
        unexplained = (left.min(axis=0) > _NEXT_TO_NONE).sum()
        self._has_other_edge = bool(unexplained > 0.1 * len(is_solved))
        self.is_matched = bool((missed <= allowed).all() and unexplained <= 0.03 * len(is_solved))
