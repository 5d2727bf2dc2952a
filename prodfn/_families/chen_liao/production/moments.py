"""One group's share equations (11) and (12), and its productivity moments (14).

    share          log(spending_x / R) = log U - u + log sum_j share_j a_j elasticity_jx

One shock drives every share equation, so the efficient weight matrix is singular. Each equation
is weighted by its own errors' spread. The laws of motion are profiled out, and their spreads are
those at the point itself, as in limited-information likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Pattern, centered, columns, dense, summing, take
from ...._core.linear import whitening
from ...._core.polynomial import monomials
from ...._inference.gmm import jackknife_residuals
from ..demand.market import Market
from ..gmm.layout import ParameterLayout
from ..gmm.responses import FirmChoices
from ..groups import LineGroup
from .motion import MotionEquation, SolvedLaw, mean_cells

_LEAST_SCALE = 1e-3
_LEAST_RATIO = 0.1  # of a contrast's spread among the share equations to the largest


@dataclass(frozen=True)
class MomentState:
    """The equations at one point."""

    firms: FirmChoices
    shock: Array  # (F,) u, from its mean
    share_errors: Array  # (F, free inputs)
    levels: Array  # (N,) productivity at the inputs' geometric means
    productivity: Array  # (N,) from its mean
    share_moments: Array  # (free inputs, L)
    laws: list[SolvedLaw]


@dataclass(frozen=True)
class MomentWeights:
    shares: Array  # (free inputs, free inputs)
    laws: Array  # (J,)

    def __call__(self, shares: Array, laws: list[Array]) -> Array:
        """One stack, from the share equations' (free inputs, L, ...) and each law's (L, ...)."""
        first = (self.shares @ shares.reshape(len(shares), -1)).reshape(-1, *shares.shape[2:])
        return np.concatenate([first, *(x * w for x, w in zip(laws, self.laws, strict=True))])


class GroupMoments:
    def __init__(
        self,
        group: LineGroup,
        layout: ParameterLayout,
        center: Array,
        market: Market,
        equations: list[MotionEquation],
        optimal: bool,
    ) -> None:
        sample = group.sample
        firms = group.firms
        first = group.years.first
        self.group = group
        self.layout = layout
        self.market = market
        self.equations = equations
        self.optimal = optimal
        self.free = len(sample.names.free)
        self.x = take(sample.inputs, first) - center
        self.cluster = sample.cluster[first]
        self.cell = mean_cells(group)
        self.cell_sizes = np.bincount(self.cell)
        terms = np.ones((len(first), 1))
        bundled = layout.bundled
        if bundled:
            terms = columns(terms, monomials(self.x[:, bundled[1:]] - self.x[:, bundled[:1]], 2))
        width = terms.shape[1]
        places = (
            np.repeat(firms.owner, width),
            np.add.outer(firms.kind * width, range(width)).ravel(),
        )
        values = terms[firms.owner] * market.revenue_shares[:, None]
        self._z = Pattern(*places, (len(first), layout.kinds * width))(values.ravel())
        self._root = whitening(dense(self._z.T @ self._z))
        self.share_means = self.on_share_instruments(np.ones((len(first), 1)))[:, 0]
        self.weights = MomentWeights(np.eye(self.free), np.ones(len(equations)))

    def on_share_instruments(self, x: Array) -> Array:
        """(L, q) from x (F, q), which may be sparse. The instruments are orthonormal."""
        return self._root.T @ dense(self._z.T @ x)

    def state(self, point: Array, market: Market | None = None) -> MomentState:
        market = market or self.market
        sample = self.group.sample
        own = self.group.firms
        weights = market.weights
        technologies = self.layout.technologies(point)
        if self.optimal:
            split = technologies.allocation(own, self.x, weights)
        else:
            split = columns(*[market.revenue_shares] * self.layout.inputs)
        lines = technologies.lines(own, self.x, split, self.optimal and bool(own.multi_product))
        spending = own.total(weights[:, None] * lines.elasticities[:, : self.free])
        errors = market.log_shares - np.log(spending)
        levels = sample.output - lines.log_output
        if sample.controls.size:
            levels -= sample.controls @ self.layout.controls(point)
        shock = -centered(errors.mean(axis=1)) if market.shock is None else market.shock
        errors -= np.log(np.exp(shock).mean())
        if market.shock_in_output:
            levels -= shock[own.owner]
        omega = levels - (np.bincount(self.cell, levels) / self.cell_sizes)[self.cell]
        return MomentState(
            FirmChoices(own, technologies, lines, market.revenue_shares, weights, self.optimal),
            shock,
            errors,
            levels,
            omega,
            self.on_share_instruments(errors).T,
            [one.solve(omega) for one in self.equations],
        )

    def weigh_at(self, point: Array, contrasts: bool = True) -> None:
        """By the spread of each law's errors at this point, and of what the shares' have left.

        The shock cancels between two share equations, so their `contrasts` deserve more weight.
        """
        state = self.state(point)
        left = state.share_errors - self._z @ (self._root @ state.share_moments.T)
        variances, axes = np.linalg.eigh(left.T @ left / len(left))
        least = _LEAST_RATIO**2 * variances.max() if contrasts else variances.mean()
        spreads = np.sqrt(variances.clip(max(least, _LEAST_SCALE**2)))
        self.weights = MomentWeights(axes / spreads @ axes.T, self.updated(state).laws)

    def updated(self, state: MomentState) -> MomentWeights:
        """With the innovations' spreads at this point."""
        variances = [law.innovation @ law.innovation / len(law.innovation) for law in state.laws]
        return MomentWeights(self.weights.shares, 1 / np.maximum(np.sqrt(variances), _LEAST_SCALE))

    def share_contributions(self, state: MomentState, clusters: int, jackknife: bool) -> Array:
        """(free inputs, L, G): each cluster's own part of the moments, through U of (13) too."""
        level = np.exp(state.shock)
        on_log_mean = np.bincount(self.cluster, level / level.mean() - 1 - state.shock, clusters)
        through = np.outer(self.share_means, on_log_mean / len(level))
        errors = list(state.share_errors.T)
        if jackknife:
            errors = [
                jackknife_residuals(x, self._z, self.cluster, self._root @ self._root.T)
                for x in errors
            ]
        sums = (summing(one, self.cluster, clusters).T for one in errors)
        return np.array([self.on_share_instruments(one) - through for one in sums])
