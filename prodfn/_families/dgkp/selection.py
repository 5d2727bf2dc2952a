"""Step 2: the correction for using only firms that stay with one product."""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.linear import orthonormal, variation
from ..._core.probit import Probit
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError

_EVENTS_A_PARAMETER = 3
_CLEAR_SELECTION = 0.001  # the level of the likelihood ratio test


def seen_next_period(years: FirmYears) -> Mask:
    """(N,): whether the row's firm is there a period later, whatever it makes then."""
    seen = np.zeros(len(years), dtype=bool)
    previous = years.previous
    seen[previous[previous >= 0]] = True
    return seen[years.of_row]


def _likelihood_ratio(probability: Array, stays: Mask, slopes: int) -> Test:
    """The probit against one with only a constant."""

    def log_likelihood(p: Array | float) -> float:
        return float(np.log(np.where(stays, p, 1 - p)).sum())

    gain = log_likelihood(probability) - log_likelihood(stays.mean())
    return Test("firms change products at random", max(2 * gain, 0), slopes)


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
        self.probit: Probit | None = None
        self.at_random = False
        if required is False:
            return
        demeaned = Absorber(lines.effects).demean(variables)
        x = orthonormal(demeaned, variation(variables)) * np.sqrt(len(lines))
        events = min(self.switches, int(stays.sum()))
        if required:
            if not events:
                raise DataError("No single-product firm changes its products.")
            self.probit = Probit(x, stays, seen)
        elif events >= _EVENTS_A_PARAMETER * (x.shape[1] + 1):
            probit = Probit(x, stays, seen)
            test = _likelihood_ratio(probit.probability[seen], stays[seen], x.shape[1])
            self.at_random = test.pvalue > _CLEAR_SELECTION
            if not self.at_random:
                self.probit = probit

    def doubts(self) -> Doubts:
        if self.probit is None or self.probit.converged:
            return ()
        wording = (
            "The probit for staying with one product did not converge: its variables tell those "
            "firms apart exactly. Use DGKP(selection=False)."
        )
        return (Doubt("selection-probit", wording),)
