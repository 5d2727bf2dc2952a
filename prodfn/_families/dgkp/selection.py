"""The correction for using only firms that stay with one product."""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.linear import orthonormal, variation
from ..._core.probit import Probit
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError

_EVENTS_A_PARAMETER = 3
_CLEAR_SELECTION = 0.001


def seen_next_period(years: FirmYears) -> Mask:
    """(N,): whether the row's firm is there a period later, whatever it makes then."""
    seen = np.zeros(len(years), dtype=bool)
    previous = years.previous
    seen[previous[previous >= 0]] = True
    return seen[years.of_row]


def _likelihood_ratio(probability: Array, stays: Mask, slopes: int) -> Test:
    fitted, flat = (np.log(np.where(stays, p, 1 - p)).sum() for p in (probability, stays.mean()))
    return Test("firms change products at random", max(2 * float(fitted - flat), 0), slopes)


class Staying:
    """A probit, on `variables`, of making the same single product a period later.

    The variables are measured from their means by product and categorical control.
    Unless `required` settles the matter, there is none with too few firms on either side, or if
    the variables do not clearly predict who stays. The fitted probability would then be a random
    mix of the lagged inputs, and in the law of motion it would cancel them as instruments.
    """

    def __init__(self, lines: Sample, variables: Array, seen: Mask, required: bool | None) -> None:
        stays = np.zeros(len(lines), dtype=bool)
        stays[lines.previous[lines.back > 0]] = True
        self.switches = int((seen & ~stays).sum())
        x = orthonormal(Absorber(lines.effects).demean(variables), variation(variables)) * np.sqrt(
            len(lines)
        )
        fewest = min(self.switches, int(stays.sum()))
        if required and not fewest:
            raise DataError("No single-product firm changes its products.")
        enough = fewest >= _EVENTS_A_PARAMETER * (x.shape[1] + 1)
        self.probit = Probit(x, stays, seen) if (enough if required is None else required) else None
        self.at_random = False
        if self.probit is not None and required is None:
            test = _likelihood_ratio(self.probit.probability[seen], stays[seen], x.shape[1])
            if test.pvalue > _CLEAR_SELECTION:
                self.probit = None
                self.at_random = True

    def doubts(self) -> tuple[str, ...]:
        if self.probit is None or self.probit.converged:
            return ()
        return (
            "The probit for staying with one product did not converge: its variables tell those "
            "firms apart exactly. Use DGKP(selection=False).",
        )
