"""Correlated errors in the (mean, log SD) of a trial's rows, with a skew in the log SD.

The methods use only arithmetic, so that NumPy arrays and PyTensor variables both pass through
them: the two engines run the same lines.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bmimap_bayes.common.arrays import Array

Tensor = Any
Pair = tuple[Tensor, Tensor]

# For a standard normal x: the mean of sqrt(1 + x²), its variance, and the bend's skew per unit.
_ROOT_MEAN, _ROOT_VARIANCE, _SKEW_PER_TILT = 1.35453, 0.16525, 1.70
_MOST_TILT = 0.85


class PairedNoise(NamedTuple):
    """A multivariate normal whose log-SD margins are bent by a sinh-arcsinh transform.

    Each row's mean moves with its bend, in proportion to their regression, ``lean``.
    """

    centre: Tensor  # (2, rows)
    root: Tensor  # (2, rows, 2 x rows): from standard normals to the errors
    whitener: Tensor  # (2, rows, 2 x rows): and back
    scale: Tensor  # of each log SD's error
    lean: Tensor
    tilt: Tensor

    @classmethod
    def of_moments(cls, centre: Array, covariance: Array, skew: Array) -> "PairedNoise":
        """Build from the means (2, rows), covariance (2, rows, 2, rows) and log SDs' skew."""
        rows = len(skew)
        flat = covariance.reshape(2 * rows, 2 * rows)
        root = np.linalg.cholesky(flat + np.diag(1e-9 * np.diag(flat)))
        variance = np.diag(covariance[1, :, 1])
        return cls(
            centre,
            root.reshape(2, rows, -1),
            np.linalg.inv(root).T.reshape(2, rows, -1),
            np.sqrt(variance),
            np.diag(covariance[0, :, 1]) / variance,
            np.clip(skew / _SKEW_PER_TILT, -_MOST_TILT, _MOST_TILT),
        )

    @classmethod
    def side_by_side(cls, parts: Sequence["PairedNoise"]) -> "PairedNoise":
        """Join independent noises."""

        def joined(values: Sequence[Array]) -> Array:
            if values[0].ndim < 3:
                return np.concatenate(values, axis=-1)
            return np.array([block_diag(*(each[k] for each in values)) for k in range(2)])

        return cls(*map(joined, zip(*parts, strict=True)))

    def reordered(self, rows: Array) -> "PairedNoise":
        """Put the rows in another order."""
        return PairedNoise(*(part[:, rows] if part.ndim > 1 else part[rows] for part in self))

    def draw(self, normals: Tensor) -> Pair:
        """Turn standard normals, (..., 2 x rows), into errors."""
        mean, log_sd = normals @ self.root[0].T, normals @ self.root[1].T
        plain = log_sd / self.scale
        bent = (plain + self.tilt * ((1 + plain**2) ** 0.5 - _ROOT_MEAN)) / self._bent_sd
        bend = self.scale * (bent - plain)
        return self.centre[0] + mean + self.lean * bend, self.centre[1] + log_sd + bend

    def log_density(self, errors: Pair, log: Callable[[Tensor], Tensor]) -> Tensor:
        """Return the log density of one set of errors, less a term that depends on no error."""
        mean, log_sd = errors[0] - self.centre[0], errors[1] - self.centre[1]
        shifted = log_sd / self.scale * self._bent_sd + self.tilt * _ROOT_MEAN
        flatness = 1 - self.tilt**2
        radius = (shifted**2 + flatness) ** 0.5
        plain = self.scale * (shifted - self.tilt * radius) / flatness
        unbent_mean = mean - self.lean * (log_sd - plain)
        normals = unbent_mean @ self.whitener[0] + plain @ self.whitener[1]
        return log(1 - self.tilt * shifted / radius).sum() - (normals**2).sum() / 2

    @property
    def _bent_sd(self) -> Tensor:
        return (1 + _ROOT_VARIANCE * self.tilt**2) ** 0.5
