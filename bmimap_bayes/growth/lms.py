"""BMI and z-scores at known L, M and S: plain LMS and the two variants that change its tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bmimap_bayes.common.arrays import Array

MAX_Z = 8.21  # beyond this a percentile is 100 in double precision; CDC stops here too
Z_95 = float(ndtri(0.95))
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class PlainLms:
    """Cole's LMS formula, for children whose parameters have been looked up."""

    power: Array
    median: Array
    variation: Array
    age: Array
    male: Array

    @cached_property
    def _power(self) -> Array:
        # With expm1 and log1p, a tiny power gives the L = 0 formula to full precision.
        return np.where(self.power == 0, _NEARLY_ZERO, self.power)

    def z(self, bmi: Array) -> Array:
        """Return the z-score of a BMI in kg/m²."""
        return np.expm1(self._power * np.log(bmi / self.median)) / (self._power * self.variation)

    def bmi(self, z: Array | float) -> Array:
        """Return BMI in kg/m²: infinite past the pole where L < 0, and 0 past it where L > 0."""
        with np.errstate(divide="ignore", over="ignore"):
            log_base = np.log1p(np.maximum(self._power * self.variation * z, -1))
            return self.median * np.exp(log_base / self._power)

    @property
    def pole(self) -> Array | None:
        """The z-score at which BMI becomes infinite."""
        return np.where(self.power < 0, -1 / (self._power * self.variation), np.inf)


class CdcExtended(PlainLms):
    """CDC 2022: a half-normal tail above the 95th percentile."""

    @cached_property
    def _tail(self) -> tuple[Array, Array]:
        boys = 0.3728 + 0.5196 * self.age - 0.0091 * self.age**2
        girls = 0.8334 + 0.3712 * self.age - 0.0011 * self.age**2
        return super().bmi(Z_95), np.where(self.male, boys, girls)

    def z(self, bmi: Array) -> Array:
        """Return the z-score of a BMI in kg/m²."""
        start, spread = self._tail
        above = 0.1 * ndtr(np.maximum((start - bmi) / spread, -MAX_Z))
        return np.where(bmi > start, np.minimum(-ndtri(above), MAX_Z), super().z(bmi))

    def bmi(self, z: Array | float) -> Array:
        """Return BMI in kg/m²."""
        start, spread = self._tail
        extended = start - spread * ndtri(10 * ndtr(-np.clip(z, Z_95, MAX_Z)))
        return np.where(z > Z_95, extended, super().bmi(np.minimum(z, Z_95)))

    @property
    def pole(self) -> None:
        """BMI is finite at every z-score."""


class WhoRestricted(PlainLms):
    """WHO's software: linear beyond three SDs, at the spacing between two and three."""

    @cached_property
    def _tails(self) -> tuple[Array, Array, Array, Array]:
        low, high = super().bmi(-3), super().bmi(3)
        return low, super().bmi(-2) - low, high, high - super().bmi(2)

    def z(self, bmi: Array) -> Array:
        """Return the z-score of a BMI in kg/m²."""
        low, low_step, high, high_step = self._tails
        beyond = np.minimum(bmi - low, 0) / low_step + np.maximum(bmi - high, 0) / high_step
        return super().z(np.clip(bmi, low, high)) + beyond

    def bmi(self, z: Array | float) -> Array:
        """Return BMI in kg/m²."""
        _, low_step, _, high_step = self._tails
        beyond = np.minimum(z + 3, 0) * low_step + np.maximum(z - 3, 0) * high_step
        return super().bmi(np.clip(z, -3, 3)) + beyond

    @property
    def pole(self) -> None:
        """BMI is finite at every z-score."""


VARIANTS = {"plain": PlainLms, "extended": CdcExtended, "restricted": WhoRestricted}
