"""Long data: a firm-year is usable only as a whole."""

from __future__ import annotations

import numpy as np

from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted
from ..panel.panel import Panel
from ..table.table import Table
from ..terms.columns import Builder


def check_firm_years(
    sample: Sample, table: Table, panel: Panel, builder: Builder, several: bool
) -> None:
    """Refuse firm totals that differ across products, and leave out incomplete firm-years.

    A product with no output is not made, and only its row goes. Any other gap spoils the
    firm-year, since the missing product's inputs would be credited to the others.
    """
    years = FirmYears(sample)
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
    unmade = builder.zeros[names.output]
    if sample.revenue is not None and years.varies(sample.revenue).any():
        unmade = unmade & np.isnan(sample.revenue)  # a product with revenue of its own was made
    assert sample.product is not None
    builder.leave_out("a product that the fit never saw", sample.product < 0)
    spoiled = years.any(~builder.usable & ~unmade)
    builder.leave_out("another product of the firm-year is left out", spoiled)
    if several:
        alone = years.total(builder.usable * 1.0)[years.of_row] == 1
        builder.leave_out("the firm makes no other product", alone)
