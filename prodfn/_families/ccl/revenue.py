"""GMM on the revenue equation (33): a firm's revenues over their markups add up to V.

    sum_n a_n R_n = V(L, K, E_L, E_M) * shock,    E[shock] = 1

Instruments are the firm's inputs and its set of products, which are chosen before the shock.

The slopes b of the demand step are regressors here, and their errors would pull all markups
together. So b may move too, at a cost that its own covariance sets, as in total least squares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._core.arrays import (
    Array,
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
from ..._core.minimize import BoxMinimum, levenberg_marquardt, lowest, squares
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._inference.gmm import effective_f, left_null_space, sandwich, uncentered_hansen
from ..._stages.input_prices.checks import InputPriceChecks
from ..._stages.input_prices.common import CommonCurvature
from ..._stages.input_prices.inputs import Inputs
from ..._stages.input_prices.normal_equations import NormalEquations
from ..._stages.input_prices.technology import Equation, defined, least_squares
from .products import typical_shares
from .schedule import MarkupSchedule
from .unlisted import UnlistedSales

_FEW_GROUPS = 12  # up to which dense matrices are faster than sparse ones


@dataclass(frozen=True)
class RevenueInfluence:
    equation: Array  # (G, coefficients of log V)
    roots: Array  # (G, roots), zero for those that this step holds fixed
    a: Array  # (G, groups)


def _by_group(values: Array, years: FirmYears, demand: MarkupSchedule) -> Sparse:
    """(F, groups): the sums of values (N,), dense if the groups are few."""
    if (groups := len(demand.b)) > _FEW_GROUPS:
        return placed(values, years.of_row, demand.group)
    cells = demand.group * len(years) + years.of_row
    return np.bincount(cells, values, groups * len(years)).reshape(groups, -1).T


def _input_instruments(x: Inputs) -> Array:
    """(F, q): a constant, the inputs, and a quadratic in the ratios that V depends on."""
    mix = x.mix[:, None]
    ratio = x.intensity
    z = columns(x.labor, x.log_bill, mix, ratio, mix**2, ratio**2, mix * ratio)
    basis = orthonormal(centered(z), variation(z) + 1e-14 * len(z)) * len(z) ** 0.5
    return columns(np.ones(len(z)), basis)


def _instruments(x: Inputs, of_unlisted: Array, shares: Sparse | None) -> Sparse:
    """Those of the inputs and of unlisted sales, and any typical shares (F, groups) of products."""
    z = columns(_input_instruments(x), of_unlisted)
    if shares is None:
        return z
    if sparse.issparse(shares):
        return sparse.hstack([sparse.csr_array(z), shares], format="csr")
    return columns(z, shares)


def _unbounded(count: int) -> Array:
    return np.tile((-np.inf, np.inf), (count, 1))


class RevenueStep:
    """E[z e / variance] = 0, where e = sum_n a_n R_n / V - 1, or the log of that ratio.

    A point holds the coefficients of log V, those of unlisted sales, the roots, and then the moves
    of b in units of its standard errors. `found` is the part with the coefficients of log V. `a`
    and `b` are by group.
    """

    def __init__(
        self,
        moment: str,
        equation: Equation,
        sample: Sample,
        years: FirmYears,
        x: Inputs,
        demand: MarkupSchedule,
        known: Array,
        unlisted: UnlistedSales,
        start: Array | None,
    ) -> None:
        assert sample.revenue is not None
        self._equation = equation
        self._x = x
        self._demand = demand
        self._unlisted = unlisted
        self._logs = moment == "log"
        self._sample = sample
        self._cluster = sample.cluster[years.first]
        self._sales = _by_group(known * np.exp(sample.revenue - x.center.money), years, demand)
        self._last: tuple[bytes, tuple[Array, ...]] = b"", ()  # log V, where it was last asked for
        self._first_unlisted = len(equation.box)
        self._first_root = self._first_unlisted + len(unlisted.start)
        self._first_move = self._first_root + len(demand.fixed)
        self._d_b_d_moves = np.zeros((len(demand.b), 0))
        free = np.isnan(demand.fixed)
        self._set_instruments(sample.revenue, years, free)

        root_bounds = np.where(free[:, None], demand.bounds, demand.fixed[:, None])
        box = np.vstack([equation.box, _unbounded(len(unlisted.start)), root_bounds])
        self.search = self._search(box, free, start)
        self.start = self.search.point
        if demand.movable and not self._logs:
            self._let_b_move(box)

        point = self.search.point.copy()
        self.roots = self._roots(point)
        self.b = self._b(point)
        self.a = self._inverse_markups(point)
        if self._logs:
            self._center_shock(point)
        self._point = point
        self.unlisted = unlisted.line(point[self._first_unlisted : self._first_root])
        own = slice(self._first_unlisted)
        self.found = replace(
            self.search,
            point=point[own],
            estimated=self.search.estimated[own],
            edge=self.search.edge[own],
        )

    def _set_instruments(self, revenue: Array, years: FirmYears, free: Mask) -> None:
        """The instruments over the errors' variance, and the root of the weighting matrix."""
        shares = typical_shares(revenue, years, self._demand.group)
        # The mean of the log shock differs between product sets, so they serve only if they must.
        use_sets = free.any() and not (self._logs and len(free) == 1)
        sets = _by_group(shares, years, self._demand) if use_sets else None
        z = _instruments(self._x, self._unlisted.instruments, sets)
        # Products' shocks average out, so the error's variance is in proportion to concentration.
        concentration = 1.0 if self._logs else years.total(shares**2)
        self._variance = concentration * self._unlisted.discount
        weighted = z * (1 / self._variance[:, None])
        self._z = sparse.csr_array(weighted) if sparse.issparse(z) else weighted
        self._whiten = whitening(dense(self._z.T @ z))

    def _search(self, box: Array, free: Mask, start: Array | None) -> BoxMinimum:
        """The lowest criterion with b as the demand step found it."""
        self._require_instruments(int((box[:, 0] < box[:, 1]).sum()))
        if start is not None and len(start) != len(box):
            raise DataError("A product cannot be compared with its anchor in the draw.")
        starts = self._starts(free) if start is None else [start]
        return defined(lowest(squares(self._system), starts, box))

    def _let_b_move(self, box: Array) -> None:
        """Minimize |moments / their noise|^2 + |moves|^2, so that both are in standard errors."""
        scores = self._scores(self._errors(self.start, False)[0], self._cluster.max() + 1)
        noise = np.sqrt((scores**2).sum(axis=0).mean())
        if not noise > 1e-9:
            return  # the equation holds exactly
        self._whiten = self._whiten / noise
        self._variance = self._variance * noise**2
        variance = gram(self._demand.on_b(self._roots(self.start)))
        self._d_b_d_moves = variance @ whitening(variance)  # a square root of it
        moves = self._d_b_d_moves.shape[1]
        box = np.vstack([box, _unbounded(moves)])
        start = np.r_[self.start, np.zeros(moves)]
        self.search = levenberg_marquardt(squares(self._system), start, box)

    def _center_shock(self, point: Array) -> None:
        """Move the point's constant in log V, so that the shock has mean one in levels."""
        point[0] -= np.log(self._errors(point, False)[0].mean() + 1)

    def _roots(self, point: Array) -> Array:
        return point[self._first_root : self._first_move]

    def _b(self, point: Array) -> Array:
        return self._demand.b + self._d_b_d_moves @ point[self._first_move :]

    def _inverse_markups(self, point: Array) -> Array:
        return self._demand.inverse_markups(self._roots(point), self._b(point))

    def _require_instruments(self, parameters: int) -> None:
        instruments = self._whiten.shape[1]
        require_rows(len(self._x), max(parameters, instruments), "the revenue equation")
        if instruments < parameters:
            reason = (
                f"The revenue equation has {parameters} parameters and {instruments} instruments"
            )
            raise DataError(
                f"{reason}: firms' product sets differ too little to give each product its own "
                "demand elasticity. Use another demand=, or raise min_obs.",
                reason=reason,
            )

    def _starts(self, free: Mask) -> list[Array]:
        demand = self._demand
        plain = np.log(self._sales @ np.ones(len(demand.b))) + np.log1p(self._unlisted.ratio)
        fitted = least_squares(self._equation, self._x, plain, rough=True).point
        starts = []
        for coefficients in (fitted, self._equation.starts()[0]):
            for guess in demand.guesses() if free.any() else [1.0]:
                roots = np.where(free, guess, demand.fixed)
                point = np.r_[coefficients, self._unlisted.start, roots]
                self._center_shock(point)
                starts.append(point)
        return starts

    def _errors(self, point: Array, logs: bool) -> tuple[Array, Array, Array]:
        """e (F,), and its derivatives in all coefficients (F, p) and in the listed sum of a R."""
        coefficients = point[: self._first_unlisted]
        if coefficients.tobytes() != self._last[0]:
            log_v, d_log_v = self._equation(coefficients, self._x)
            self._last = coefficients.tobytes(), (log_v, d_log_v, np.exp(-log_v))
        log_v, d_log_v, inverse_v = self._last[1]
        listed = self._sales @ self._inverse_markups(point)
        of_unlisted = point[self._first_unlisted : self._first_root]
        total, d_total, d_total_d_listed = self._unlisted.total(listed, of_unlisted)
        if logs:
            errors = np.log(total) - log_v
            d_e = -d_log_v
            d_e_d_total = 1 / total
        else:
            errors = total * inverse_v - 1
            d_e = d_log_v * -(errors + 1)[:, None]
            d_e_d_total = inverse_v
        if len(of_unlisted):
            d_e = columns(d_e, d_total * d_e_d_total[:, None])
        return errors, d_e, d_e_d_total * d_total_d_listed

    def _d_a(self, point: Array) -> Array:
        """(groups, roots + moves): the derivatives of a."""
        d_a_d_roots, d_a_d_b = self._demand.jacobians(self._roots(point), self._b(point))
        return np.hstack([d_a_d_roots, self._d_b_d_moves * d_a_d_b[:, None]])

    def _moments(self, values: Array) -> Array:
        return self._whiten.T @ (self._z.T @ values)

    def _through_a(self, d_e_d_listed: Array, d_a: Array) -> Array:
        """The moments' derivatives in whatever moves a by `d_a`: Z' diag(d_e_d_listed) R d_a.

        The three ways differ only in the order of the products, for speed.
        """
        if not sparse.issparse(self._sales):
            return self._moments(d_e_d_listed[:, None] * self._sales) @ d_a
        if d_a.shape[1] <= 8:
            return self._moments(d_e_d_listed[:, None] * (self._sales @ d_a))
        d_e_d_a = self._sales.multiply(d_e_d_listed[:, None]).tocsr()
        return self._whiten.T @ ((self._z.T @ d_e_d_a) @ d_a)

    def _system(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        """The weighted moments and then the moves of b, with a way to their Jacobian."""
        errors, d_e, d_e_d_listed = self._errors(point, self._logs)
        moves = point[self._first_move :]

        def jacobian() -> Array:
            through_a = self._through_a(d_e_d_listed, self._d_a(point))
            of_moments = np.hstack([self._moments(d_e), through_a])
            of_moves = np.eye(len(moves), len(point), self._first_move)
            return np.vstack([of_moments, of_moves])

        return np.concatenate([self._moments(errors), moves]), jacobian

    def _scores(self, values: Array, clusters: int) -> Array:
        """(G, q): each cluster's part of the weighted moments of `values` (F,)."""
        if sparse.issparse(self._z):
            return (summing(values, self._cluster, clusters) @ self._z) @ self._whiten
        return group_sums(self._z * values[:, None], self._cluster, clusters) @ self._whiten

    def normal_equations(self) -> NormalEquations:
        on_a = self._demand.influence(self.roots, self.b, InputPriceChecks())
        jacobian = self._system(self.search.point)[1]()
        return NormalEquations(self.search, self._cluster_moments(on_a) @ jacobian, jacobian)

    def influence(
        self, checks: InputPriceChecks, common: CommonCurvature | None = None
    ) -> RevenueInfluence:
        """With the demand step's error carried in. Both steps report to `checks`."""
        found = self.search
        first_root = self._first_root
        on_a = self._demand.influence(self.roots, self.b, checks)
        clusters = len(on_a)
        jacobian = self._system(found.point)[1]()[:, found.interior]
        influence = np.zeros((clusters, len(found.point)))
        test = None
        if found.converged and full_rank(jacobian):
            totals = self._cluster_moments(on_a)
            influence[:, found.interior] = sandwich(totals, jacobian)
            if common is not None:
                influence += common.carried(self.normal_equations())
            test = uncentered_hansen(totals @ left_null_space(jacobian))
        else:
            influence[:] = np.nan
            if found.converged:
                wording = (
                    "The rank condition of the revenue equation fails: other parameter values fit "
                    "these data equally well, and there are no standard errors."
                )
                checks.doubts.append(Doubt("rank-condition", wording))
        checks.step("revenue", self._strength(jacobian, clusters), test, self._unlisted.labels)
        on_a = on_a + (self._d_a(found.point) @ influence[:, first_root:].T).T
        if self._logs:
            influence[:, 0] = self._on_constant(influence[:, 1:first_root], on_a)
        on_roots = influence[:, first_root : self._first_move]
        return RevenueInfluence(influence[:, : self._first_unlisted], on_roots, on_a)

    def _cluster_moments(self, on_a: Array) -> Array:
        """(G, q + moves): each cluster's moments, plus its effect on them through a."""
        errors, _, d_e_d_listed = self._errors(self.search.point, self._logs)
        d_moments_d_a = self._through_a(d_e_d_listed, np.eye(len(self.a)))
        totals = self._scores(errors, len(on_a)) + on_a @ d_moments_d_a.T
        return np.pad(totals, ((0, 0), (0, self._d_b_d_moves.shape[1])))

    def _strength(self, jacobian: Array, clusters: int) -> dict[str, float]:
        """The effective F of each estimated coefficient and root, whose regressor is e's slope."""
        point = self.search.point
        _, d_e, d_e_d_listed = self._errors(point, self._logs)
        d_a = self._d_a(point)
        named = self.search.interior & (np.arange(len(point)) < self._first_move)
        explained = jacobian[: self._whiten.shape[1], : named.sum()]

        def first_stage(weights: Array) -> Array:
            """The covariance of the first-stage moments of this combination of the regressors."""
            direction = np.zeros(len(point))
            direction[named] = weights
            in_coefficients, in_markups = np.split(direction, [self._first_root])
            regressor = d_e @ in_coefficients + d_e_d_listed * (self._sales @ (d_a @ in_markups))
            fitted = self._variance * (self._z @ (self._whiten @ (explained @ weights)))
            return gram(self._scores(regressor - fitted, clusters))

        of_equation = self._equation.labels(self._sample.names)
        labels = np.array([*of_equation, *self._unlisted.labels, *self._demand.root_labels])
        estimated = labels[named[: self._first_move]].tolist()
        return dict(zip(estimated, effective_f(explained, first_stage), strict=True))

    def _on_constant(self, on_others: Array, on_a: Array) -> Array:
        """(G,): the influence on the constant that solves sum e = 0 in levels."""
        errors, d_e, d_e_d_listed = self._errors(self._point, False)
        own = group_sums(errors[:, None], self._cluster, len(on_a))[:, 0]
        through_others = on_others @ d_e[:, 1:].sum(axis=0) + on_a @ (self._sales.T @ d_e_d_listed)
        return -(own + through_others) / d_e[:, 0].sum()

    def roots_at_bound(self) -> list[str]:
        edge = self.search.edge[self._first_root : self._first_move]
        pairs = zip(self._demand.root_labels, edge, strict=True)
        return [label for label, at_bound in pairs if at_bound]
