"""The test of measurement error (Section 6.1): this family against acf, on the same draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, Refit
from ..._core.arrays import Array, columns
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import DataError
from ..._inference.bootstrap import Draws, Resampling
from ..acf.options import ACF
from ..acf.solution import ACFSolution
from .options import HuangHu
from .pairs import ProxyTerms


@dataclass(frozen=True)
class _DifferenceFromAcf:
    """The difference in elasticities, as a function of a resampled panel."""

    family: HuangHu
    terms: ProxyTerms
    proxy: int
    refit: Refit
    acf: Refit

    def as_acf(self, sample: Sample) -> Sample:
        """The sample for acf: one proxy, and this fit's timing and regimes."""
        terms = self.terms
        names = sample.names
        proxies = (names.proxies[self.proxy], *(f"regime {start}" for start in terms.regimes))
        dummies = terms.dummies(terms.regime(sample))
        sample = replace(sample, third_part=columns(sample.proxies[:, self.proxy], dummies))
        names = replace(names, third_part=proxies)
        if self.family.timing == "ahead":
            technology = Terms.of(self.family.technology, sample.inputs.mean(axis=0))
            sample = replace(sample, instruments=technology(sample.inputs))
            names = replace(names, instruments=technology.names(names.inputs))
        return replace(sample, names=names)

    def __call__(self, sample: Sample) -> Array:
        own = self.refit(sample)
        other = self.acf(self.as_acf(sample))
        return (own.point()[0] - other.point()[0])[: len(sample.names.inputs)]


def compare(
    family: HuangHu,
    terms: ProxyTerms,
    refit: Refit,
    sample: Sample,
    proxy: int,
    resampling: Resampling,
) -> tuple[Estimate, Draws]:
    """acf's estimate with that proxy, and draws of the difference from it."""
    if not np.isfinite(sample.proxies[:, proxy]).all():
        raise DataError(
            f"acf cannot use {sample.names.proxies[proxy]} on the same rows, because it has zeros. "
            "Test the other proxy."
        )
    solve = partial(ACFSolution, ACF(family.technology, motion_degree=family.motion_degree))
    difference = _DifferenceFromAcf(family, terms, proxy, refit, solve)
    try:
        acf = solve(difference.as_acf(sample)).estimate()
    except np.linalg.LinAlgError:
        raise DataError("acf's equations are singular on these data: there is no test.") from None
    return acf, resampling(replace(difference, acf=acf.refit), sample, len(sample.names.inputs))
