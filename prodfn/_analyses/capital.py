"""Capital stocks by perpetual inventory."""

from __future__ import annotations

import numbers
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints, Mask
from .._data.checks.logged import logs_doubt, looks_logged_alone
from .._data.checks.time import time_doubts
from .._data.design.variables import Variable, measured, require_sign
from .._data.panel.keys import Keys
from .._data.panel.panel import Panel
from .._data.table.table import Data, Table
from .._diagnostics.arguments import ignored, is_number, require_choice
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn
from .._diagnostics.wording import counted

_FEWEST_REPEATS = 5  # of a negative value, for it to look like a code


def capital_stock(
    investment: Variable,
    data: Data,
    *,
    depreciation: Variable,
    entity: Hashable | None = None,
    time: Hashable | None = None,
    initial: Variable = None,
    growth: Variable = 0.0,
    deflator: Variable = None,
    lag: int = 1,
    gaps: str | None = None,
    period: float | None = None,
) -> pd.Series:
    """Each row's capital in levels: K = (1 - depreciation) lag(K) + lag(investment).

    Parameters
    ----------
    investment
        Investment in levels, net of sales of assets: a column's name, a term or a series.
    data
        The table, with a row for each firm and period, in any order.
    depreciation
        The fraction lost in one period: a number, or one for each row, given as `investment` is.
        A row's rate wears down that row's stock.
    entity, time, period
        As for `prodfn.fit`.
    initial
        A stock to start from, such as the book value. A firm starts at its first positive one.
        By default it starts at its first positive investment, over `depreciation` + `growth`.
    growth
        The growth of investment in one period, before that default start: a number, or one for
        each row, of which a firm's first counts.
    deflator
        A price index that divides `investment` and `initial`.
    lag
        1 if investment adds to next period's stock, as the proxy estimators assume, or 0.
    gaps
        What a firm invested in a period with no row or no value: "zero", or the "average" of the
        known values on either side. The stock depreciates in every period of the calendar. With
        "restart" it starts anew after the gap instead. The default is "zero", with a warning.

    Returns
    -------
    pandas.Series
        In the table's order, with NaN before a firm's start, or where its stock is not positive.

    Examples
    --------
    >>> import pandas as pd
    >>> import prodfn
    >>> df = pd.DataFrame({"firm": 1, "year": [2001, 2002, 2003], "I": [20, 30, 10], "K": 100})
    >>> keys = {"entity": "firm", "time": "year"}
    >>> prodfn.capital_stock("I", df, depreciation=0.1, initial="K", **keys).round(1).tolist()
    [100.0, 110.0, 129.0]
    """
    require_choice("lag", lag, [0, 1])
    require_choice("gaps", gaps or "zero", ["zero", "average", "restart"])
    if isinstance(growth, numbers.Real | None) and not (is_number(growth) and abs(growth) < 1):
        raise FormulaError(f"growth must be a fraction, as 0.02 is for 2%, not {growth!r}.")
    table = Table(data)
    panel = Panel(table, Keys(entity, time, period))

    def read(value: Variable, what: str) -> Array:
        if is_number(value):
            return np.full(len(panel.order), float(value))
        with np.errstate(all="ignore"):
            x = measured(table, panel.keys, value, what)[panel.order]
        return np.where(np.isfinite(x), x, np.nan)

    def require(sound: Array, message: str) -> None:
        if not sound.all():
            raise DataError(message.format(table.rows(np.sort(panel.order[~sound]))))

    rate = read(depreciation, "depreciation")
    prices = read(1 if deflator is None else deflator, "deflator")
    require(
        (rate >= 0) & (rate < 1),
        "depreciation must be a fraction, as 0.1 is for 10%, and is not in {}. Give each row one.",
    )
    require(prices > 0, "The deflator is missing or not positive in {}. Give each row an index.")
    nominal = read(investment, "investment")
    flow = nominal / prices
    money = {"investment": nominal}
    if initial is None:
        trend = read(growth, "growth")
        first = _first_rows(panel.firm, (flow > 0) & np.isfinite(trend))
        require(
            ~(first & (abs(trend) >= 1)),
            "growth must be a fraction, as 0.02 is for 2%, and is not in {}.",
        )
        require(
            ~(first & (rate + trend <= 0)),
            "depreciation + growth is not positive in {}. Give initial=.",
        )
        start = flow / np.where(rate + trend > 0, rate + trend, np.nan)
    else:
        money["initial"] = read(initial, "initial")
        start = money["initial"] / prices
        if not (is_number(growth) and growth == 0):
            warn(ignored("growth=", "firms start from initial="))
    for what, values in money.items():
        require_sign(values, what)
    if logged := [what for what, values in money.items() if looks_logged_alone(values)]:
        warn(logs_doubt(logged))
    steps = np.r_[0, np.diff(panel.times[panel.time])] / panel.period
    steps = np.where(abs(steps - steps.round()) < 0.01, steps.round(), steps)
    steps[np.r_[True, np.diff(panel.firm) != 0]] = np.nan
    require(~(steps < 1), "Less than one period has passed since the row before {}. Lower period=.")

    stock, bridged, spent = _accumulate(panel.firm, steps, flow, 1 - rate, start, lag, gaps)
    warn(*time_doubts(panel))
    if bridged and gaps is None:
        wording = (
            "Investment is unknown in the periods before {rows}, and is taken "
            'as zero, which understates capital. Choose gaps="zero", "average" or "restart".'
        )
        warn(Doubt("capital-gaps", wording, rows=counted(bridged, "row")))
    out = np.full(len(table.index), np.nan)
    out[panel.order] = stock
    if np.isnan(out).all():
        raise DataError("No firm has a positive value to start from. Give initial= in levels.")
    warn(*_incomplete(nominal, spent, int(np.isnan(out).sum())))
    return pd.Series(out, index=table.index.copy(), name="capital")


def _first_rows(firm: Ints, among: Mask) -> Mask:
    """Each firm's first row among those marked."""
    return among & (pd.Series(among).groupby(firm).cumsum().to_numpy() == 1)


def _incomplete(investment: Array, spent: int, lost: int) -> Doubts:
    """One doubt for the rows whose stock was used up or is missing: one leads to the other."""
    sentences = []
    fields: dict[str, object] = {"spent": counted(spent, "row"), "lost": counted(lost, "row")}
    sales = pd.Series(investment[investment < 0]).value_counts()
    if len(sales) and sales.iloc[0] >= max(_FEWEST_REPEATS, 5 * sales.iloc[1:2].sum()):
        fields |= {"code": sales.index[0], "coded": counted(sales.iloc[0], "row")}
        sentences.append(
            "Investment is {code:.10g} on {coded}, which counts as a sale of assets. "
            "If it is a code for a missing value, make it missing."
        )
    elif spent:
        sentences.append(
            "Negative investment uses up the stock on {spent}, after which it starts anew. "
            "If those values are codes, make them missing."
        )
    if lost:
        sentences.append(
            "Capital is missing on {lost}, for want of a key or of a positive "
            "value to start from. Give initial= one for such rows."
        )
    return (Doubt("incomplete-capital", " ".join(sentences), **fields),) if sentences else ()


def _accumulate(
    firm: Ints, steps: Array, flow: Array, left: Array, start: Array, lag: int, gaps: str | None
) -> tuple[Array, int, int]:
    """The stocks, and on how many rows they bridge a gap or were used up.

    `steps` counts the periods since the firm's row before, and `left` is one less depreciation.
    """
    stock = np.where(start > 0, start, np.nan)
    bridged = 0
    spent = 0
    by_firm = pd.Series(flow).groupby(firm)
    before = by_firm.ffill().to_numpy()
    after = by_firm.bfill().to_numpy()
    place = by_firm.cumcount().to_numpy()
    for now in np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place)))[1:-1]:
        last = now - 1
        periods = steps[now]
        kept = left[last]
        own = flow[now - lag]
        guess = np.zeros(len(now))
        if gaps == "average":
            guess = pd.DataFrame({0: before[last], 1: after[now]}).mean(axis=1).fillna(0).to_numpy()
        unknown = np.isnan(own) | (periods > 1)
        # What is left of a unit invested in each of the periods, and in the one that has a row.
        every = np.divide(1 - kept**periods, 1 - kept, out=periods.copy(), where=kept < 1)
        one = kept ** ((periods - 1) * lag)
        carried = kept**periods * stock[last] + every * guess + one * np.nan_to_num(own - guess)
        if gaps == "restart":
            carried[unknown] = np.nan
        bridged += int((unknown & np.isfinite(carried)).sum())
        spent += int((carried <= 0).sum())
        stock[now] = np.where(carried > 0, carried, stock[now])
    return stock, bridged, spent
