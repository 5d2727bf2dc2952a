"""One group's moments at a trial technology, and their weights.

One shock drives every share equation, so the efficient weight matrix is singular. Each equation
is weighted by its own errors' spread. The laws of motion are profiled out, and their spreads are
those at the point itself, as in limited-information likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, take
from ..demand.market import Market
from ..groups import LineGroup
from .layout import ParameterLayout
from .motion import MotionEquation, SolvedLaw, mean_cells
from .shares import ShareInstruments, implied_shock, log_mean_shock, share_residuals
from .technology import LineProduction, Technologies, by_revenue_shares

_LEAST_SCALE = 1e-3  # of an equation's errors, so that exact data get a finite weight
_LEAST_RATIO = 0.1  # of a contrast's spread among the share equations to the largest


@dataclass(frozen=True)
class MomentState:
    """The equations at one trial technology. The share equations have L instruments."""

    market: Market
    technologies: Technologies
    lines: LineProduction
    shock: Array  # (F,) u, from its mean
    share_errors: Array  # (F, free inputs): -u, if the model holds
    levels: Array  # (N,) omega, with inputs measured from their geometric means
    productivity: Array  # (N,) the same from its own mean
    share_moments: Array  # (free inputs, L)
    laws: list[SolvedLaw]

    @property
    def law_moments(self) -> list[Array]:
        return [law.moments for law in self.laws]


@dataclass(frozen=True)
class MomentWeights:
    """The square root of the GMM weight matrix, which is block diagonal."""

    shares: Array  # (free inputs, free inputs)
    laws: Array  # (J,)

    def __call__(self, shares: Array, laws: list[Array]) -> Array:
        """One stack, from the share equations' (free inputs, L, ...) and each law's (L, ...)."""
        weighted_shares = self.shares @ shares.reshape(len(shares), -1)
        weighted_laws = [law * weight for law, weight in zip(laws, self.laws, strict=True)]
        return np.concatenate([weighted_shares.reshape(-1, *shares.shape[2:]), *weighted_laws])

    def on_shares_alone(self) -> MomentWeights:
        return MomentWeights(self.shares, np.zeros(len(self.laws)))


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
        """`center` (k,) is where log inputs are measured from. If `optimal`, (8) allocates them."""
        sample = group.sample
        first = group.years.first
        self.group = group
        self.layout = layout
        self.market = market
        self.equations = equations
        self.optimal = optimal
        self.free = len(sample.names.free)  # the number of free inputs
        self.x = take(sample.inputs, first) - center  # (F, k) the firms' log totals
        self.cluster = sample.cluster[first]
        self.cell = mean_cells(group)
        self.cell_sizes = np.bincount(self.cell)
        self.share_instruments = ShareInstruments(
            group.firms, market.revenue_shares, self.x, layout.bundled, layout.kinds
        )
        self.weights = MomentWeights(np.eye(self.free), np.ones(len(equations)))

    def state(self, point: Array, market: Market | None = None) -> MomentState:
        """The paper's equations in order, at the technologies of `point` (p,)."""
        market = market or self.market
        firms = self.group.firms
        technologies = self.layout.technologies(point)

        # Allocation (8), and with it each line's f_j(X_j) and gamma_jx.
        lines = self.allocate(technologies, market)

        # Shares (11), (12).
        residuals = share_residuals(firms, market.log_shares, market.weights, lines.elasticities)
        u = implied_shock(residuals) if market.shock is None else market.shock
        share_errors = residuals - log_mean_shock(u)
        share_moments = self.share_instruments.moments(share_errors).T

        # Productivity (14).
        levels = self.productivity_levels(point, lines, u if market.shock_in_output else None)
        omega = levels - (np.bincount(self.cell, levels) / self.cell_sizes)[self.cell]
        laws = [equation.solve(omega) for equation in self.equations]

        return MomentState(
            market, technologies, lines, u, share_errors, levels, omega, share_moments, laws
        )

    def allocate(self, technologies: Technologies, market: Market) -> LineProduction:
        firms = self.group.firms
        if not self.optimal:
            split = by_revenue_shares(market.revenue_shares, self.layout.inputs)
            return technologies.lines(firms, self.x, split)
        split = technologies.allocation(firms, self.x, market.weights)
        return technologies.lines(firms, self.x, split, compiled=bool(firms.multi_product))

    def productivity_levels(self, point: Array, lines: LineProduction, u: Array | None) -> Array:
        """(N,): omega_j = q_j - f_j(X_j), less the controls' part, and less u if output has it."""
        sample = self.group.sample
        omega = sample.output - lines.log_output
        if sample.controls.size:
            omega -= sample.controls @ self.layout.controls(point)
        if u is not None:
            omega -= u[self.group.firms.owner]
        return omega

    def weigh_at(self, point: Array, contrasts: bool = True) -> None:
        """Set the weights by the errors at this point.

        The share equations get V^-1/2, where V is the covariance of what the instruments leave of
        their errors. The shock cancels between two of them, so such `contrasts` have a small
        variance, and get more weight down to a floor.
        """
        state = self.state(point)
        errors = state.share_errors - self.share_instruments.projection(state.share_moments.T)
        variances, axes = np.linalg.eigh(errors.T @ errors / len(errors))
        floor = _LEAST_RATIO**2 * variances.max() if contrasts else variances.mean()
        spreads = np.sqrt(variances.clip(max(floor, _LEAST_SCALE**2)))
        self.weights = MomentWeights(axes / spreads @ axes.T, self.updated(state).laws)

    def updated(self, state: MomentState) -> MomentWeights:
        """The weights with each law's at one over its innovations' spread in this state."""
        variances = [law.innovation @ law.innovation / len(law.innovation) for law in state.laws]
        return MomentWeights(self.weights.shares, 1 / np.maximum(np.sqrt(variances), _LEAST_SCALE))
