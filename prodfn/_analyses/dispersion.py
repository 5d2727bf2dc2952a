"""How far apart firms' productivities lie."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._data.design import variables
from .._data.design.variables import Variable
from .._data.panel.groups import By
from .._data.panel.keys import Keys
from .._data.table.table import Data
from .._diagnostics.arguments import ignored
from .._diagnostics.errors import FormulaError
from .._diagnostics.warn import warn, warnings_withheld
from .firms import FirmsByPeriod, fits_of, read_productivity
from .quantiles import quantiles, require_trim, rows_by_code, untrimmed
from .withholding import CellRule, Dominance

_LEVELS = np.array([0.1, 0.25, 0.75, 0.9])


def dispersion(
    productivity: Variable,
    data: Data = None,
    *,
    entity: Hashable | None = None,
    time: Hashable | None = None,
    by: By | None = None,
    kind: str = "net",
    trim: float | None = None,
    min_firms: int | None = None,
    dominance: Dominance = None,
    size: Variable = None,
) -> pd.DataFrame:
    """The spread of log productivity across firms, by group and period.

    A result's groups and products are always kept apart. Under a fit's sampling weights, the
    lightest firm of a group and period counts once and the others in proportion, so the weights'
    unit does not matter.

    Parameters
    ----------
    productivity, data, entity, time, by, kind, min_firms, dominance
        As for `decompose`.
    trim
        The share of firms to cut from each tail of each group and period, such as 0.01.
    size
        For `dominance`, firms' size in levels. By default, a result's output.

    Returns
    -------
    pandas.DataFrame
        The standard deviation `sd`, the interquartile range `iqr`, the gap `p90_p10` between the
        90th and 10th percentiles, and the number of `firms`. A single firm has no spread: NaN.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> list(prodfn.dispersion(res, kind="total", trim=0.01))
    ['sd', 'iqr', 'p90_p10', 'firms']
    """
    require_trim(trim)
    rule = CellRule.of(min_firms, dominance)
    fits = fits_of(productivity)
    table, keys, omega, _ = read_productivity(productivity, data, Keys(entity, time, None), kind)
    firms = FirmsByPeriod.of(table, keys, fits, by, np.isfinite(omega))

    if dominance is None:
        sizes = np.ones(len(omega))
        if size is not None:
            warn(ignored("size=", "only dominance= reads it"))
    elif size is not None:
        sizes = variables.size(table, keys, size, "size", firms.rows)
    elif fits:
        with warnings_withheld():  # productivity has given them
            sizes = fits.series("size", data, lambda _, sample: np.exp(sample.output)).to_numpy()
    else:
        raise FormulaError('dominance= needs firms\' size. Name it, as in size="sales".')

    firms.report_lost("productivity")
    firms = firms.only(untrimmed(omega[firms.rows], firms.count, firms.cell, trim))
    omega = omega[firms.rows]
    each = [quantiles(omega[own], firms.count[own], _LEVELS) for own in rows_by_code(firms.cell)]
    low, first, third, high = np.where(firms.sums() > 1, np.transpose(each), np.nan)
    figures = {"sd": firms.standard_deviations(omega), "iqr": third - first, "p90_p10": high - low}
    hidden = firms.forbidden(rule, firms.count * np.nan_to_num(sizes[firms.rows]))
    return rule.withhold(firms.table(figures | {"firms": firms.sums()}), hidden)
