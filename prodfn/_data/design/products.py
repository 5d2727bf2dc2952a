"""Long data: which rows of a firm-year can be used.

A firm's inputs serve all that it sells. A product that is not among the rows would have its inputs
credited to the others, so a gap spoils the firm-year unless the missing part of revenue is known.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.arrays import Mask, columns, renumber
from ..._core.firm_years import FirmYears
from ..._core.sample import Needs, Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..panel.panel import Panel
from ..table.table import Table
from ..terms.columns import Builder

TOTAL_REVENUE = "total_revenue"  # its role among a family's further variables
TAKEN_AS_WHOLE = ("Listed revenue", "taken to be the whole firm's; see total_revenue=")


def check_firm_years(
    sample: Sample, needs: Needs, table: Table, panel: Panel, builder: Builder
) -> Sample:
    """Refuse firm totals that differ across products, and leave out incomplete firm-years.

    A product with no output is not made, and only its row goes. For a family with `listed_inputs`
    the same holds of a row whose revenue can count as unlisted, and the sample that comes back
    then has the firms' total revenue.
    """
    years = FirmYears(sample)
    _require_firm_totals(sample, years, table, panel)
    by_product = bool(years.varies(sample.log_revenue).any())
    harmless = builder.zeros[sample.names.output]
    if sample.revenue is not None and by_product:
        harmless = harmless & np.isnan(sample.revenue)  # a product with revenue of its own was made
    assert sample.product is not None
    builder.leave_out("a product that the fit never saw", sample.product < 0)
    if needs.listed_inputs:
        _leave_out_lone_gaps(sample, years, builder)
        value_only = np.isnan(sample.output) & ~np.isnan(sample.log_revenue) & ~builder.usable
        if TOTAL_REVENUE in sample.names.extras:
            harmless = np.ones(len(sample), dtype=bool)
        elif by_product and (value_only & years.any(builder.usable)).any():
            harmless = harmless | value_only
            sample = _with_summed_revenue(sample, years)
    spoiled = years.any(~builder.usable & ~harmless)
    builder.leave_out("another product of the firm-year is left out", spoiled)
    if needs.several:
        alone = years.total(builder.usable * 1.0)[years.of_row] == 1
        builder.leave_out("the firm makes no other product", alone)
    return sample


def _require_firm_totals(sample: Sample, years: FirmYears, table: Table, panel: Panel) -> None:
    names = sample.names
    totals = zip(
        names.inputs + names.third_part, [*sample.inputs.T, *sample.third_part.T], strict=True
    )
    for name, x in totals:
        if len(wrong := np.flatnonzero(years.varies(x))):
            rows = np.flatnonzero(years.of_row == wrong[0])
            raise DataError(
                f"{name} differs within {counted(len(wrong), 'firm-year')}, for one in "
                f"{table.rows(panel.order[rows])}. Inputs and spending are the firm's totals: "
                "repeat them on each of its products' rows.",
                reason=f"{name} differs within {counted(len(wrong), 'firm-year')}",
            )


def _leave_out_lone_gaps(sample: Sample, years: FirmYears, builder: Builder) -> None:
    """A row stays without its quantity only where other rows can stand in for it.

    It needs revenue of its own, a line of its firm that has a quantity, and a market in which
    most rows have one.
    """
    if not builder.deferred:
        return
    known = builder.usable & ~np.isnan(sample.output)
    own_revenue = years.varies(sample.log_revenue)[years.of_row]
    stays = own_revenue & years.any(known) & _most_of_market(sample, known, builder.usable)
    for label, rows in builder.deferred:
        builder.leave_out(label, rows & ~stays)


def _most_of_market(sample: Sample, rows: Mask, among: Mask) -> Mask:
    """(N,): whether these rows are over half of those of the same product and period."""
    assert sample.product is not None
    market = renumber((sample.product + 1) * len(sample.names.times) + sample.time)
    return (2 * np.bincount(market, rows) > np.bincount(market, among))[market]


def _with_summed_revenue(sample: Sample, years: FirmYears) -> Sample:
    """With the sum over all of a firm-year's rows, usable or not, as its total revenue."""
    total = years.total(np.nan_to_num(np.exp(sample.log_revenue)))[years.of_row]
    names = replace(sample.names, extras=(*sample.names.extras, TOTAL_REVENUE))
    return replace(sample, names=names, extras=columns(sample.extras, total))
