"""GMM on the revenue equation (33): a firm's revenues over their markups add up to V.

Instruments are the firm's inputs and its set of products, which are chosen before the shock.

The slopes b of the demand step are regressors here, and their errors would pull all markups
together. So b may move too, at a cost that its own covariance sets, as in total least squares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._core.arrays import (
    Array,
    Ints,
    Mask,
    Sparse,
    centered,
    columns,
    dense,
    group_sums,
    placed,
    summing,
)
from ..._core.firm_years import FirmYears
from ..._core.linear import full_rank, gram, orthonormal, require_rows, variation, whitening
from ..._core.minimize import levenberg_marquardt, lowest, squares
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._inference.gmm import effective_f, left_null_space, sandwich, uncentered_hansen
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.technology import Equation, defined, least_squares
from .demand import Demand
from .options import CCL

_MARKUP_BOUNDS = (0.1, 25.0)
_FEW_GROUPS = 12  # up to which dense matrices are faster than sparse ones


def _by_group(values: Array, years: FirmYears, demand: Demand) -> Sparse:
    """(F, groups): the sums of values (N,), dense if the groups are few."""
    if (groups := len(demand.b)) > _FEW_GROUPS:
        return placed(values, years.of_row, demand.group)
    cells = demand.group * len(years) + years.of_row
    return np.bincount(cells, values, groups * len(years)).reshape(groups, -1).T


def _typical_shares(revenue: Array, years: FirmYears, group: Ints) -> Array:
    """(N,): the revenue shares that a firm-year's set of products implies."""
    size = np.exp(np.bincount(group, centered(revenue)) / np.bincount(group))[group]
    return size / years.total(size)[years.of_row]


def _input_instruments(x: Inputs) -> Array:
    """(F, q): a constant, the inputs, and a quadratic in the ratios that V depends on."""
    mix = x.mix[:, None]
    ratio = x.intensity
    z = columns(x.labor, x.log_bill, mix, ratio, mix**2, ratio**2, mix * ratio)
    basis = orthonormal(centered(z), variation(z) + 1e-14 * len(z)) * len(z) ** 0.5
    return columns(np.ones(len(z)), basis)


class RevenueStep:
    """A point holds the equation's coefficients, the roots' markups, then the moves of b."""

    def __init__(
        self,
        family: CCL,
        equation: Equation,
        sample: Sample,
        years: FirmYears,
        x: Inputs,
        demand: Demand,
        known: Array,
        start: Array | None,
    ) -> None:
        assert sample.revenue is not None
        logs = family.moment == "log"
        self._equation = equation
        self._x = x
        self._demand = demand
        self._logs = logs
        self._sample = sample
        self._cluster = sample.cluster[years.first]
        self._sales = _by_group(known * np.exp(sample.revenue - x.center.money), years, demand)
        self._last: tuple[bytes, tuple[Array, ...]] = b"", ()  # the equation, where last asked
        free = np.isnan(demand.fixed)
        shares = _typical_shares(sample.revenue, years, demand.group)
        z = _input_instruments(x)
        # The mean of the log shock differs between product sets, so they serve only if they must.
        if free.any() and not (logs and len(free) == 1):
            by_group = _by_group(shares, years, demand)
            if sparse.issparse(by_group):
                z = sparse.hstack([sparse.csr_array(z), by_group], format="csr")
            else:
                z = columns(z, by_group)
        # Products' shocks average out, so the error's variance is in proportion to concentration.
        self._variance = np.ones(len(x)) if logs else years.total(shares**2)
        weighted = z * (1 / self._variance[:, None])
        self._z = sparse.csr_array(weighted) if sparse.issparse(z) else weighted
        self._whiten = whitening(dense(self._z.T @ z))

        self._split = len(equation.box)
        self._end = len(equation.box) + len(free)
        self._spread = np.zeros((len(demand.b), 0))
        roots = np.where(free[:, None], _MARKUP_BOUNDS, demand.fixed[:, None])
        box = np.vstack([equation.box, roots])
        self._require_instruments(int((box[:, 0] < box[:, 1]).sum()))
        if start is not None and len(start) != len(box):
            raise DataError("A product cannot be compared with its anchor in the draw.")
        starts = self._starts(free) if start is None else [start]
        self.search = defined(lowest(squares(self._system), starts, box))
        self.start = self.search.point
        if family.collapse and family._route == "relative" and not logs:
            self._free_slopes(box)
        point = self.search.point.copy()
        self.roots = point[self._split : self._end]
        self.b = self._b(point)
        self.a = self._inverse_markups(point)
        if logs:  # the shock has mean one in levels
            point[0] -= np.log(self._errors(point, False)[0].mean() + 1)
        self._point = point
        found = self.search
        part = slice(self._split)
        self.found = replace(
            found, point=point[part], estimated=found.estimated[part], edge=found.edge[part]
        )

    def _free_slopes(self, box: Array) -> None:
        scores = self._scores(self._errors(self.start, False)[0], self._cluster.max() + 1)
        if not (noise := np.sqrt((scores**2).sum(axis=0).mean())) > 1e-9:
            return  # the equation holds exactly
        self._whiten, self._spread = self._whiten / noise, self._demand.spread()
        self._variance = self._variance * noise**2
        moves = self._spread.shape[1]
        box = np.vstack([box, np.tile((-np.inf, np.inf), (moves, 1))])
        self.search = levenberg_marquardt(
            squares(self._system), np.r_[self.start, np.zeros(moves)], box
        )

    def _b(self, point: Array) -> Array:
        return self._demand.b + self._spread @ point[self._end :]

    def _inverse_markups(self, point: Array) -> Array:
        return 1 / self._demand.markups(point[self._split : self._end], self._b(point))

    def _require_instruments(self, parameters: int) -> None:
        require_rows(len(self._x), max(parameters, self._whiten.shape[1]), "the revenue equation")
        if self._whiten.shape[1] < parameters:
            raise DataError(
                f"The revenue equation has {parameters} parameters and {self._whiten.shape[1]} "
                "instruments: firms' product sets differ too little to give each product its own "
                "demand elasticity. Use another demand=, or raise min_obs."
            )

    def _starts(self, free: Mask) -> list[Array]:
        demand = self._demand
        plain = np.log(self._sales @ np.ones(len(demand.b)))
        fitted = least_squares(self._equation, self._x, plain, rough=True).point
        # At a root of 1 / theta all markups are equal, whatever the slopes.
        guesses = [1 / demand.theta + rise for rise in (0.3, 0.02)] if free.any() else [1.0]
        if free.any() and not free.all():
            guesses = [1.0]
        starts = []
        for coefficients in (fitted, self._equation.starts()[0]):
            for guess in guesses:
                point = np.r_[coefficients, np.where(free, guess, demand.fixed)]
                point[0] -= np.log(self._errors(point, False)[0].mean() + 1)
                starts.append(point)
        return starts

    def _errors(self, point: Array, logs: bool) -> tuple[Array, Array, Array]:
        """Residuals, their slopes in the coefficients, and their slope in revenue over markups."""
        if (key := point[: self._split].tobytes()) != self._last[0]:
            value, slopes = self._equation(point[: self._split], self._x)
            self._last = key, (value, slopes, np.exp(-value))
        value, slopes, weight = self._last[1]
        total = self._sales @ self._inverse_markups(point)
        if logs:
            return np.log(total) - value, -slopes, 1 / total
        ratio = total * weight
        return ratio - 1, slopes * -ratio[:, None], weight

    def _markup_slopes(self, point: Array) -> Array:
        """(groups, roots + moves): the derivatives of a."""
        demand = self._demand
        roots = point[self._split : self._end]
        on_roots = np.eye(len(roots))[demand.root] * self._b(point)[:, None]
        on_moves = self._spread * (roots[demand.root] - 1 / demand.theta)[:, None]
        return -np.hstack([on_roots, on_moves]) * self._inverse_markups(point)[:, None] ** 2

    def _moments(self, values: Array) -> Array:
        return self._whiten.T @ (self._z.T @ values)

    def _through_sales(self, weight: Array, slopes: Array) -> Array:
        """The moments' derivatives in whatever moves a by `slopes`."""
        if not sparse.issparse(self._sales):
            return self._moments(weight[:, None] * self._sales) @ slopes
        if slopes.shape[1] <= 8:
            return self._moments(weight[:, None] * (self._sales @ slopes))
        moved = self._sales.multiply(weight[:, None]).tocsr()
        return self._whiten.T @ ((self._z.T @ moved) @ slopes)

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        errors, slopes, weight = self._errors(point, self._logs)
        moves = point[self._end :]

        def jacobian() -> Array:
            through = self._through_sales(weight, self._markup_slopes(point))
            own = np.eye(len(moves), len(point), self._end)
            return np.vstack([np.hstack([self._moments(slopes), through]), own])

        return np.concatenate([self._moments(errors), moves]), jacobian

    def _scores(self, values: Array, clusters: int) -> Array:
        if sparse.issparse(self._z):
            return (summing(values, self._cluster, clusters) @ self._z) @ self._whiten
        return group_sums(self._z * values[:, None], self._cluster, clusters) @ self._whiten

    def influence(self, on_markups: Array, checks: InputPriceChecks) -> tuple[Array, Array]:
        """On the equation's coefficients and on a, given the earlier steps' on the markups."""
        found = self.search
        split = self._split
        clusters = len(on_markups)
        errors, slopes, weight = self._errors(found.point, self._logs)
        root_slopes = self._markup_slopes(found.point)
        on_a = -on_markups * self.a**2
        jacobian = self._system(found.point)[1]()[:, found.interior]
        count = self._whiten.shape[1]
        moves = self._spread.shape[1]
        named = found.interior & (np.arange(len(found.point)) < self._end)
        explained = jacobian[:count, : named.sum()]

        def first_stage(weights: Array) -> Array:
            full = np.zeros(len(found.point))
            full[named] = weights
            moved = slopes @ full[:split] + weight * (self._sales @ (root_slopes @ full[split:]))
            fitted = self._variance * (self._z @ (self._whiten @ (explained @ weights)))
            return gram(self._scores(moved - fitted, clusters))

        influence = np.zeros((clusters, len(found.point)))
        test = None
        if found.converged and full_rank(jacobian):
            carried = self._through_sales(weight, np.eye(len(self.a)))
            totals = np.pad(self._scores(errors, clusters) + on_a @ carried.T, ((0, 0), (0, moves)))
            influence[:, found.interior] = sandwich(totals, jacobian)
            test = uncentered_hansen(totals @ left_null_space(jacobian))
        else:
            influence[:] = np.nan
            if found.converged:
                checks.doubts.append(
                    "The rank condition of the revenue equation fails: other parameter values fit "
                    "these data equally well, and there are no standard errors."
                )
        labels = np.array([*self._equation.labels(self._sample.names), *self._demand.root_labels])
        strength = effective_f(explained, first_stage)
        checks.step(
            "revenue", dict(zip(labels[named[: self._end]].tolist(), strength, strict=True)), test
        )
        on_a = on_a + (root_slopes @ influence[:, split:].T).T
        if self._logs:
            influence[:, 0] = self._on_scale(influence[:, 1:split], on_a)
        return influence[:, :split], on_a

    def _on_scale(self, on_others: Array, on_a: Array) -> Array:
        errors, slopes, weight = self._errors(self._point, False)
        own = group_sums(errors[:, None], self._cluster, len(on_a))[:, 0]
        carried = on_others @ slopes[:, 1:].sum(axis=0) + on_a @ (self._sales.T @ weight)
        return -(own + carried) / slopes[:, 0].sum()

    def edge_roots(self) -> list[str]:
        pairs = zip(
            self._demand.root_labels, self.search.edge[self._split : self._end], strict=True
        )
        return [label for label, edge in pairs if edge]
