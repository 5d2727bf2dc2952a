"""A technology for all products or for each, from the firms that make one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, Solution
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import suggestion
from .checks import UninformativePrice
from .combine import combine, labeled
from .options import DGKP
from .prices import Markets, log_revenue, product_codes
from .selection import seen_next_period
from .single import Setting, SingleProductFit, Start


def solve_dgkp(family: DGKP, sample: Sample) -> Solution:
    try:
        return _Solution(family, sample, None)
    except UninformativePrice as error:
        if family.deflated is not None:
            raise DataError(str(error)) from None
        doubt = (
            f"{str(error).split('. ')[0]}. The inputs are therefore taken as physical "
            "quantities, and the estimates are biased if they include a firm's own input "
            "prices. If they do not, say so with DGKP(deflated=())."
        )
    physical = replace(family, deflated=(), market_share=False)
    return _Solution(physical, sample, None, (doubt,))


class _Solution(Solution):
    """Technologies are keyed by product code, or by None for the one that all products share."""

    def __init__(
        self,
        family: DGKP,
        sample: Sample,
        start: tuple[Setting, dict[int | None, Start]] | None,
        doubts: tuple[str, ...] = (),
    ) -> None:
        years = FirmYears(sample)
        product = product_codes(sample)
        single = years.sizes[years.of_row] == 1
        seen = seen_next_period(years)
        self._sample = sample
        self._doubts = doubts
        self._setting = start[0] if start else _setting(family, sample, years)
        keys: list[int | None] = [None] if family.common else np.unique(product).tolist()
        self._fits: dict[int | None, SingleProductFit] = {}
        self._failures: dict[str, str] = {}
        uninformative = None
        for key in start[1] if start else keys:
            rows = single if key is None else single & (product == key)
            if key is not None and not (start or rows.any()):
                continue  # which is reported with the other products that too few make alone
            try:
                earlier = start[1][key] if start else None
                self._fits[key] = SingleProductFit(self._setting, sample, rows, seen, earlier)
            except UninformativePrice as error:
                uninformative = error
                if key is not None:
                    self._failures[sample.names.products[key]] = str(error)
            except (DataError, np.linalg.LinAlgError) as error:
                if start or not (key is not None or isinstance(error, DataError)):
                    raise
                if key is None:
                    used = f"dgkp fits the {int(single.sum()):,} firm-years that have one product."
                    raise DataError(f"{error} {used}") from None
                known = isinstance(error, DataError)
                reason = str(error) if known else "Its equations are singular."
                self._failures[sample.names.products[key]] = reason
        if not self._fits:
            if uninformative is not None:
                raise uninformative
            name, reason = next(iter(self._failures.items()))
            raise DataError(
                f"No product's technology can be estimated. For {name}: {reason} DGKP(common=True) "
                "pools the products."
            )

    def point(self) -> tuple[Array, dict[str, float]]:
        motion = {
            labeled(name, key, self._sample): value
            for key, fit in self._fits.items()
            for name, value in fit.motion().items()
        }
        return np.concatenate([fit.b for fit in self._fits.values()]), motion

    def estimate(self) -> Estimate:
        start = self._setting, {key: fit.start for key, fit in self._fits.items()}
        refit = partial(_Solution, self._setting.family, start=start)
        estimate = combine(self._setting, self._sample, self._fits, self._failures, refit)
        return replace(estimate, doubts=self._doubts + estimate.doubts)


def _setting(family: DGKP, sample: Sample, years: FirmYears) -> Setting:
    names = sample.names
    if not names.free:
        raise FormulaError("dgkp needs a free input: the last one is its proxy.")
    deflated = _deflated(family.deflated, names.inputs)
    if not ((sample.back > 0) & (years.sizes == 1)[years.of_row]).any():
        raise DataError(
            "dgkp learns the technology from firms that make the same single product in "
            "consecutive periods, and there are none. Use chen_liao, which needs no such firms."
        )
    if years.sizes.max() > 1 and not years.varies(log_revenue(sample)).any():
        raise DataError(
            f"{names.revenue} is the same for all of a firm's products, and dgkp needs each "
            "product's own revenue. With only the firm's total, use chen_liao."
        )
    if names.extras and not (sample.extras.min() >= 0 and sample.extras.max() > 0):
        raise DataError(
            f"Market shares cannot be negative or all zero. Check {family.market_share}, which "
            "must not be in logs."
        )
    markets = Markets.of(sample) if family.market_share is True and deflated.any() else None
    terms = Terms.of(family.technology, sample.inputs[years.first].mean(axis=0))
    return Setting(family, terms, deflated, markets)


def _deflated(chosen: tuple[str, ...] | None, inputs: tuple[str, ...]) -> Mask:
    for name in chosen or ():
        if name not in inputs:
            raise FormulaError(f"{name!r} in deflated= is not an input. {suggestion(name, inputs)}")
    return np.array([chosen is None or name in chosen for name in inputs])
