"""A technology for all products or for each, from the firms that make one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, Solution
from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError, FormulaError, reason_for
from ..._diagnostics.wording import suggestion
from ..._stages.products.listed_inputs import listed_part
from ..._stages.products.listed_revenue import ListedRevenue
from .options import DGKP
from .price_variation import UninformativePriceError
from .prices import Markets, log_revenue, product_codes, single_product_rows
from .report import Key, Technologies, labeled, report
from .selection import seen_next_period
from .single_product import SharedSetup, SingleProductFit, TechnologyStart


def solve_dgkp(family: DGKP, sample: Sample) -> Solution:
    """Fit the technologies. By default, inputs are physical if prices cannot deflate them."""
    doubts = ListedRevenue.of(sample, FirmYears(sample)).doubts()
    sample = listed_part(sample)
    try:
        return _solve(family, sample, doubts)
    except UninformativePriceError as error:
        if family.deflated is not None:
            raise DataError(str(error), reason=reason_for(error)) from None
        wording = (
            "{reason}. The inputs are therefore taken as physical quantities, and the estimates "
            "are biased if they include a firm's own input prices. If they do not, say so with "
            "DGKP(deflated=())."
        )
        doubt = Doubt("price-control", wording, reason=reason_for(error))
    physical = replace(family, deflated=(), market_share=False)
    return _solve(physical, sample, (*doubts, doubt))


def _solve(family: DGKP, sample: Sample, doubts: Doubts) -> DGKPSolution:
    years = FirmYears(sample)
    setup = _setup(family, sample, years)
    single = single_product_rows(years)
    seen = seen_next_period(years)
    if family.common:
        return DGKPSolution(setup, sample, _fit_common(setup, sample, single, seen), {}, doubts)
    fits, failures = _fit_each_product(setup, sample, single, seen)
    return DGKPSolution(setup, sample, fits, failures, doubts)


def _fit_common(setup: SharedSetup, sample: Sample, single: Mask, seen: Mask) -> Technologies:
    """One technology, from all firm-years that have a single product."""
    try:
        return {None: SingleProductFit(setup, sample, single, seen, None)}
    except UninformativePriceError:
        raise
    except DataError as error:
        used = f"dgkp fits the {int(single.sum()):,} firm-years that have one product."
        raise DataError(f"{error} {used}", reason=reason_for(error)) from None


def _fit_each_product(
    setup: SharedSetup, sample: Sample, single: Mask, seen: Mask
) -> tuple[Technologies, dict[str, DataError]]:
    """A technology for each product that firms make alone, and the errors of those that fail."""
    product = product_codes(sample)
    fits: dict[Key, SingleProductFit] = {}
    failures: dict[str, DataError] = {}
    for code in np.unique(product[single]).tolist():
        name = sample.names.products[code]
        try:
            fits[code] = SingleProductFit(setup, sample, single & (product == code), seen, None)
        except DataError as error:
            failures[name] = error
        except np.linalg.LinAlgError:
            failures[name] = DataError("Its equations are singular.")
    if fits:
        return fits, failures
    for failure in reversed(failures.values()):
        if isinstance(failure, UninformativePriceError):
            raise failure
    name, failure = next(iter(failures.items()))
    reason = "No product's technology can be estimated"
    raise DataError(
        f"{reason}. For {name}: {failure} DGKP(common=True) pools the products.", reason=reason
    )


def _refit(
    setup: SharedSetup, starts: Mapping[Key, TechnologyStart], sample: Sample
) -> DGKPSolution:
    """The same technologies on a bootstrap draw, which fails if any of them does."""
    sample = listed_part(sample)
    years = FirmYears(sample)
    single = single_product_rows(years)
    seen = seen_next_period(years)
    fits = {}
    for key, start in starts.items():
        rows = single if key is None else single & (product_codes(sample) == key)
        fits[key] = SingleProductFit(setup, sample, rows, seen, start)
    return DGKPSolution(setup, sample, fits, {}, ())


class DGKPSolution(Solution):
    """The fitted technologies. `failures` has the products whose own could not be fitted."""

    def __init__(
        self,
        setup: SharedSetup,
        sample: Sample,
        fits: Technologies,
        failures: Mapping[str, DataError],
        doubts: Doubts,
    ) -> None:
        self._setup = setup
        self._sample = sample
        self._fits = fits
        self._failures = {name: reason_for(error) for name, error in failures.items()}
        self._doubts = doubts

    def point(self) -> tuple[Array, dict[str, float]]:
        motion = {
            labeled(name, key, self._sample): value
            for key, fit in self._fits.items()
            for name, value in fit.motion().items()
        }
        return np.concatenate([fit.b for fit in self._fits.values()]), motion

    def estimate(self) -> Estimate:
        starts = {key: fit.start for key, fit in self._fits.items()}
        refit = partial(_refit, self._setup, starts)
        estimate = report(self._setup, self._sample, self._fits, self._failures, refit)
        return replace(estimate, doubts=self._doubts + estimate.doubts)


def _setup(family: DGKP, sample: Sample, years: FirmYears) -> SharedSetup:
    """What the technologies share, once the formula and the table are seen to suit the model."""
    names = sample.names
    if not names.free:
        raise FormulaError("dgkp needs a free input: the last one is its proxy.")
    deflated = _deflated(family.deflated, names.inputs)
    if not ((sample.back > 0) & single_product_rows(years)).any():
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
    return SharedSetup(family, terms, deflated, markets)


def _deflated(chosen: tuple[str, ...] | None, inputs: tuple[str, ...]) -> Mask:
    for name in chosen or ():
        if name not in inputs:
            raise FormulaError(f"{name!r} in deflated= is not an input. {suggestion(name, inputs)}")
    return np.array([chosen is None or name in chosen for name in inputs])
