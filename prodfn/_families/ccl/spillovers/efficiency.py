"""One fit's part of equation (41): its measures of efficiency, their lags and their controls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._core.arrays import (
    Array,
    Ints,
    Mask,
    Sparse,
    columns,
    complete,
    group_means,
    group_sums,
    shifted,
    summing,
    take,
)
from ...._core.linear import whitening
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._diagnostics.wording import listing
from ..influence import ModelInfluence
from ..model import CCLModel

_DRIFT = 0.1  # of the mean log wage, beyond which money may not be real
_LASTING = 4.0  # the variance of products' means over that of their moves, beyond which levels rule


@dataclass(frozen=True)
class SpilloverForm:
    """What the user chose. The sample's `motion` has the decisions, and `extras` any deflator."""

    product_effects: bool
    decisions: tuple[str, ...] = ()


class _LeaveOneOutMean:
    """The mean over the other known members of each row's set, or zero if it has none.

    It is a symmetric matrix, so it is also its own transpose.
    """

    def __init__(self, member: Ints, known: Mask) -> None:
        self._member = member
        self._known = known[:, None]
        self.count = np.bincount(member, known).astype(np.intp)[member] - 1

    def __call__(self, x: Array) -> Array:
        x = np.where(self._known, x, 0)
        total = take(group_sums(x, self._member), self._member)
        return self._known * (total - x) / np.maximum(self.count, 1)[:, None]


class PartialOut:
    """Takes sparse regressors out of any columns."""

    def __init__(self, parts: list[Sparse]) -> None:
        self._x = sparse.hstack(parts, format="csr")
        self._whiten = whitening((self._x.T @ self._x).toarray())

    def __call__(self, values: Array) -> Array:
        return values - self._x @ (self._whiten @ (self._whiten.T @ (self._x.T @ values)))


def _dummies(codes: Ints, width: int, values: Array | None = None) -> Sparse:
    return summing(np.ones(len(codes)) if values is None else values, codes, width).T.tocsr()


def lagged_terms(column: int) -> int:
    """How many of a row's own lag, other firms' and other products' are in a column of Table 6."""
    return max(column - 1, 1)


def _require_elastic_demand(a: Array, product: Ints, names: Sequence[str]) -> None:
    if a.max() < 1:
        return
    inelastic = listing([names[code] for code in np.unique(product[~(a < 1)])])
    reason = (
        "Spillovers need productivity and quality on every row, and the demand elasticity of "
        f"{inelastic} is at or below one, which leaves them undefined"
    )
    raise DataError(
        f"{reason}. See the fit's warnings, and give markups= or leave out that industry.",
        reason=reason,
    )


class Industry:
    """One fit's variables in (41). All four columns use the same `rows`.

    A measure is (N, 2): TFPQ and quality, which the cost of quality combines into efficiency.
    """

    def __init__(self, sample: Sample, model: CCLModel, form: SpilloverForm) -> None:
        model.require_quality("The law of motion of technical efficiency")
        self.sample = sample
        self.form = form
        self._model = model
        self._lines = lines = model.lines(sample)
        self._a = a = model.inverse(sample)
        if lines.given_quality is None:
            _require_elastic_demand(lines.curve(a), lines.product, sample.names.products)
        self._product = np.unique(lines.product, return_inverse=True)[1]
        self.cell = self._product * len(sample.names.times) + sample.time  # the product-year
        self._set_price_level()

        tfpq = lines.tfpq(model.technology, model.transformation, a, lines.revenue)
        own = columns(tfpq, lines.quality(a, lines.revenue - self._price_level))
        self._known = complete(own)
        self._across = _LeaveOneOutMean(self.cell, self._known)
        self._within = _LeaveOneOutMean(lines.years.of_row, self._known)
        self._measures = [own, self._across(own), self._within(own)]

        self.rows = self._rows_with_two_lags()
        self._lag1 = sample.previous[self.rows]
        self._lag2 = sample.previous[self._lag1]
        self.short = form.product_effects and len(np.unique(sample.time[self.rows])) < 3

    def _set_price_level(self) -> None:
        """The log price level: the user's deflator, or else the year's mean log wage.

        It enters quality times the demand elasticity, which differs by product. Controls absorb
        what the wage misses, but that takes three products, and with fewer nothing is taken out.
        """
        sample = self.sample
        inputs = self._lines.inputs
        self._absorbs = False
        self.feels_prices = False
        self._price_level = np.zeros(len(sample))
        if self._lines.given_quality is not None:  # which no price of ours enters
            return
        if (deflator := sample.extra("deflator")) is not None:
            self._price_level = deflator
            return
        wages = group_means((inputs.log_bill - inputs.labor)[self._lines.years.of_row], sample.time)
        if len(np.unique(self._product)) > 2:
            self._absorbs = True
            self._price_level = wages
        else:
            self.feels_prices = bool(np.ptp(wages) > _DRIFT)

    def _rows_with_two_lags(self) -> Ints:
        """The rows that are measured now, and beside other makers in both periods before."""
        sample = self.sample
        usable = np.where(self._known & (self._across.count > 0), 1.0, np.nan)
        lagged = shifted(usable, sample.previous)
        rows = np.flatnonzero(
            complete(self._measures[0], sample.motion, lagged, sample.lag(lagged))
        )
        if not len(rows):
            raise DataError(
                "Too few rows: spillovers need products that a firm makes in three consecutive "
                "periods, and that other firms make too. Fit a longer panel, or check period=.",
                reason="Too few rows",
            )
        return rows

    def levels_dominate(self, cost: float) -> bool:
        """Whether products' mean efficiencies differ far more than each moves over the years."""
        _, first = np.unique(self.cell[self._lag1], return_index=True)
        rows = self._lag1[first]
        means = self._measures[1][rows] @ np.array([1, cost])
        lasting = group_means(means, self._product[rows])
        return bool(lasting.var() > _LASTING * (means - lasting).var())

    def _yearly(self, column: int) -> list[Sparse]:
        """Year effects, and the same times each elasticity that a price level is multiplied by."""
        sample = self.sample
        rows = self.rows
        time = sample.time[rows] if column > 1 else np.zeros(len(rows), dtype=np.intp)
        loads = [np.ones(len(rows))]
        if self._absorbs and column > 1:
            eta = 1 / (1 - self._lines.curve(self._a))
            loads.append(eta[rows])
            if column == 4:
                loads += [self._within(eta[:, None])[x, 0] for x in (self._lag1, self._lag2)]
        return [_dummies(time, len(sample.names.times), load) for load in loads]

    def controls(self, column: int) -> PartialOut:
        """A product's unit shifts its own measures, and the within-firm means that it enters."""
        parts = self._yearly(column)
        products = _dummies(self._product, self._product.max() + 1, self._known.astype(float))
        if self.form.product_effects:
            parts.append(products[self.rows])
        if column == 4:
            parts += [self._other_products(products, past) for past in (self._lag1, self._lag2)]
        return PartialOut(parts)

    def _other_products(self, products: Sparse, rows: Ints) -> Sparse:
        """The mean of the dummies of the firm's other products, or only whether it has any."""
        count = self._within.count[rows]
        if not self.form.product_effects:
            return _dummies(np.minimum(count, 1), 2)
        years = self._lines.years
        made = (_dummies(years.of_row, len(years)).T @ products).tocsr()
        others = made[years.of_row[rows]] - products[rows]
        return others.multiply(1 / np.maximum(count, 1)[:, None]).tocsr()

    def series(self, column: int) -> list[Array]:
        """TFPQ and quality now, then each lagged term, then each decision."""
        lags = [take(x, self._lag1) for x in self._measures[: lagged_terms(column)]]
        decisions = [columns(x, 0 * x) for x in self.sample.motion[self.rows].T]
        return [take(self._measures[0], self.rows), *lags, *decisions]

    def instruments(self, column: int, controls: PartialOut) -> Array:
        """The second lags of the lagged terms, and the decisions."""
        z = [take(x, self._lag2) for x in self._measures[: lagged_terms(column)]]
        z.append(self.sample.motion[self.rows])
        if column > 2 and self.form.product_effects and not self.short:
            across = self._from_the_past(z[1])
            # The other instruments lose their product-year means, which would bring the bias back.
            z = [self._within_product_years(controls(x)) for x in z]
            z[1] = across
        return columns(*z)

    def _within_product_years(self, x: Array) -> Array:
        cell = self.cell[self.rows]
        means = group_sums(x, cell) / np.bincount(cell).clip(1)[:, None]
        return x - take(means, cell)

    def _from_the_past(self, z: Array) -> Array:
        """Instruments that meet a product's innovations only from their own period on.

        Taking a product's mean over all periods out of both sides would give Nickell's bias. So
        each product-year's instrument is its distance from the product's earlier ones, and meets
        the year's errors less those of later years (Arellano and Bover 1995).
        """
        cell = self.cell[self.rows]
        times = len(self.sample.names.times)
        shape = (self._product.max() + 1, times, -1)  # arrays by product, period and instrument
        count = np.bincount(cell, minlength=shape[0] * times).reshape(shape)
        earlier = count.cumsum(axis=1) - count
        later = count.sum(axis=1, keepdims=True) - earlier - count

        def by_cell(values: Array) -> Array:
            return group_sums(values, cell, count.size).reshape(shape)

        def by_row(values: Array) -> Array:
            return values.reshape(count.size, -1)[cell]

        # Backward deviations: the year's mean of z less that of earlier years, net of year effects.
        sums = by_cell(z)
        gap = sums / count.clip(1) - (sums.cumsum(axis=1) - sums) / earlier.clip(1)
        used = by_row((earlier > 0) & (later > 0))
        yearly = PartialOut([x.multiply(used).tocsr() for x in self._yearly(3)])
        backward = yearly(by_row(gap) * used)

        # The errors' forward deviations, transposed onto the instrument: a year's weighted sum is
        # shared out over its own rows, and taken from the rows of later years.
        weighted = by_cell(backward) * (later / (later + count).clip(1))
        from_later = weighted / later.clip(1)
        return by_row(weighted / count.clip(1) - (from_later.cumsum(axis=1) - from_later))

    def propagate_influence(
        self, z: Array, slopes: Array, cost: float, influence: ModelInfluence
    ) -> Array:
        """(G, q): each cluster's effect on the moments through the fit. `slopes` are on lags.

        The moments are z'(e - sum_j slope_j lag(M_j e)), where M_j is the identity or one of the
        two symmetric means. So their derivative in e is z - sum_j slope_j M_j lead(z).
        """
        lead = np.zeros((len(self.sample), z.shape[1]), order="F")
        lead[self._lag1] = z
        d_moments_d_e = -slopes[0] * lead
        for slope, mean in zip(slopes[1:], (self._across, self._within), strict=False):
            d_moments_d_e -= slope * mean(lead)
        d_moments_d_e[self.rows] += z
        lines = self._lines
        d_quality = lines.quality_jacobian(self._a, lines.revenue - self._price_level)
        of_quality = cost * np.where(self._known[:, None], d_quality, 0)
        return influence.on_efficiency(
            self._model, lines, self._a, d_moments_d_e, of_quality, net=False
        )
