"""Aggregate productivity, and where its level and its growth come from."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints, Mask
from .._data.design.variables import Variable, size
from .._data.panel.groups import By
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._data.table.table import Data, Table
from .._data.terms.columns import Builder
from .._data.terms.periods import period_terms
from .._diagnostics.arguments import require_choice
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn, warnings_withheld
from .._diagnostics.wording import listing
from .._inference.gmm import FEW_CLUSTERS
from .firms import FirmsByPeriod, fits_of, read_productivity, too_few_periods
from .fits import Fits
from .growth import SPLITS, TwoPeriods
from .row_outputs import productivity as row_productivity
from .shock import ShockEffect, shock_doubts
from .withholding import CellRule, Dominance

_WANTED = "productivity and a weight"


def decompose(
    productivity: Variable,
    weights: Variable,
    data: Data = None,
    *,
    method: str = "olley-pakes",
    entity: Hashable | None = None,
    time: Hashable | None = None,
    by: By | None = None,
    base: Hashable = None,
    kind: str = "net",
    min_firms: int | None = None,
    dominance: Dominance = None,
) -> pd.DataFrame:
    """Weighted mean log productivity by period, split into parts that add up exactly.

    Parameters
    ----------
    productivity
        A result, or else log productivity as a column's name, a term or a series.
    weights
        Market weights in levels, such as sales or employment, given in the same ways.
    data
        The table. A result brings its own, with its `entity` and `time`.
    method
        "olley-pakes" gives the level: `aggregate` = `mean` + `covariance`. "melitz-polanec",
        "griliches-regev" and "fhk" give growth: `change` = the survivors' `within` + `between`, +
        `entry` + `exit`. "fhk" (Foster, Haltiwanger and Krizan) also has the survivors' `cross`.
    entity, time
        The columns of firms and periods.
    by
        A column or a list of them, for a decomposition within each group. A result's groups and
        products are always kept apart, since their productivity has different units.
    base
        For growth, a period to compare all later ones with. By default each is compared with the
        one before it in the data.
    kind
        Of a result's productivity. "total" includes the ex-post shock, and there is a warning if
        that would change the aggregate's growth over the whole span.
    min_firms
        A group's period with fewer firms is withheld, as NaN. So are the parts of a change that
        has fewer survivors, entrants or exiters, but some.
    dominance
        A pair such as (2, 0.85) also withholds a figure whose two largest firms hold over 85% of
        its weights. A share alone is for the largest firm.

    Returns
    -------
    pandas.DataFrame
        A row for each group and period.

    Notes
    -----
    The four methods are equations (7) to (10) on the manual's notation page.

    References
    ----------
    Olley and Pakes (1996). The dynamics of productivity in the telecommunications equipment
    industry. Econometrica 64, 1263-1297. Known at second hand.

    Melitz and Polanec (2015). Dynamic Olley-Pakes productivity decomposition with entry and exit.
    RAND Journal of Economics 46, 362-375. Known at second hand.

    Foster, Haltiwanger and Krizan (2001). Aggregate productivity growth: lessons from microeconomic
    evidence. In New Developments in Productivity Analysis, 303-372. Known at second hand.

    Griliches and Regev (1995). Firm productivity in Israeli industry 1979-1988. Journal of
    Econometrics 65, 175-203. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> levels = prodfn.decompose("omega", "VA", df, entity="firm", time="year")
    >>> list(levels)
    ['aggregate', 'mean', 'covariance', 'firms']
    >>> bool((levels["aggregate"] - levels["mean"] - levels["covariance"]).abs().max() < 1e-12)
    True
    """
    require_choice("method", method, ["olley-pakes", *SPLITS])
    if base is not None and method == "olley-pakes":
        raise FormulaError(f"base= is for {listing(SPLITS)}, which compare periods.")
    if weights is None:
        raise DataError("weights must be a column's name, a term, or one number for each row.")
    rule = CellRule.of(min_firms, dominance)
    fits = fits_of(productivity)
    table, keys, omega, _ = read_productivity(productivity, data, Keys(entity, time, None), kind)
    sizes = size(table, keys, weights, "weights", np.flatnonzero(np.isfinite(omega)))
    firms = FirmsByPeriod.of(table, keys, fits, by, np.isfinite(omega + sizes), sizes)
    omega = omega[firms.rows]
    weight = sizes[firms.rows] * firms.count
    firms.report_lost(_WANTED, "" if method == "olley-pakes" else " They count as absent firms.")
    hidden = firms.forbidden(rule, weight)

    if fits and (empty := _empty_growth(fits, table)):
        warn(*empty)
    elif fits and kind == "net":
        with warnings_withheld():  # net productivity has given them
            total = row_productivity(fits, data, "total").to_numpy()[firms.rows]
        warn(*_shock_doubts(firms, weight, omega, np.nan_to_num(total - omega), hidden))

    if method == "olley-pakes":
        return rule.withhold(_levels(firms, weight, omega), hidden)
    earlier = _earlier_cells(firms, base)
    if earlier.max() < 0:
        raise too_few_periods(_WANTED)
    if keys.product is None and firms.regrouped:
        wording = "Some firms change group, which counts as leaving one and entering the other."
        warn(Doubt("changing-groups", wording))
    return _growth(TwoPeriods(firms, weight, omega, earlier), method, rule, hidden)


def _levels(firms: FirmsByPeriod, weight: Array, omega: Array) -> pd.DataFrame:
    total = firms.means(omega, weight)
    plain = firms.means(omega, firms.count)
    figures = {"aggregate": total, "mean": plain, "covariance": total - plain}
    return firms.table(figures | {"firms": firms.sums()})


def _growth(pair: TwoPeriods, method: str, rule: CellRule, hidden: Mask) -> pd.DataFrame:
    firms = pair.firms
    with np.errstate(all="ignore"):
        parts = SPLITS[method](pair)
    since = firms.periods[firms.time[pair.earlier]].array
    table = firms.table({"change": pair.W1 - pair.W0, **parts, "since": since, **pair.counts})
    # The parts add up to the change, so one of them cannot be withheld without the others.
    hidden = hidden | hidden[pair.earlier]
    of_parts = dict.fromkeys(table, hidden | pair.discloses(rule))
    figures = firms.table(of_parts | {"change": hidden, "since": np.zeros_like(hidden)})
    later = pair.earlier >= 0
    table = rule.withhold(table[later], figures[later])
    return table.set_axis(firms.index(firms.groups, firms.group[later], firms.time[later]))


def _earlier_cells(firms: FirmsByPeriod, base: Hashable) -> Ints:
    """For each cell, the one of its group to compare it with, or -1."""
    cells = np.arange(firms.cells)
    if base is None:
        return np.where(np.diff(firms.group, prepend=-1) == 0, cells - 1, -1)
    if base not in firms.periods:
        require_choice("base", base, firms.periods.tolist())
    start = firms.periods.get_loc(base)
    of_group = np.full(len(firms.groups), -1)
    of_group[firms.group[firms.time == start]] = cells[firms.time == start]
    return np.where(firms.time > start, of_group[firms.group], -1)


def _empty_growth(fits: Fits, table: Table) -> Doubts:
    """Where the fit has left nothing to compare between periods."""
    spec = fits.first._specification
    if fits.window or (fits.by and spec.keys.columns(table)[1].name in fits.by):
        wording = (
            "Each period has a technology of its own, so changes in productivity between periods "
            "mean little. For growth, fit all periods together. cost_share then still lets shares "
            "drift."
        )
        return (Doubt("incomparable-levels", wording),)
    if not spec.roles.controls:
        return ()
    panel = Panel(table, spec.keys, unique=False)
    with np.errstate(all="ignore"):
        dated = period_terms(Builder(table, panel, {}), panel.time, spec.roles.controls)
    if not dated:
        return ()
    wording = (
        "The fit has {terms} among its controls, which are no part of productivity, so the growth "
        "that firms share is missing from the aggregate and from `mean` or `within`. {remedy}"
    )
    remedy = "For growth, fit without that control."
    if "first_stage" in spec.needs.arguments:
        remedy = "For growth, move it from controls= to motion=."
    terms = listing(term.name for term in dated)
    return (Doubt("taken-out-by-fit", wording, terms=terms, remedy=remedy),)


def _shock_doubts(
    firms: FirmsByPeriod, weight: Array, omega: Array, shock: Array, hidden: Mask
) -> Doubts:
    """About each group's growth from its first period to its last."""
    first = np.flatnonzero(np.diff(firms.group, prepend=-1))
    last = np.r_[first[1:], firms.cells] - 1
    fit_to_quote = (firms.sums() >= FEW_CLUSTERS) & ~hidden
    spans = (first < last) & fit_to_quote[first] & fit_to_quote[last]
    if not (spans.any() and shock.any()):
        return ()
    earlier = np.full(firms.cells, -1)
    earlier[last[spans]] = first[spans]
    ends = np.isin(np.arange(firms.cells), [first, last])[firms.cell]
    with np.errstate(all="ignore"):
        pair = TwoPeriods(firms.only(ends), weight[ends], omega[ends], earlier)
        figures = np.array([*pair.change_in(omega[ends]), *pair.change_in(shock[ends])])
    effects = []
    for cell in last[spans]:
        where = f" in {firms.groups[firms.group[cell]]}" if firms.by else ""
        effects.append(ShockEffect(f"growth over the whole span{where}", *figures[:, cell]))
    return shock_doubts(effects)
