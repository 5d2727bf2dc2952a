"""De Loecker, Goldberg, Khandelwal and Pavcnik (2016): single-product firms reveal the technology.

Their inputs need no allocating. The technology then divides the inputs of the other firms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Needs, Sample
from ..._core.technology import DEGREES, Terms
from ..._errors import DataError, FormulaError, require_choice, require_whole, suggestion
from ..._results.family import Estimate, PointFamily, Solution
from .checks import UninformativePrice
from .combine import combine, labeled
from .prices import Markets, log_revenue, product_codes
from .selection import seen_next_period
from .single import Setting, SingleProductFit, Start


@dataclass(frozen=True)
class DGKP(PointFamily):
    """De Loecker, Goldberg, Khandelwal and Pavcnik (2016), for a row a firm, period and product.

    The last free input is the proxy, and the one whose first-order condition gives the markups.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    common
        Whether all products share one technology. If not, each product's comes from the firms
        that make it alone.
    deflated
        The inputs, named as in the formula, that are measured as deflated spending and so carry
        the firm's own input price. None stands for all, or with a warning for none if output
        prices cannot reveal input prices. () turns the correction off.
    market_share
        True for the line's share of its product's revenue in the table that period, a column or
        term for shares of your own, or False to model input prices by the output price alone.
        Only shares of your own join the first stage, so they should be free of ex-post shocks.
    selection
        Whether to correct for using only firms that stay with one product.
    degree
        Of the first stage's polynomial.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and the chance of staying.
    """

    technology: str = "cobb-douglas"
    common: bool = True
    deflated: tuple[str, ...] | None = None
    market_share: bool | str = True
    selection: bool = True
    degree: int = 3
    motion_degree: int = 3

    _name: ClassVar[str] = "dgkp"
    _title: ClassVar[str] = "De Loecker-Goldberg-Khandelwal-Pavcnik"
    _needs: ClassVar[Needs] = Needs(
        "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)",
        "spending",
        frozenset({"controls", "motion", "instruments", "first_stage"}),
        revenue=True,
        revenue_required=True,
        products=True,
    )
    _remedy: ClassVar[str] = 'Compare with the "chen_liao" family, which takes the same formula.'

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, list(DEGREES))
        require_choice("common", self.common, [True, False])
        require_choice("selection", self.selection, [True, False])
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)
        if self.degree < DEGREES[self.technology]:
            raise FormulaError("The first stage must contain the translog: use degree=2 or more.")
        if not isinstance(self.market_share, bool | str) or self.market_share == "":
            raise FormulaError(
                f"market_share must be True, False or a column's name, not {self.market_share!r}."
            )
        if self.deflated is None:
            return
        terms = (self.deflated,) if isinstance(self.deflated, str) else self.deflated
        if not isinstance(terms, tuple | list) or not all(isinstance(t, str) for t in terms):
            raise FormulaError(
                f'deflated must name inputs, as in ("log(M)", "log(K)"), not {self.deflated!r}.'
            )
        if not terms and isinstance(self.market_share, str):
            raise FormulaError(
                "With deflated=() market shares have no use. Leave market_share out."
            )
        object.__setattr__(self, "deflated", tuple(terms))

    def _requirements(self) -> Needs:
        if isinstance(self.market_share, str):
            return replace(self._needs, extras=(("market_share", self.market_share),))
        return self._needs

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        try:
            return _Solution(self, sample, start)
        except UninformativePrice as error:
            if self.deflated is not None:
                raise DataError(str(error)) from None
            doubt = (
                f"{str(error).split('. ')[0]}. The inputs are therefore taken as physical "
                "quantities, and the estimates are biased if they include a firm's own input "
                "prices. If they do not, say so with DGKP(deflated=())."
            )
        physical = replace(self, deflated=(), market_share=False)
        return _Solution(physical, sample, None, (doubt,))


class _Solution:
    """Technologies are keyed by product code, or by None for the one that all products share."""

    def __init__(
        self,
        family: DGKP,
        sample: Sample,
        start: tuple[Setting, dict[int | None, Start]] | None,
        doubts: tuple[str, ...] = (),
    ) -> None:
        years, product = FirmYears(sample), product_codes(sample)
        single, seen = years.sizes[years.of_row] == 1, seen_next_period(years)
        self._sample, self._doubts = sample, doubts
        self._setting = start[0] if start else _setting(family, sample, years)
        keys: list[int | None] = [None] if family.common else np.unique(product).tolist()
        self._fits: dict[int | None, SingleProductFit] = {}
        self._failures: dict[str, str] = {}
        uninformative = None
        for key in start[1] if start else keys:
            rows = single if key is None else single & (product == key)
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
        estimate = combine(self._setting, self._sample, self._fits, self._failures)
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
