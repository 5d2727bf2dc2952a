"""Step 1: the demand estimator that the options and the table's revenue call for."""

from __future__ import annotations

from functools import partial

from ...._core.arrays import Array
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._stages.products.given_demand import column_inverse_markups, given_inverse_markups
from ...._stages.products.kinds import Kinds, fit_kinds
from ..options import ChenLiao
from .fit import DemandFit, cost_shifters
from .product_revenue import ProductRevenueDemand
from .total_revenue import TotalRevenueDemand


def fit_demand(
    family: ChenLiao, sample: Sample, by_product: bool, kinds: Kinds | None
) -> DemandFit | None:
    """The revenue equation (9), with an elasticity for each kind. None if revenue is the output."""
    if family.output == "revenue":
        return None
    fit = partial(_from_product_revenue if by_product else _from_total_revenue, family, sample)
    if kinds:  # a bootstrap draw keeps the fit's
        return fit(kinds)
    if "demand" in family.common or not family._estimates_demand:
        return fit(Kinds.one(sample))
    return fit_kinds(sample, family.min_obs, fit)


def _from_total_revenue(family: ChenLiao, sample: Sample, kinds: Kinds) -> DemandFit:
    if family._column or family.demand == "instruments":
        raise DataError(
            f"{sample.names.revenue} is the firm's total, and this kind of demand needs each "
            "product's own revenue. Give that, or your own elasticities, as in demand=4."
        )
    return TotalRevenueDemand(sample, kinds, _given_by_row(family, sample))


def _from_product_revenue(family: ChenLiao, sample: Sample, kinds: Kinds) -> DemandFit:
    instruments = None
    if family.demand == "instruments":
        instruments = cost_shifters(sample)[0] if sample.instruments is None else sample.instruments
    return ProductRevenueDemand(sample, kinds, _given_by_row(family, sample), instruments)


def _given_by_row(family: ChenLiao, sample: Sample) -> Array | None:
    """(N,): the user's own a_j, if there are any."""
    if family._column:
        return column_inverse_markups(family._column, sample)
    by_product = given_inverse_markups(family.demand, family.markups, sample)
    return None if by_product is None else by_product[sample.product]
