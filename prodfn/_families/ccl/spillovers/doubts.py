"""What may be wrong with a solution of equation (41)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...._core.arrays import Array
from ...._diagnostics.doubt import Doubt
from .efficiency import Industry
from .law_of_motion import ColumnFit

_EXPLOSIVE = 1.05


def column_doubts(
    fit: ColumnFit, variance: Array, industries: Sequence[Industry]
) -> Iterator[Doubt]:
    """`variance` is the covariance of the fit's values."""
    if not fit.chosen.converged or not np.isfinite(variance).all():
        yield Doubt(
            "no-standard-errors" if fit.chosen.converged else "not-converged",
            "The law of motion has no well-defined solution, or the fit that it builds on has no "
            "standard errors.",
        )
    yield from _false_spillovers(fit, industries)
    if _is_explosive(fit, variance):
        yield Doubt(
            "explosive-productivity",
            "Efficiency is explosive, with persistence {persistence:.3f}, or {total:.3f} counting "
            "spillovers. The law of motion is doubtful.",
            persistence=fit.lags[0],
            total=fit.lags.sum(),
        )
    if fit.chosen.mirrors(0):
        yield Doubt(
            "spurious-root",
            "The cost of quality is so large that efficiency is mostly quality. This solution may "
            "describe quality's own law of motion.",
        )
    if fit.rivals:
        yield Doubt(
            "several-roots",
            "A second solution fits about as well, with persistence {persistence:.3f} and a cost "
            "of quality of {cost:.3f}.",
            persistence=fit.rivals[0].rho[0],
            cost=-fit.rivals[0].b[0],
        )


def _false_spillovers(fit: ColumnFit, industries: Sequence[Industry]) -> Iterator[Doubt]:
    """Inflation, products' units and a short panel each bias the spillover across firms."""
    if any(industry.feels_prices for industry in industries):
        yield Doubt(
            "nominal-revenue",
            "Wages move over the years, so revenue may be nominal, and with two products "
            'inflation passes for a spillover. Pass a price index, as in deflator="cpi".',
        )
    if not fit.has_spillovers:
        return
    without_effects = (each for each in industries if not each.form.product_effects)
    if any(industry.levels_dominate(fit.quality_cost) for industry in without_effects):
        yield Doubt(
            "incomparable-levels",
            "across_firms rests on lasting differences between products, such as their units of "
            "measure, which pass for a spillover. Leave out product_effects=False.",
        )
    if any(industry.short for industry in industries):
        yield Doubt(
            "short-panel",
            "With under five periods, product effects bias across_firms far downward. Use "
            "column(2), or if all products have one unit of measure, product_effects=False.",
        )


def _is_explosive(fit: ColumnFit, variance: Array) -> bool:
    """Spillovers across firms are imprecise, so the lags' sum counts only beyond its error."""
    lags = [0, *range(2, len(fit.lags) + 1)]  # the cost of quality comes second
    error = np.sqrt(variance[np.ix_(lags, lags)].sum())
    total = fit.lags.sum()
    return bool(abs(fit.lags[0]) > _EXPLOSIVE or abs(total) > max(_EXPLOSIVE, 1 + 2 * error))
