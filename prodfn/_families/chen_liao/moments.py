"""One group's share equations (11) and (12), and its productivity moments (14).

    share          log(spending_x / R) = log U - u + log sum_j share_j a_j elasticity_jx
    productivity   omega_jt = constant + transition_j' omega_t-1 + innovation_jt

One shock drives every share equation, so the efficient weight matrix is singular. Each equation
is weighted as two-stage least squares would, and the transition is profiled out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, centered, columns, complete, group_sums
from ..._core.linear import orthonormal, require_rows, solve_least_squares, variation
from ..._core.polynomial import monomials
from ..._core.sample import Sample
from .groups import Group
from .technology import Layout, Lines, Technologies

_LEAST_SHARED_ROWS = 30  # for one product's lag to enter another's law of motion
_LEAST_SCALE = 1e-3


@dataclass(frozen=True)
class Market:
    """What the demand side tells a group."""

    revenue_shares: Array  # (F, J)
    inverse_markup: Array  # (J,)
    log_shares: Array  # (F, free inputs) of spending in revenue, less log U
    shock_in_output: bool  # revenue is the output, so u and U come from the share equations

    @property
    def weights(self) -> Array:
        return self.revenue_shares * self.inverse_markup


@dataclass(frozen=True)
class Moves:
    """P directions in which a group's parameters or its market change."""

    own: Array  # (P, k + 2, J) in the technologies' logs
    weights: Array  # (P, J, F) in the log weights; empty if they stay
    controls: Array  # (P, controls)
    log_shares: Array  # (P,)


@dataclass(frozen=True)
class Equation:
    """One product's law of motion, on the n firm-years that have its lag."""

    now: Ints
    before: Ints
    lags: Ints  # the products whose lagged productivity enters
    terms: Array  # (n, further terms)
    absorber: Absorber
    instruments: Array  # (n, L), orthonormal and net of the constant or the categories

    def regressors(self, omega: Array) -> Array:
        lagged = omega.take(self.before, axis=0).take(self.lags, axis=1)
        return np.hstack([lagged, self.terms]) if self.terms.size else lagged


@dataclass(frozen=True)
class State:
    """The equations at one point."""

    technologies: Technologies
    lines: Lines
    share_errors: Array  # (F, free inputs)
    productivity: Array  # (F, J), from each product's mean, and zero where it is not made
    moments: list[Array]  # the share equations', then each product's
    slopes: list[Array]  # by product: the derivatives (L, m) in its law's coefficients
    laws: list[Array]  # by product: those m coefficients


class Moments:
    def __init__(
        self, sample: Sample, group: Group, layout: Layout, center: Array, market: Market
    ) -> None:
        self.group, self.layout, self.market = group, layout, market
        self.cluster = sample.cluster[group.first]
        self.x = sample.inputs[group.first] - center
        self._made = group.made.astype(float)
        self._output, self.controls = group.gather(sample.output), group.gather(sample.controls)
        self.free = len(sample.names.free)
        shares, self._ratios = market.revenue_shares, self.x[:, 1:] - self.x[:, :1]
        varying = []
        if layout.ces:
            varying = [shares * term[:, None] for term in monomials(self._ratios, 2).T]
        self.share_instruments = orthonormal(columns(shares, *varying))
        self.equations = [self._equation(sample, j) for j in range(len(group.products))]
        self.scales = np.ones(self.free + len(self.equations))

    def _centered(self, values: Array) -> Array:
        values = values * self._made
        return (values - values.sum(axis=0) / self._made.sum(axis=0)) * self._made

    def _equation(self, sample: Sample, j: int) -> Equation:
        group = self.group
        now = np.flatnonzero(
            (group.previous >= 0) & group.made[:, j] & group.made[group.previous, j]
        )
        given = [sample.motion] + ([] if sample.instruments is None else [sample.instruments])
        now = now[complete(*(part[group.rows[now, j]] for part in given))]
        before = group.previous[now]
        rows, earlier = group.rows[now, j], group.rows[before, j]
        shared = group.made[before].sum(axis=0)
        lags = np.flatnonzero(shared >= min(_LEAST_SHARED_ROWS, shared[j]))
        mix = self.market.revenue_shares[before]
        parts = [
            sample.motion[rows],
            self._centered(self._output)[before][:, lags],
            np.log(mix[:, j]),
            sample.controls[rows],
            sample.controls[earlier],
        ]
        if sample.instruments is not None:
            parts.append(sample.instruments[rows])
        else:
            state = self.x[now, self.free :]
            parts += [state, self.x[before], *(mix[:, lags] * x[:, None] for x in state.T)]
            if self.layout.ces:
                parts.append(monomials(self._ratios[before], 2))
        z = columns(*parts)
        require_rows(len(now), z.shape[1], f"the law of {sample.names.products[group.products[j]]}")
        absorber = Absorber(np.hstack([sample.effects[rows], sample.effects[earlier]]))
        z = orthonormal(absorber.demean(z), variation(z))
        return Equation(now, before, lags, sample.motion[rows], absorber, z)

    def state(self, point: Array, market: Market | None = None) -> State:
        market = market or self.market
        weights, technologies = market.weights, self.layout.technologies(point)
        lines = technologies.lines(self.x, weights)
        spending = (weights[:, :, None] * lines.elasticities[..., : self.free]).sum(axis=1)
        errors, omega = market.log_shares - np.log(spending), self._output - lines.log_output
        if self.controls.size:
            omega -= self.controls @ self.layout.controls(point)
        if market.shock_in_output:
            shock = -centered(errors.mean(axis=1))
            errors, omega = errors - np.log(np.exp(shock).mean()), omega - shock[:, None]
        omega = self._centered(omega)
        state = State(
            technologies, lines, errors, omega, list(errors.T @ self.share_instruments), [], []
        )
        for j, equation in enumerate(self.equations):
            z = equation.instruments.T
            slopes, target = z @ equation.regressors(omega), z @ omega[equation.now, j]
            law = np.full(slopes.shape[1], np.nan)
            if np.isfinite(slopes).all():
                law = solve_least_squares(slopes, target)
            state.moments.append(target - slopes @ law)
            state.slopes.append(slopes)
            state.laws.append(law)
        return state

    def innovations(self, state: State) -> list[Array]:
        omega = state.productivity
        return [
            one.absorber.demean(omega[one.now, j] - one.regressors(omega) @ state.laws[j])
            for j, one in enumerate(self.equations)
        ]

    def weigh_at(self, point: Array) -> None:
        """Divide each equation by the spread of its errors at this point, or of what is left."""
        state, z = self.state(point), self.share_instruments
        left = state.share_errors - z @ (z.T @ state.share_errors)
        self.scales = _spreads([*left.T, *self.innovations(state)])

    def updated_scales(self, state: State) -> Array:
        """The innovations' spreads at the point under test, as weak identification requires."""
        return np.r_[self.scales[: self.free], _spreads(self.innovations(state))]

    def contributions(self, state: State, scales: Array, clusters: int) -> Array:
        """(G, moments): each cluster's own part of the stacked moments."""
        z, errors = self.share_instruments, state.share_errors
        parts = [z * error[:, None] for error in errors.T]
        if self.market.shock_in_output:
            shock = -centered(errors.mean(axis=1))
            on_log_mean = np.exp(shock) / np.exp(shock).mean() - 1 - shock
            parts = [part - np.outer(on_log_mean, z.mean(axis=0)) for part in parts]
        sums = [group_sums(part, self.cluster, clusters) for part in parts]
        for one, innovation in zip(self.equations, self.innovations(state), strict=True):
            rows = one.instruments * innovation[:, None]
            sums.append(group_sums(rows, self.cluster[one.now], clusters))
        return stacked(sums, scales)


def _spreads(errors: list[Array]) -> Array:
    return np.maximum([np.sqrt(error @ error / len(error)) for error in errors], _LEAST_SCALE)


def stacked(moments: list[Array], scales: Array) -> Array:
    return np.hstack([part / scale for part, scale in zip(moments, scales, strict=True)])
