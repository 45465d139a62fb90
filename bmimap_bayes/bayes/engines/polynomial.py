"""A least-squares polynomial in several variables."""

from math import comb
from typing import NamedTuple

import numpy as np

from bmimap_bayes.common.arrays import Array


class Polynomial(NamedTuple):
    """Several outputs as polynomials of the same inputs, which are on the first axis."""

    degree: int
    centre: Array
    scale: Array
    coefficients: Array  # (outputs, terms)

    @classmethod
    def fit(cls, inputs: Array, outputs: Array, degree: int) -> tuple["Polynomial", Array]:
        """Fit at points (inputs, points), and return the residuals too, enlarged to be unbiased."""
        centre, scale = inputs.mean(axis=1, keepdims=True), inputs.std(axis=1, keepdims=True)
        scale = np.maximum(scale, 1e-12)
        terms = monomials((inputs - centre) / scale, degree)
        gram = terms @ terms.T + 1e-9 * np.eye(len(terms))
        coefficients = np.linalg.solve(gram, terms @ outputs.T).T
        spare = max(1 - len(terms) / inputs.shape[1], 1e-3)
        return cls(degree, centre, scale, coefficients), (
            outputs - coefficients @ terms
        ) / spare**0.5

    def __call__(self, inputs: Array) -> Array:
        """Return the outputs, (outputs, points)."""
        return self.coefficients @ monomials((inputs - self.centre) / self.scale, self.degree)


def term_count(variables: int, degree: int) -> int:
    """Count the monomials of up to this degree."""
    return comb(variables + degree, degree)


def monomials(inputs: Array, degree: int) -> Array:
    """Return every product of up to ``degree`` inputs, lowest degree first."""
    count = len(inputs)
    terms = np.empty((term_count(count, degree), inputs.shape[1]))
    terms[0], filled = 1, 1
    for lower in range(degree):
        end = filled
        for index, values in enumerate(inputs):
            # The last monomials of the degree below are those with no earlier input in them.
            size = comb(count - index + lower - 1, lower)
            np.multiply(terms[end - size : end], values, out=terms[filled : filled + size])
            filled += size
    return terms
