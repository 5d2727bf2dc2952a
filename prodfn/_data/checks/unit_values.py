"""Quantities in another unit than the rest of their product's: for some firms, or from some year.

A unit value is a row's revenue over its quantity. Where rows have no revenue of their own, the
firm's revenue or an input stands in. A small quantity may then be a small line, so it is judged
only where the firm makes nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Mask
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts, Example
from ..._diagnostics.wording import counted, listing
from ..formula.grammar import Roles, Term
from ..panel.calendar import time_label
from ..panel.panel import Panel
from ..table.labels import level_label
from ..table.table import Table
from ..terms.columns import Builder

QUANTITY_UNITS = "quantity-units"

_FACTORS = (30, 100, 300)  # a row is odd beyond the first, and the remedy quotes one of them
_SPREADS = 5.0  # and beyond so many standard deviations of its product's unit values
_NINTH_DECILE = 1.2816  # of a standard normal
_LEAST_JUMP = 5.0  # of a product's typical quantity in one period, as a factor
_FEWEST = 5  # rows, for a median


@dataclass(frozen=True)
class _Source:
    """The column behind a term of the formula."""

    name: str
    in_logs: bool

    @classmethod
    def of(cls, term: Term, builder: Builder) -> _Source:
        names = sorted(builder.current(term), key=term.name.find)
        name = names[0] if names else term.name
        return cls(name, in_logs="(" not in term.name.removeprefix("I("))

    @property
    def code(self) -> str:
        return f"df[{self.name!r}]"

    @property
    def levels(self) -> str:
        return f"{self.code}.rpow(2.71828)" if self.in_logs else self.code


@dataclass(frozen=True)
class _UnitValues:
    """Each usable row's log quantity for a unit of size, and what it takes to write a remedy."""

    sample: Sample
    per_size: Array  # (N,) q - r, or NaN
    judged_if_small: Mask  # (N,)
    quantity: _Source
    size: _Source
    table: Table
    panel: Panel

    @property
    def first_step(self) -> str:
        """What a remedy starts with, where the table is not pandas'."""
        return "" if self.table.code == "df" else f"df = {self.table.code}; "

    def key(self, name: object) -> str:
        """The code for a column of keys, which may be a level of the index."""
        if name in self.table.index.names and name is not None:
            return f"df.index.get_level_values({name!r})"
        return f"df[{name!r}]"


def unit_doubts(
    sample: Sample, roles: Roles, table: Table, panel: Panel, builder: Builder
) -> Doubts:
    """`sample` has the panel's rows."""
    years = FirmYears(sample)
    size_term = roles.revenue or (roles.free or roles.state)[-1]
    size = sample.revenue
    if size is None:
        size = (sample.free if roles.free else sample.state)[:, -1]
    own_revenue = sample.revenue is not None and bool(years.varies(size).any())
    values = _UnitValues(
        sample,
        np.where(builder.usable, sample.output - size, np.nan),
        own_revenue | (years.sizes == 1)[years.of_row],
        _Source.of(roles.output, builder),
        _Source.of(size_term, builder),
        table,
        panel,
    )
    return _odd_years(values) + _odd_rows(values)


def _odd_rows(values: _UnitValues) -> Doubts:
    """Rows far from the median of their product and period."""
    sample = values.sample
    panel = values.panel
    assert panel.product is not None
    by_market = pd.Series(values.per_size).groupby(panel.product * len(panel.times) + panel.time)
    enough = by_market.transform("count").to_numpy() >= _FEWEST
    gap = np.where(enough, values.per_size - by_market.transform("median").to_numpy(), np.nan)
    odd = (gap > np.log(_FACTORS[0])) | (values.judged_if_small & (gap < -np.log(_FACTORS[0])))
    if odd.any():
        odd &= abs(gap) > _SPREADS * _spreads(values, gap)
    if not odd.any():
        return ()
    factor = max(factor for factor in _FACTORS if np.log(factor) < abs(gap[odd]).min())
    firms = panel.firms[np.unique(sample.firm[odd])]
    products = panel.products[np.unique(panel.product[odd])]
    doubt = Doubt(
        QUANTITY_UNITS,
        "Some quantities seem to be in other units: in {rows} of {products}, {quantity} over "
        "{size} is more than {factor} times off the median of its product and period. They belong "
        "to {count} ({firms}), and a few such rows bias every estimate. Correct them, or make "
        "them missing: {remedy}",
        rows=counted(int(odd.sum()), "row"),
        products=Example(listing(map(level_label, products)), _fewest_makers(panel, odd)),
        quantity=values.quantity.name,
        size=values.size.name,
        factor=factor,
        count=counted(len(firms), "firm"),
        firms=Example(listing(map(level_label, firms))),
        remedy=_making_missing(values, factor),
    )
    return (doubt,)


def _spreads(values: _UnitValues, gap: Array) -> Array:
    """(N,): a standard deviation for each row's product, which the odd rows do not widen."""
    if values.judged_if_small.all():
        by_product = pd.Series(abs(gap)).groupby(values.panel.product)
        return 1.4826 * by_product.transform("median").to_numpy()
    by_product = pd.Series(gap).groupby(values.panel.product)
    return by_product.transform("quantile", 0.9).to_numpy() / _NINTH_DECILE


def _fewest_makers(panel: Panel, rows: Mask) -> int:
    """The fewest firms that make any product of these rows."""
    assert panel.product is not None
    makers = pd.Series(panel.firm).groupby(panel.product).nunique()
    return int(makers[np.unique(panel.product[rows])].min())


def _making_missing(values: _UnitValues, factor: int) -> str:
    panel = values.panel
    quantity = values.quantity
    time = values.key(panel.time_name)
    sound = f"v.between(1 / {factor}, {factor})"
    if not values.judged_if_small.all():
        firm_year = ", ".join([*map(values.key, panel.entity_names), time])
        several = f'(v.groupby([{firm_year}]).transform("size") > 1)'
        sound += f" | (v < 1) & {several}"
    return (
        f"{values.first_step}v = {quantity.levels} / {values.size.levels}; "
        f'v /= v.groupby([{values.key(panel.keys.product)}, {time}]).transform("median"); '
        f"{quantity.code} = {quantity.code}.where({sound} | v.isna() | (v == 0))"
    )


def _odd_years(values: _UnitValues) -> Doubts:
    """Periods in which most of a product's makers multiply their quantity, and not their size."""
    sample = values.sample
    panel = values.panel
    changes = pd.DataFrame(
        {
            "quantity": sample.output - sample.lag(sample.output),
            "per_size": values.per_size - sample.lag(values.per_size),
            "product": panel.product,
            "time": panel.time,
        }
    ).dropna()
    by_market = changes.groupby(["product", "time"])
    typical = by_market.median().assign(firms=by_market.size())
    both_jump = typical[["quantity", "per_size"]].abs().min(axis=1) > np.log(_LEAST_JUMP)
    jumps = typical[both_jump & (typical.firms >= _FEWEST)].reset_index()
    if jumps.empty:
        return ()
    found = []
    lines = []
    for product, time, jump in zip(jumps["product"], jumps.time, jumps.per_size, strict=True):
        label = panel.products[[product]].tolist()[0]
        period = time_label(float(panel.times[time]), panel.keys.unit)
        factor = _round_factor(jump)
        found.append(f"{level_label(label)} by a factor of {factor:g} in {level_label(period)}")
        lines.append(_rescaling(values, label, time, factor))
    firms = int(jumps.firms.min())
    doubt = Doubt(
        QUANTITY_UNITS,
        "The unit of {quantity} seems to change: most makers' quantities jump and their {size} "
        "does not, for {found}. That counts as a change in productivity. Put all periods in one "
        "unit: {remedy}",
        quantity=values.quantity.name,
        size=values.size.name,
        found=Example(listing(found), firms),
        remedy=Example(values.first_step + "; ".join(lines), firms),
    )
    return (doubt,)


def _round_factor(log_factor: float) -> float:
    """The nearest power of ten, or two digits if that is far."""
    power = 10.0 ** round(log_factor / np.log(10))
    factor = np.exp(log_factor)
    return power if 2 / 3 < factor / power < 3 / 2 else float(f"{factor:.2g}")


def _rescaling(values: _UnitValues, product: object, time: int, factor: float) -> str:
    """The line that puts a product's rows from this period on into the earlier unit."""
    panel = values.panel
    column = values.table.column(panel.time_name).iloc[panel.order[panel.time == time]]
    first = min(column.drop_duplicates().tolist())
    since = repr(first if isinstance(first, int | float) else str(first))
    of_product = f"{values.key(panel.keys.product)} == {product!r}"
    rows = f"({of_product}) & ({values.key(panel.time_name)} >= {since})"
    code = values.quantity.code
    rescaled = (
        f"{code} - {np.log(factor):.6f}" if values.quantity.in_logs else f"{code} / {factor:g}"
    )
    return f"{code} = ({rescaled}).where({rows}, {code})"
