"""Technologies that are polynomial in log inputs: Cobb-Douglas, translog and beyond."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._records import record
from .arrays import Array, Ints, columns, complete
from .polynomial import exponents
from .weights import EQUAL, Weights

DEGREES = {"cobb-douglas": 1, "translog": 2}


@record("terms")
@dataclass(frozen=True)
class Terms:
    """Products of log inputs, each measured from `center`."""

    center: Array  # (k,)
    powers: Ints  # (terms, k)

    @classmethod
    def of(cls, technology: str, center: Array) -> Terms:
        return cls(center, exponents(len(center), DEGREES[technology]))

    def __call__(self, x: Array) -> Array:
        """(N, terms)."""
        if self._linear:
            return np.subtract(x, self.center, order="F")
        return self._products(x, self.powers)

    @property
    def _linear(self) -> bool:
        return self.powers is exponents(len(self.center), 1)

    def slopes(self, x: Array, j: int) -> Array:
        """(N, terms): each term's derivative in input j."""
        # d x^a / d x_j = a_j x^a / x_j
        lowered = np.where(self.powers[:, [j]] > 0, self.powers, 0)
        lowered[:, j] = np.maximum(lowered[:, j] - 1, 0)
        return self._products(x, lowered) * self.powers[:, j]

    def mean_slopes(self, x: Array, weights: Weights = EQUAL) -> Array:
        """(k, terms): times the coefficients, the mean elasticities."""
        return np.array([weights.mean(self.slopes(x, j)) for j in range(x.shape[1])])

    def _products(self, x: Array, powers: Ints) -> Array:
        x = x - self.center
        out = np.ones((len(powers), len(x)))
        for term, j in np.argwhere(powers):
            for _ in range(powers[term, j]):
                out[term] *= x[:, j]
        return out.T

    def names(self, inputs: Sequence[str]) -> tuple[str, ...]:
        return tuple(":".join(np.repeat(inputs, row).tolist()) for row in self.powers)


@record("technology")
@dataclass(frozen=True)
class Technology:
    """f(x) = terms(x) coefficients + a constant.

    The constant is that of the Cobb-Douglas function tangent to f at the center, so that
    productivity is y - x'b under Cobb-Douglas and has a comparable level otherwise.
    """

    terms: Terms
    coefficients: Array

    @property
    def constant(self) -> float:
        center = self.terms.center
        return float(center @ self.elasticities(center[None])[0])

    def log_output(self, x: Array) -> Array:
        return self.terms(x) @ self.coefficients + self.constant

    def elasticities(self, x: Array) -> Array:
        """(N, k), NaN on a row that lacks an input."""
        by_input = [self.terms.slopes(x, j) @ self.coefficients for j in range(x.shape[1])]
        return np.where(complete(x)[:, None], columns(*by_input), np.nan)

    def raw_coefficients(self) -> Array:
        """The coefficients on uncentered logs, for a degree of one or two."""
        k = len(self.terms.center)
        return np.concatenate([self.elasticities(np.zeros((1, k)))[0], self.coefficients[k:]])
