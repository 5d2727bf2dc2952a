"""One fit's part of equation (41): its measures of efficiency, their lags and their controls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import (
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
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from .model import CCLModel
from .motion import Uncertainty

_DRIFT = 0.1  # of the mean log wage, beyond which money may not be real
_LASTING = 4.0


@dataclass(frozen=True)
class Form:
    """The sample's `motion` holds the decisions, and its `extras` any log deflator."""

    product_effects: bool
    decisions: tuple[str, ...] = ()


class _Others:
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


class Controls:
    """Takes sparse regressors out of any columns."""

    def __init__(self, parts: list[Sparse]) -> None:
        self._x = sparse.hstack(parts, format="csr")
        self._whiten = whitening((self._x.T @ self._x).toarray())

    def __call__(self, values: Array) -> Array:
        return values - self._x @ (self._whiten @ (self._whiten.T @ (self._x.T @ values)))


def _dummies(codes: Ints, width: int, values: Array | None = None) -> Sparse:
    return summing(np.ones(len(codes)) if values is None else values, codes, width).T.tocsr()


class Industry:
    """All four columns use the same rows."""

    def __init__(self, sample: Sample, model: CCLModel, form: Form) -> None:
        model.require_demand("The law of motion of technical efficiency")
        self.sample = sample
        self._model = model
        self._form = form
        self._lines = lines = model.lines(sample)
        self._a = a = model.inverse(sample)
        if not a.max() < 1:
            names = [sample.names.products[code] for code in np.unique(lines.product[~(a < 1)])]
            raise DataError(
                "Spillovers need productivity and quality on every row, and the demand elasticity "
                f"of {listing(names)} is at or below one, which leaves them undefined. See the "
                "fit's warnings, and give markups= or leave out that industry."
            )
        # The price level enters quality times the demand elasticity, which differs by product.
        wages = group_means(
            (lines.inputs.log_bill - lines.inputs.labor)[lines.years.of_row], sample.time
        )
        nominal = not sample.extras.size
        self._absorbs = nominal and len(np.unique(lines.product)) > 2
        self.feels_prices = nominal and not self._absorbs and np.ptp(wages) > _DRIFT
        self._level = wages * self._absorbs if nominal else sample.extras[:, 0]
        tfpq = lines.tfpq(model.technology, model.transformation, a, lines.revenue)
        both = columns(tfpq, lines.quality(a, lines.revenue - self._level))
        self._known = known = complete(both)
        self._product = np.unique(lines.product, return_inverse=True)[1]
        self.cell = self._product * len(sample.names.times) + sample.time
        self._across = _Others(self.cell, known)
        self._within = _Others(lines.years.of_row, known)
        self._measures = [both, self._across(both), self._within(both)]
        lagged = shifted(np.where(known & (self._across.count > 0), 1.0, np.nan), sample.previous)
        self.rows = np.flatnonzero(complete(both, sample.motion, lagged, sample.lag(lagged)))
        if not len(self.rows):
            raise DataError(
                "Too few rows: spillovers need products that a firm makes in three consecutive "
                "periods, and that other firms make too. Fit a longer panel, or check period=."
            )
        self._before = sample.previous[self.rows]
        self._earlier = sample.previous[self._before]
        self.short = form.product_effects and len(np.unique(sample.time[self.rows])) < 3

    def levels_dominate(self, cost: float) -> bool:
        """Whether products' mean efficiencies differ far more than each moves over the years."""
        _, first = np.unique(self.cell[self._before], return_index=True)
        rows = self._before[first]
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
            eta = 1 / (1 - self._a)
            loads.append(eta[rows])
            if column == 4:
                loads += [self._within(eta[:, None])[x, 0] for x in (self._before, self._earlier)]
        return [_dummies(time, len(sample.names.times), load) for load in loads]

    def controls(self, column: int) -> Controls:
        """A product's unit shifts its own measures, and the within-firm means that it enters."""
        parts = self._yearly(column)
        years = self._lines.years
        own = _dummies(self._product, self._product.max() + 1, self._known * 1.0)
        if self._form.product_effects:
            parts.append(own[self.rows])
        for past in (self._before, self._earlier) if column == 4 else ():
            count = self._within.count[past]
            if self._form.product_effects:
                made = (_dummies(years.of_row, len(years)).T @ own).tocsr()
                others = made[years.of_row[past]] - own[past]
                parts.append(others.multiply(1 / np.maximum(count, 1)[:, None]).tocsr())
            else:
                parts.append(_dummies(np.minimum(count, 1), 2))
        return Controls(parts)

    def series(self, column: int) -> list[Array]:
        """TFPQ and quality now, then each lagged term, then each decision."""
        lags = [take(x, self._before) for x in self._measures[: max(column - 1, 1)]]
        decisions = [columns(x, 0 * x) for x in self.sample.motion[self.rows].T]
        return [take(self._measures[0], self.rows), *lags, *decisions]

    def instruments(self, column: int, controls: Controls) -> Array:
        z = [take(x, self._earlier) for x in self._measures[: max(column - 1, 1)]]
        z.append(self.sample.motion[self.rows])
        if column > 2 and self._form.product_effects and not self.short:
            # The other instruments lose their product-year means, which would bring the bias back.
            cell = self.cell[self.rows]
            across = self._from_the_past(z[1])
            z = [*map(controls, z)]
            z = [
                x - take(group_sums(x, cell) / np.bincount(cell).clip(1)[:, None], cell) for x in z
            ]
            z[1] = across
        return columns(*z)

    def _from_the_past(self, z: Array) -> Array:
        """Instruments that meet a product's innovations only from their own period on.

        Taking a product's mean over all periods out of both sides would give Nickell's bias. So
        each product-year's instrument is its distance from the product's earlier ones, and meets
        the year's errors less those of later years (Arellano and Bover 1995).
        """
        cell = self.cell[self.rows]
        times = len(self.sample.names.times)
        shape = (self._product.max() + 1, times, -1)
        count = np.bincount(cell, minlength=shape[0] * times).reshape(shape)
        sums = group_sums(z, cell, count.size).reshape(shape)
        earlier = count.cumsum(axis=1) - count
        later = count.sum(axis=1, keepdims=True) - earlier - count
        gap = sums / count.clip(1) - (sums.cumsum(axis=1) - sums) / earlier.clip(1)
        used = ((earlier > 0) & (later > 0)).ravel()[cell]
        yearly = Controls([x.multiply(used[:, None]).tocsr() for x in self._yearly(3)])
        own = yearly(gap.reshape(count.size, -1)[cell] * used[:, None])
        weight = later / (later + count).clip(1)
        sums = group_sums(own, cell, count.size).reshape(shape) * weight
        passed = sums / later.clip(1)
        net = sums / count.clip(1) - (passed.cumsum(axis=1) - passed)
        return net.reshape(count.size, -1)[cell]

    def carried(self, z: Array, slopes: Array, cost: float, uncertainty: Uncertainty) -> Array:
        """(G, q): each cluster's effect on the moments through the fit. `slopes` are on lags."""
        past = np.zeros((len(self.sample), z.shape[1]), order="F")
        past[self._before] = z
        weights = -slopes[0] * past
        for slope, mean in zip(slopes[1:], (self._across, self._within), strict=False):
            weights -= slope * mean(past)
        weights[self.rows] += z
        price = np.where(self._known, self._lines.revenue - self._level - self._lines.quantity, 0)
        return uncertainty.carried(self._model, self._lines, self._a, weights, cost * price, False)
