"""Equation (41): the law of motion of technical efficiency, TFPQ + quality_cost * quality.

Efficiency depends on its own lag, on other firms' mean for the product and on the mean of the
firm's other products. The shock to prices enters TFPQ and quality, so instruments are lagged twice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._core.arrays import (
    Array,
    Ints,
    Sparse,
    columns,
    complete,
    group_sums,
    shifted,
    summing,
    take,
)
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._errors import DataError
from ..._results.estimate import Block
from ..prices.checks import Checks
from ..prices.dynamics import RIVAL, Candidate, Dynamics
from .model import CCLModel
from .motion import Uncertainty

NAMES = ("persistence", "quality_cost", "across_firms", "within_firm")
COLUMNS = (1, 2, 3, 4)  # of the paper's Table 6
_EXPLOSIVE = 1.05


class _Others:
    """The mean over the other members of each row's set, or zero if it has none.

    It is a symmetric matrix, so it is also its own transpose.
    """

    def __init__(self, member: Ints) -> None:
        self._member = member
        self.count = np.bincount(member)[member] - 1

    def __call__(self, x: Array) -> Array:
        total = take(group_sums(x, self._member), self._member)
        return (total - x) / np.maximum(self.count, 1)[:, None]


class _Controls:
    """Takes sparse regressors out of any columns."""

    def __init__(self, parts: list[sparse.csr_array]) -> None:
        self._x = sparse.hstack(parts, format="csr")
        self._whiten = whitening((self._x.T @ self._x).toarray())

    def __call__(self, values: Array) -> Array:
        return values - self._x @ (self._whiten @ (self._whiten.T @ (self._x.T @ values)))


def _dummies(codes: Ints, width: int) -> Sparse:
    return summing(np.ones(len(codes)), codes, width).T.tocsr()


@dataclass(frozen=True)
class Fit:
    column: int
    dynamics: Dynamics
    chosen: Candidate
    rivals: list[Candidate]

    @property
    def order(self) -> list[int]:
        """From slopes and then the cost, to the order of NAMES."""
        lags = len(self.chosen.slopes)
        return [0, lags, *range(1, lags)]

    @property
    def values(self) -> Array:
        return np.r_[self.chosen.slopes, -self.chosen.b][self.order]


class Evolution:
    """All four columns use the same rows."""

    def __init__(self, sample: Sample, model: CCLModel, product_effects: bool) -> None:
        model.require_demand("The law of motion of technical efficiency")
        self._sample, self._model, self._product_effects = sample, model, product_effects
        self._lines = lines = model.lines(sample)
        self._a = a = model.inverse(sample)
        tfpq = lines.tfpq(model.technology, model.transformation, a, lines.revenue)
        both = columns(tfpq, lines.quality(a, lines.revenue))
        if not (complete(both).all() and a.max() < 1):
            raise DataError(
                "Spillovers need productivity and quality on every row, and a demand elasticity at "
                "or below one leaves them undefined. See the fit's warnings."
            )
        cell = np.unique(lines.product * len(sample.names.times) + sample.time, return_inverse=True)
        self._across, self._within = _Others(cell[1]), _Others(lines.years.of_row)
        self._measures = [both, self._across(both), self._within(both)]
        previous = sample.previous
        lagged = shifted(np.where(self._across.count > 0, 1.0, np.nan), previous)
        self.rows = np.flatnonzero(complete(lagged, shifted(lagged, previous)))
        if not len(self.rows):
            raise DataError(
                "Too few rows: spillovers need products that a firm makes in three consecutive "
                "periods, and that other firms make too. Fit a longer panel, or check period=."
            )
        self._before = previous[self.rows]

    def _controls(self, column: int) -> _Controls:
        """A product's unit shifts its own measures, and the within-firm means that it enters."""
        sample, rows, before = self._sample, self.rows, self._before
        time = sample.time[rows] if column > 1 else np.zeros(len(rows), dtype=np.intp)
        parts = [_dummies(time, len(sample.names.times))]
        product = np.unique(self._lines.product, return_inverse=True)[1]
        own, years = _dummies(product, product.max() + 1), self._lines.years
        if self._product_effects:
            parts.append(own[rows])
        for past in (before, sample.previous[before]) if column == 4 else ():
            count = self._within.count[past]
            if self._product_effects:
                made = (_dummies(years.of_row, len(years)).T @ own).tocsr()
                others = made[years.of_row[past]] - own[past]
                parts.append(others.multiply(1 / np.maximum(count, 1)[:, None]).tocsr())
            else:
                parts.append(_dummies(np.minimum(count, 1), 2))
        return _Controls(parts)

    def fit(self, column: int, near: Candidate | None = None) -> Fit:
        measures, earlier = (
            self._measures[: max(column - 1, 1)],
            self._sample.previous[self._before],
        )
        dynamics = Dynamics(
            [take(measures[0], self.rows), *(take(x, self._before) for x in measures)],
            columns(*(take(x, earlier) for x in measures)),
            self._controls(column),
            "the law of motion of technical efficiency",
        )
        found = dynamics.candidates(near)
        found = [c for c in found if not c.mirrors(0)] or found
        # An exactly identified column can have two roots, and neither fits better.
        tied = [c for c in found if c.criterion <= found[0].criterion + 1e-18]
        chosen = min(tied, key=lambda c: c.weights[0])
        rivals = [c for c in found if c is not chosen and c.statistic < chosen.statistic + RIVAL]
        return Fit(column, dynamics, chosen, rivals)

    def report(self, fit: Fit, uncertainty: Uncertainty) -> tuple[Block, Checks]:
        chosen, z, names = fit.chosen, fit.dynamics.z, NAMES[: len(fit.values)]
        past = np.zeros((len(self._sample), z.shape[1]), order="F")
        past[self._before] = z
        weights = -chosen.slopes[0] * past
        for slope, mean in zip(chosen.slopes[1:], (self._across, self._within), strict=False):
            weights -= slope * mean(past)
        weights[self.rows] += z
        cost = float(-chosen.b[0])
        carried = uncertainty.carried(self._model, self._lines, self._a, weights, cost, net=False)
        found = fit.dynamics.infer(chosen, self._sample.cluster[self.rows], carried)
        influence = (found.influence * np.r_[np.ones(len(names) - 1), -1])[:, fit.order]
        checks = Checks()
        strength = dict(zip(names, found.strength[fit.order], strict=True))
        checks.step("spillover", strength, found.test)
        if not chosen.converged or not np.isfinite(influence).all():
            checks.doubts.append(
                "The law of motion has no well-defined solution, or the fit that it builds on has "
                "no standard errors."
            )
        # Spillovers across firms are imprecise, so their sum counts only beyond its error.
        error = np.linalg.norm(found.influence[:, : len(chosen.slopes)].sum(axis=1))
        total = abs(chosen.slopes.sum())
        if abs(chosen.slopes[0]) > _EXPLOSIVE or total > max(_EXPLOSIVE, 1 + 2 * error):
            checks.doubts.append(
                f"Efficiency is explosive, with persistence {chosen.slopes[0]:.3f}, or "
                f"{chosen.slopes.sum():.3f} counting spillovers. The law of motion is doubtful."
            )
        if chosen.mirrors(0):
            checks.doubts.append(
                "The cost of quality is so large that efficiency is mostly quality. This solution "
                "may describe quality's own law of motion."
            )
        if fit.rivals:
            rival = fit.rivals[0]
            checks.doubts.append(
                f"A second solution fits about as well, with persistence {rival.slopes[0]:.3f} and "
                f"a cost of quality of {-rival.b[0]:.3f}."
            )
        return Block(names, fit.values, influence), checks
