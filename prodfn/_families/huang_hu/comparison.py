"""The test of measurement error: this family against acf, on the same bootstrap draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.sample import Sample
from ..._errors import DataError
from ..._inference.bootstrap import Draws, Resampler, bootstrap
from ..._results.family import Estimate
from ..proxy.acf import ACF
from .options import HuangHu
from .solution import Start


@dataclass(frozen=True)
class _Difference:
    """The difference in elasticities, as a function of a resampled panel."""

    family: HuangHu
    start: Start
    proxy: int
    acf_start: Any = None

    def acf(self, sample: Sample) -> Any:
        """acf under this fit's timing, law of motion and regimes, so only the noise differs."""
        terms, names = self.start.terms, sample.names
        third = (names.third[self.proxy], *(f"regime {start}" for start in terms.regimes))
        dummies = terms.dummies(terms.regime(sample))
        sample = replace(sample, third=columns(sample.third[:, self.proxy], dummies))
        names = replace(names, third=third)
        if self.family.timing == "ahead":
            sample = replace(sample, instruments=sample.inputs)
            names = replace(names, instruments=names.inputs)
        family = ACF(motion_degree=self.family.motion_degree)
        return family._solve(replace(sample, names=names), self.acf_start)

    def __call__(self, sample: Sample) -> Array:
        own = self.family._solve(sample, self.start).point()[0]
        return (own - self.acf(sample).point()[0])[: len(sample.names.inputs)]


def compare(
    family: HuangHu,
    start: Start,
    sample: Sample,
    proxy: int,
    *,
    reps: int,
    seed: int,
    n_jobs: int,
    progress: bool | None,
) -> tuple[Estimate, Draws]:
    """acf's estimate with that proxy, and draws of the difference from it."""
    if not np.isfinite(sample.third[:, proxy]).all():
        raise DataError(
            f"acf cannot use {sample.names.third[proxy]} on the same rows, because it has zeros. "
            "Test the other proxy."
        )
    difference = _Difference(family, start, proxy)
    try:
        acf: Estimate = difference.acf(sample).estimate()
    except np.linalg.LinAlgError:
        raise DataError("acf's equations are singular on these data: there is no test.") from None
    draws = bootstrap(
        replace(difference, acf_start=acf.start),
        Resampler(sample, seed),
        len(sample.names.inputs),
        reps=reps,
        n_jobs=n_jobs,
        progress=progress,
    )
    return acf, draws
