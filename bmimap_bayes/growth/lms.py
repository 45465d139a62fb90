"""BMI and z-scores at known L, M and S: plain LMS and the two variants that change its tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bmimap_bayes.common.backend import Tensor, backend

MAX_Z = 8.21  # beyond this a percentile is 100 in double precision; CDC stops here too
Z_95 = float(ndtri(0.95))
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class PlainLms:
    """Cole's LMS formula, for children whose parameters have been looked up."""

    power: Tensor
    median: Tensor
    variation: Tensor
    age: Tensor
    male: Tensor

    @cached_property
    def _power(self) -> Tensor:
        # With expm1 and log1p, a tiny power gives the L = 0 formula to full precision.
        return backend(self.power).where(abs(self.power) <= 0, _NEARLY_ZERO, self.power)

    def z(self, bmi: Tensor) -> Tensor:
        """Return the z-score of a BMI in kg/m²."""
        xp = backend(bmi, self.power)
        return xp.expm1(self._power * xp.log(bmi / self.median)) / (self._power * self.variation)

    def bmi(self, z: Tensor) -> Tensor:
        """Return BMI in kg/m²: infinite past the pole where L < 0, and 0 past it where L > 0."""
        xp = backend(z, self.power)
        with np.errstate(divide="ignore", over="ignore"):
            log_base = xp.log1p(xp.maximum(self._power * self.variation * z, -1))
            return self.median * xp.exp(log_base / self._power)

    @property
    def pole(self) -> Tensor | None:
        """The z-score at which BMI becomes infinite."""
        return backend(self.power).where(
            self.power < 0, -1 / (self._power * self.variation), np.inf
        )


class CdcExtended(PlainLms):
    """CDC 2022: a half-normal tail above the 95th percentile."""

    @cached_property
    def _tail(self) -> tuple[Tensor, Tensor]:
        boys = 0.3728 + 0.5196 * self.age - 0.0091 * self.age**2
        girls = 0.8334 + 0.3712 * self.age - 0.0011 * self.age**2
        return super().bmi(Z_95), backend(self.age).where(self.male, boys, girls)

    def z(self, bmi: Tensor) -> Tensor:
        """Return the z-score of a BMI in kg/m²."""
        xp, (start, spread) = backend(bmi, self.power), self._tail
        above = 0.1 * xp.ndtr(xp.maximum((start - bmi) / spread, -MAX_Z))
        return xp.where(bmi > start, xp.minimum(-xp.ndtri(above), MAX_Z), super().z(bmi))

    def bmi(self, z: Tensor) -> Tensor:
        """Return BMI in kg/m²."""
        xp, (start, spread) = backend(z, self.power), self._tail
        extended = start - spread * xp.ndtri(10 * xp.ndtr(-xp.clip(z, Z_95, MAX_Z)))
        return xp.where(z > Z_95, extended, super().bmi(xp.minimum(z, Z_95)))

    @property
    def pole(self) -> None:
        """BMI is finite at every z-score."""


class WhoRestricted(PlainLms):
    """WHO's software: linear beyond three SDs, at the spacing between two and three."""

    @cached_property
    def _tails(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        low, high = super().bmi(-3), super().bmi(3)
        return low, super().bmi(-2) - low, high, high - super().bmi(2)

    def z(self, bmi: Tensor) -> Tensor:
        """Return the z-score of a BMI in kg/m²."""
        xp, (low, low_step, high, high_step) = backend(bmi, self.power), self._tails
        beyond = xp.minimum(bmi - low, 0) / low_step + xp.maximum(bmi - high, 0) / high_step
        return super().z(xp.clip(bmi, low, high)) + beyond

    def bmi(self, z: Tensor) -> Tensor:
        """Return BMI in kg/m²."""
        xp, (_, low_step, _, high_step) = backend(z, self.power), self._tails
        beyond = xp.minimum(z + 3, 0) * low_step + xp.maximum(z - 3, 0) * high_step
        return super().bmi(xp.clip(z, -3, 3)) + beyond

    @property
    def pole(self) -> None:
        """BMI is finite at every z-score."""


VARIANTS = {"plain": PlainLms, "extended": CdcExtended, "restricted": WhoRestricted}
