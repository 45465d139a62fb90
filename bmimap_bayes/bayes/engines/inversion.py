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


class Solutions:
    """Each row's bounded normal under given unknowns."""

    def __init__(self, model: MappingModel, typical: Callable[[int], Values]) -> None:
        """Fit at ``typical(count)`` values of the unknowns."""
        self.model, self.is_matched = model, False
        self.fitted: list[Polynomial] = []
        for degree in _DEGREES:
            count = int(1.8 * term_count(len(model.unknowns), degree)) + len(model.unknowns)
            if not self.is_matched:
                self._fit(typical(count), count, degree)

    def __call__(self, values: Values, count: int, *, rough: bool = False) -> Array:
        """Return z's mean, its log SD and the log Jacobian, (3, rows, draws); NaN for no solution.

        ``rough`` takes the polynomial of a low degree, which extrapolates best.
        """
        if self.fitted and (rough or self.is_matched):
            found = self.fitted[: 2 if rough else None][-1](self._inputs(values, count))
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

    def _fit(self, values: Values, count: int, degree: int) -> None:
        exact = self._exact(values, count)
        is_solved = np.isfinite(exact).all(axis=0)
        if is_solved.mean() < 0.7:
            return
        exact, rows = exact[:, is_solved], self.model.rows
        fitted, residuals = Polynomial.fit(self._inputs(values, count)[:, is_solved], exact, degree)
        self.fitted.append(fitted)
        # The variance is fitted, since it stays smooth where the ages leave little; its log counts.
        to_logs = 1 / (2 * np.abs(np.median(exact[rows : 2 * rows], axis=1)))
        units = np.concatenate([np.ones(rows), to_logs])
        missed, spread = (each[: 2 * rows].std(axis=1) * units for each in (residuals, exact))
        allowed = (
            _TOLERANCE_OWN * self.model.mapping_error.scale.ravel() + _TOLERANCE_UNKNOWNS * spread
        )
        self.is_matched = bool(is_solved.all() and (missed <= allowed).all())
