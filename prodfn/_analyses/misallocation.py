"""Hsieh and Klenow's (2009) accounting for misallocation.

With elasticities a that sum to one, a firm's bundle of inputs is X = prod x^a. At revenue R and a
demand elasticity s,

    TFPR = R / X                  which wedges alone make differ across an industry's firms
    TFPQ = R^(s / (s - 1)) / X    its efficiency, with the quality of its product

    actual    = (sum R)^(s / (s - 1)) / prod (sum x)^a      the industry's productivity
    efficient = (sum TFPQ^(s - 1))^(1 / (s - 1))            the same without wedges
    gain      = efficient / actual - 1
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._core.arrays import Array, Ints, Mask, columns, complete
from .._data.checks.logged import logs_doubt, looks_logged, looks_logged_alone
from .._data.design.variables import Variable, level
from .._data.panel.groups import By
from .._data.table.table import Data, Table
from .._diagnostics.arguments import is_number, named_numbers
from .._diagnostics.doubt import Doubt, Doubts, inherited
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.warn import warn, warnings_withheld
from .._diagnostics.wording import listing
from . import row_outputs
from .extremes import EXTREME, Sway, explain_extremes, few_extremes, sway_doubts
from .firms import FirmsByPeriod, fits_of
from .fits import Analyzable, Fits, input_named
from .quantiles import require_trim, rows_by_code, untrimmed
from .withholding import CellRule, Dominance

Elasticities: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame | None


def misallocation(
    res: Analyzable,
    revenue: Variable,
    *,
    demand_elasticity: float = 3.0,
    elasticities: Elasticities = None,
    trim: float | None = None,
    by: By | None = None,
    min_firms: int | None = None,
    dominance: Dominance = None,
    data: Data = None,
) -> pd.DataFrame:
    """What output would gain if inputs earned the same in all firms (Hsieh and Klenow 2009).

    Errors in measurement and costs of adjustment count as misallocation, so the gain is an upper
    bound. It rises with `demand_elasticity`.

    Parameters
    ----------
    res
        A result, which supplies the inputs and their elasticities. Each group is an industry.
    revenue
        In levels: a column, a term or a series. It is value added if the fit's output is.
    demand_elasticity
        The elasticity of substitution between an industry's products, above one.
    elasticities
        In place of the fit's mean elasticities: a mapping from inputs' terms, or a frame with a
        row for each group, as a grouped result's `params`. All are scaled to sum to one.
    trim
        The share of firms to cut from each tail of TFPR and of TFPQ, in each group and period.
    by
        Columns that part the fit's rows into industries, or its groups into finer ones.
    min_firms, dominance
        As for `decompose`, with revenue as the weights.
    data
        Another table.

    Returns
    -------
    pandas.DataFrame
        By group and period: the standard deviations of log TFPR and log TFPQ, `tfpr_sd` and
        `tfpq_sd`, the `gain` as a share of output, and the number of `firms`. The last group,
        "total", weights the others by their revenue.

    References
    ----------
    Hsieh and Klenow (2009). Misallocation and manufacturing TFP in China and India. Quarterly
    Journal of Economics 124, 1403-1448. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.cost_share(200, 3)
    >>> res = prodfn.fit(df.attrs["formula"], df, "cost_share", entity="firm", time="year")
    >>> list(prodfn.misallocation(res, "R", demand_elasticity=5, trim=0.01))
    ['tfpr_sd', 'tfpq_sd', 'gain', 'firms']
    """
    fits = _single_product_fits(res)
    if not (is_number(demand_elasticity) and demand_elasticity > 1):
        raise FormulaError(
            f"demand_elasticity must be a number above one, such as 3, not {demand_elasticity!r}."
        )
    require_trim(trim)
    rule = CellRule.of(min_firms, dominance)
    table = fits.table(data)
    names, given = _chosen_inputs(fits, elasticities)
    with warnings_withheld() as of_columns:
        inputs, log_revenue = _logs(fits, data, names, revenue)
    warn(*of_columns)
    firms = FirmsByPeriod.of(table, fits.keys, fits, by, complete(inputs, log_revenue))
    firms.report_lost("inputs and positive revenue")
    if given is None:
        warn(*inherited(fits.doubts, "its misallocation"))
        shares = _fitted_elasticities(fits, data, names, firms)
    else:
        shares = _given_elasticities(given, firms)
    shares = _scaled(shares, firms)

    every = _Accounts.of(firms, inputs, log_revenue, shares, float(demand_elasticity))
    kept = every.untrimmed(trim)
    accounts = every.only(kept)
    figures = accounts.figures()
    hidden = accounts.firms.forbidden(rule, accounts.revenue)
    if not explain_extremes(of_columns):
        warn(*_sway_doubts(every, kept, hidden, table, trim))
    if not firms.by or firms.by == [firms.periods.name]:
        return rule.withhold(firms.table(figures), hidden)
    return _with_total(accounts, figures, rule, hidden)


@dataclass(frozen=True)
class _Accounts:
    """Each row's logs."""

    firms: FirmsByPeriod
    inputs: Array  # (N, inputs)
    log_revenue: Array  # (N,)
    shares: Array  # (cells, inputs), the elasticities a
    s: float

    @classmethod
    def of(
        cls, firms: FirmsByPeriod, inputs: Array, log_revenue: Array, shares: Array, s: float
    ) -> _Accounts:
        """From the table's rows."""
        return cls(firms, inputs[firms.rows], log_revenue[firms.rows], shares, s)

    def only(self, kept: Mask) -> _Accounts:
        firms = self.firms.only(kept)
        return _Accounts(firms, self.inputs[kept], self.log_revenue[kept], self.shares, self.s)

    @property
    def revenue(self) -> Array:
        """In levels, for all the firms that a row stands for."""
        return self.firms.count * np.exp(self.log_revenue)

    @property
    def tfpr(self) -> Array:
        return self.log_revenue - (self.shares[self.firms.cell] * self.inputs).sum(axis=1)

    @property
    def tfpq(self) -> Array:
        return self.tfpr + self.log_revenue / (self.s - 1)

    def _log_sums(self, logs: Array) -> Array:
        """(cells,): log sum exp, from each cell's largest so that nothing overflows."""
        firms = self.firms
        largest = np.full(firms.cells, -np.inf)
        np.fmax.at(largest, firms.cell, logs)
        return largest + np.log(firms.sums(firms.count * np.exp(logs - largest[firms.cell])))

    def log_ratio(self) -> Array:
        """(cells,): the log of efficient over actual productivity, which is never negative."""
        s = self.s
        bundle = (self.shares * columns(*map(self._log_sums, self.inputs.T))).sum(axis=1)
        actual = s / (s - 1) * self._log_sums(self.log_revenue) - bundle
        efficient = self._log_sums((s - 1) * self.tfpq) / (s - 1)
        return (efficient - actual).clip(0)

    def untrimmed(self, trim: float | None) -> Mask:
        firms = self.firms
        kept = np.ones(len(firms.rows), dtype=bool)
        for x in (self.tfpr, self.tfpq):
            kept &= untrimmed(np.nan_to_num(x), firms.count, firms.cell, trim)
        # The four tails may be all of a very small cell, which then stays whole.
        return kept | (firms.sums(kept * 1.0) == 0)[firms.cell]

    def figures(self) -> dict[str, Array]:
        firms = self.firms
        return {
            "tfpr_sd": firms.standard_deviations(self.tfpr),
            "tfpq_sd": firms.standard_deviations(self.tfpq),
            "gain": np.expm1(self.log_ratio()),
            "firms": firms.sums(),
        }


def _with_total(
    accounts: _Accounts, figures: dict[str, Array], rule: CellRule, hidden: Mask
) -> pd.DataFrame:
    """The economy's ratio is the industries' geometric mean, and its variances their means."""
    firms = accounts.firms
    periods = len(firms.periods)
    revenue = firms.sums(accounts.revenue)
    counted = np.isfinite(figures["gain"])

    def mean(x: Array) -> Array:
        known = np.isfinite(x)
        total = np.bincount(firms.time[known], revenue[known], periods)
        with np.errstate(all="ignore"):
            return np.bincount(firms.time[known], (revenue * x)[known], periods) / total

    total = {name: np.sqrt(mean(figures[name] ** 2)) for name in ("tfpr_sd", "tfpq_sd")}
    total["gain"] = np.expm1(mean(np.log1p(figures["gain"])))
    rows = counted[firms.cell]
    period = firms.time[firms.cell][rows]
    total["firms"] = np.bincount(period, minlength=periods)
    forbidden = rule.forbids(period, firms.firm[rows], accounts.revenue[rows], periods)

    seen = np.flatnonzero(total["firms"])
    word = "total" if "total" not in firms.groups else "total of all groups"
    label = word if len(firms.by) == 1 else (word,) * len(firms.by)
    group = np.r_[firms.group, np.full(len(seen), len(firms.groups))]
    index = firms.index([*firms.groups, label], group, np.r_[firms.time, seen])
    table = pd.DataFrame({name: np.r_[x, total[name][seen]] for name, x in figures.items()}, index)
    return rule.withhold(table, np.r_[hidden, forbidden[seen]])


def _single_product_fits(res: object) -> Fits:
    if (fits := fits_of(res)) is None:
        raise FormulaError(
            "misallocation takes a result with a point estimate, which names the inputs. To bring "
            "your own elasticities, fit ols and pass them as elasticities=."
        )
    needs = fits.first._specification.needs
    if needs.products or needs.unobserved:
        raise FormulaError(
            "misallocation needs a row for each firm and period, with every input's quantity, "
            f"which the {fits.first.family._name} family lacks. Fit acf or cost_share on firms."
        )
    return fits


def _chosen_inputs(
    fits: Fits, elasticities: Elasticities
) -> tuple[list[str], pd.DataFrame | Array | None]:
    """The terms of the inputs, and the user's elasticities for them."""
    names = fits.first._sample_names
    real = [name for name in names.inputs if name not in names.traits]
    if elasticities is None:
        return real, None
    if isinstance(elasticities, pd.DataFrame):
        chosen = [input_named("elasticities", str(name), real) for name in elasticities]
        return chosen, elasticities
    numbers = named_numbers("elasticities", elasticities) or {}
    chosen = [input_named("elasticities", name, real) for name in numbers]
    return chosen, np.array(list(numbers.values()))


def _logs(fits: Fits, data: Data, names: list[str], revenue: Variable) -> tuple[Array, Array]:
    """The inputs and revenue, on the table's rows."""
    every = fits.first._sample_names.inputs
    found = fits.frame(data, lambda _, x: columns(x.inputs, x.output), [*every, "the output"])
    inputs = found[names].to_numpy()
    needed = np.flatnonzero(complete(inputs))
    sales = level(fits.table(data), fits.keys, revenue, "revenue", needed)
    if looks_logged(sales, found["the output"].to_numpy()) or looks_logged_alone(sales[needed]):
        warn(logs_doubt(["revenue"]))
    with np.errstate(all="ignore"):
        return inputs, np.log(sales)


def _fitted_elasticities(fits: Fits, data: Data, names: list[str], firms: FirmsByPeriod) -> Array:
    """(cells, inputs): each group's mean over all its periods, or a window's over its own."""
    with warnings_withheld():  # the inputs have given them
        by_row = row_outputs.elasticities(fits, data)[names].to_numpy()[firms.rows]
    technology = np.arange(firms.cells) if fits.window else firms.group
    weights = firms.count * complete(by_row)
    codes = technology[firms.cell]
    sums = columns(*(np.bincount(codes, weights * np.nan_to_num(x)) for x in by_row.T))
    return sums[technology]


def _given_elasticities(given: pd.DataFrame | Array, firms: FirmsByPeriod) -> Array:
    """(cells, inputs). A frame's index has the first of the columns that define the groups."""
    if isinstance(given, pd.DataFrame):
        depth = given.index.nlevels
        cells = firms.index(firms.groups, firms.group, firms.time).to_frame(index=False)
        labels = cells.set_index(list(cells)[:depth]).index
        if not firms.by or given.index.has_duplicates or not labels.isin(given.index).all():
            raise FormulaError(
                "A frame of elasticities needs one row for each group, with the groups as its "
                "index. For one set of them, pass a mapping."
            )
        shares = given.reindex(labels).to_numpy(dtype=float)
    else:
        shares = np.tile(given, (firms.cells, 1))
    if not ((shares >= 0).all() and shares.any(axis=1).all()):
        raise FormulaError("elasticities must be numbers of zero or more, and not all zero.")
    return shares


def _scaled(shares: Array, firms: FirmsByPeriod) -> Array:
    """To a sum of one. With a negative elasticity no allocation is best, so the cell gets NaN."""
    sound = (shares >= 0).all(axis=1) & shares.any(axis=1)
    remedy = "Pass elasticities=, or fit another family, such as cost_share."
    if not sound.any():
        raise DataError(f"The fit has a negative elasticity, so no allocation is best. {remedy}")
    if not sound.all():
        wording = (
            "A negative elasticity leaves no best allocation for {cells}, which get NaN and are "
            "left out of any total. {remedy}"
        )
        places = np.unique(firms.group[~sound])
        labels = (
            [firms.groups[i] for i in places] if firms.by else firms.periods[firms.time[~sound]]
        )
        warn(Doubt("negative-elasticity", wording, cells=listing(labels), remedy=remedy))
    return shares / np.where(sound, shares.sum(axis=1), np.nan)[:, None]


def _sway_doubts(
    every: _Accounts, kept: Mask, hidden: Mask, table: Table, trim: float | None
) -> Doubts:
    """The efficient industry gives most inputs to the firms of highest TFPQ, errors included."""
    accounts = every.only(kept)
    firms = accounts.firms
    tfpr = pd.Series(accounts.tfpr)
    extreme = (
        abs(tfpr - tfpr.groupby(firms.cell).transform("median")) > np.log(EXTREME)
    ).to_numpy()
    # A row pulls by the gap between its share of efficient revenue and its share of an input.
    efficient = _shares_of_cell(accounts, (accounts.s - 1) * accounts.tfpq)
    pull = np.max(
        [abs(efficient - _shares_of_cell(accounts, x)) for x in accounts.inputs.T], axis=0
    )
    few: list[Ints] = [
        own[few_extremes(extreme[own], pull[own])] for own in rows_by_code(firms.cell)
    ]
    rest = np.ones(len(firms.rows), dtype=bool)
    rest[np.concatenate(few)] = False
    if rest.all():
        return ()
    ratio = accounts.log_ratio()
    without = accounts.only(rest).log_ratio()
    labels: list[Hashable] = list(firms.index(firms.groups, firms.group, firms.time))
    sways = [
        Sway(f"the gain in {label}", rows, np.expm1(a), np.expm1(b), a - b)
        for label, rows, a, b, out in zip(labels, few, ratio, without, hidden, strict=True)
        if len(rows) and not out
    ]
    return sway_doubts(sways, table, firms.rows, trim, lambda x: every.untrimmed(x)[kept])


def _shares_of_cell(accounts: _Accounts, logs: Array) -> Array:
    return accounts.firms.count * np.exp(logs - accounts._log_sums(logs)[accounts.firms.cell])
