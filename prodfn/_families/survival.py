"""Olley and Pakes' (1996) correction for exit: the probability of closing before next period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Mask
from .._core.linear import require_rows
from .._core.polynomial import Polynomial, monomials
from .._core.probit import Probit, probability
from .._core.sample import Sample
from .._errors import DataError
from .first_stage import proxy_variables

_EXITS_A_PARAMETER = 3


@dataclass(frozen=True)
class SurvivalTerms:
    """The powers of the fitted probability, for any sample."""

    inside: Mask
    polynomial: Polynomial
    coefficients: Array
    degree: int

    def __call__(self, sample: Sample) -> Array:
        x = self.polynomial(proxy_variables(sample, self.inside))
        return monomials(probability(x, self.coefficients)[:, None], self.degree)


class Survival:
    """A probit of exit on the first stage's polynomial."""

    def __init__(self, sample: Sample, inside: Mask, polynomial: Polynomial, degree: int) -> None:
        assert sample.exit is not None
        observed = np.isfinite(sample.exit)
        self.exits = int((sample.exit == 1).sum())
        if self.exits in (0, observed.sum()):
            raise DataError(
                "The exit correction needs both firms that exit and firms that stay, and "
                f"{'every' if self.exits else 'no'} firm exits here. Use OP() without exit=."
            )
        x = polynomial(proxy_variables(sample, inside))
        require_rows(int(observed.sum()), x.shape[1] + 1, "the probit for exit")
        self.probit = Probit(x, sample.exit == 1, observed)
        self.terms = SurvivalTerms(inside, polynomial, self.probit.coefficients, degree)

    def doubts(self) -> tuple[str, ...]:
        parameters = len(self.probit.coefficients)
        if self.probit.converged and self.exits >= _EXITS_A_PARAMETER * parameters:
            return ()
        problem = "rests on few exits" if self.probit.converged else "did not converge"
        return (
            f"The probit for exit {problem} ({self.exits:,} exits for {parameters} parameters). "
            "Lower the degree, or do without the correction.",
        )
