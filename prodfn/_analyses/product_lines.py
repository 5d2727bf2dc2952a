"""The productivity of each product line, with what else its firm makes."""

from __future__ import annotations

import pandas as pd

from .._data.panel.panel import Panel
from .._data.table.table import Data
from .._diagnostics.errors import FormulaError
from . import row_outputs
from .fits import Analyzable


def product_lines(result: object, data: Data) -> pd.DataFrame:
    """A row for each line that has a productivity: its `product`, `firm_year` and `several`.

    Where a model gives a firm one productivity, the line's own is that of its kind "product".
    """
    if not isinstance(result, Analyzable) or result._as_list().keys.product is None:
        raise FormulaError("This takes the result of a fit with product=, such as chen_liao's.")
    fits = result._as_list()
    kind = "product" if "product" in fits.first._model.kinds else "net"
    values = row_outputs.productivity(fits, data, kind).to_numpy()
    table = fits.table(data)
    panel = Panel(table, fits.keys)
    lines = pd.DataFrame(
        {
            "product": table.column(fits.keys.product).to_numpy()[panel.order],
            "firm_year": panel.firm * len(panel.times) + panel.time,
            "productivity": values[panel.order],
        }
    ).dropna()
    return lines.assign(several=lines.firm_year.duplicated(keep=False))
