"""The exact derivatives of a group's moments, in its technologies or in the demand estimates.

A line's productivity depends on the parameters of its own firm's lines alone, so they are sparse.
They are taken in W natural parameters, such as log elasticities, and then chained to the P wanted.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...._core.arrays import Array, Ints, Mask, Pattern, Sparse, dense, summing
from ...._core.minimize import System
from ..demand.fit import DemandFit
from ..production.moments import GroupMoments, MomentState, MomentWeights
from .responses import FirmChoices, Responses


class MomentJacobian:
    """The derivatives at any state of one group. It holds the sparsity patterns, which stay."""

    def __init__(self, moments: GroupMoments) -> None:
        self.moments = moments
        equations = moments.equations
        lines = len(moments.cell)
        cells = len(moments.cell_sizes)
        self.cell_means = summing(1 / moments.cell_sizes[moments.cell], moments.cell, cells)

        # The laws' rows are stacked, and so are their coefficients.
        widths = [equation.lags.shape[1] + equation.terms.shape[1] for equation in equations]
        self.row_starts = np.cumsum([0, *(len(equation.now) for equation in equations)])
        self.coefficient_starts = np.cumsum([0, *widths])
        rows = self.row_starts[-1]
        now = np.concatenate([equation.now for equation in equations])
        lags = [equation.lags for equation in equations]
        lag_line = np.concatenate([own.source for own in lags])
        lag_row = np.concatenate([own.row + self.row_starts[j] for j, own in enumerate(lags)])
        lag_coefficient = np.concatenate(
            [own.column + self.coefficient_starts[j] for j, own in enumerate(lags)]
        )
        # How each line's omega enters epsilon, now and as a lag, and the regressors X.
        self.innovation_pattern = Pattern(
            np.r_[np.arange(rows), lag_row], np.r_[now, lag_line], (rows, lines)
        )
        self.regressor_pattern = Pattern(
            lag_coefficient, lag_line, (self.coefficient_starts[-1], lines)
        )

    def system(self, updated: bool = False, moving: Mask | None = None) -> System:
        """The weighted moments and their Jacobian, with fixed weights or those of each point.

        The Jacobian has a column for each of the `moving` coordinates, by default for all.
        """

        def at(point: Array) -> tuple[Array, Callable[[], Array]]:
            state = self.moments.state(point)
            weights = self.moments.updated(state) if updated else self.moments.weights

            def jacobian() -> Array:
                return self.weighted(state, self.in_point(state, point, moving), weights, updated)

            return weights(state.share_moments, state.law_moments), jacobian

        return at

    def share_system(self, moving: Mask) -> System:
        """The same for the share equations alone."""
        weights = MomentWeights(self.moments.weights.shares, np.zeros(0))

        def at(point: Array) -> tuple[Array, Callable[[], Array]]:
            state = self.moments.state(point)

            def jacobian() -> Array:
                return weights(self.in_point(state, point, moving).share_moments, [])

            return weights(state.share_moments, []), jacobian

        return at

    def weighted(
        self,
        state: MomentState,
        derivatives: StateDerivatives,
        weights: MomentWeights,
        updated: bool,
    ) -> Array:
        """The Jacobian of the weighted moments, whose weights move too if they are `updated`.

        For a law's moments g and spread sd, d(g / sd) = (dg - g d log sd) / sd, where
        d log sd = epsilon' d epsilon / epsilon'epsilon.
        """
        laws = list(derivatives.law_moments)
        for j, law in enumerate(state.laws if updated else ()):
            epsilon = law.innovation
            sum_of_squares = epsilon @ epsilon
            above_floor = sum_of_squares * weights.laws[j] ** 2 >= 0.999 * len(epsilon)
            if above_floor:
                d_log_sd = derivatives.innovations(j, epsilon[:, None] / sum_of_squares)
                laws[j] = laws[j] - law.moments[:, None] * d_log_sd
        return weights(derivatives.share_moments, laws)

    def in_point(
        self, state: MomentState, point: Array, moving: Mask | None = None
    ) -> StateDerivatives:
        """The derivatives in the searched parameters, or in those of them that are `moving`."""
        layout = self.moments.layout
        responses = self._choices(state).to_technology(layout.curved)
        chain = layout.log_jacobian(point)
        if moving is not None:
            chain = chain[:, moving]
        return StateDerivatives(self, state, self._technology_pattern, responses, chain)

    def in_demand(
        self, state: MomentState, demand: DemandFit
    ) -> tuple[StateDerivatives, Ints] | None:
        """The derivatives in the demand parameters that move this group, and their numbers."""
        group = self.moments.group
        rows = group.rows
        zero = np.zeros(len(rows))
        effects = []  # of a line's parameter on its log a_j and on its log revenue
        numbers = []  # which parameter that is
        if demand.count:  # a_j, which moves revenue too if that is fitted
            on_revenue = zero if demand.by_product else demand.output[rows]
            effects.append((1 / self.moments.market.inverse_markup, on_revenue))
            numbers.append(demand.kind[rows])
        if not demand.by_product:  # delta_jt
            effects.append((zero, np.ones(len(rows))))
            numbers.append(demand.count + demand.cell[rows])
        if not effects:
            return None
        chain = np.array(effects)
        to_logs = self._choices(state).to_demand()
        changed_line = group.firms.pairs[1]
        responses = Responses(
            np.einsum("qcn,cn->qn", chain[..., changed_line], to_logs.outputs),
            np.einsum("qcn,cxn->qxn", chain, to_logs.spending),
        )
        used, parameter = np.unique(np.concatenate(numbers), return_inverse=True)
        no_controls = np.zeros((len(rows), 0))
        pattern = JacobianPattern(
            self.moments, parameter.reshape(len(numbers), -1), len(used), no_controls
        )
        return StateDerivatives(self, state, pattern, responses, None), used

    def _choices(self, state: MomentState) -> FirmChoices:
        return FirmChoices(self.moments.group.firms, state, self.moments.optimal)

    @cached_property
    def _technology_pattern(self) -> JacobianPattern:
        layout = self.moments.layout
        group = self.moments.group
        parameter = group.firms.kind * layout.per_kind + np.arange(layout.per_kind)[:, None]
        count = layout.kinds * layout.per_kind
        return JacobianPattern(self.moments, parameter, count, group.sample.controls)


class JacobianPattern:
    """Where the responses to n changes on each line go, among `count` parameters and the controls.

    Those make the first W columns. A further column marks the lines of each cell, so that the
    cells' means can be taken out later and the rest stays sparse.
    """

    def __init__(self, moments: GroupMoments, parameter: Ints, count: int, controls: Array) -> None:
        """`parameter` (n, N) is the one behind each change."""
        firms = moments.group.firms
        lines, extra = controls.shape
        changes = len(parameter)
        first, second = firms.pairs
        self.width = count + extra
        columns = self.width + len(moments.cell_sizes)
        control_columns = np.repeat(count + np.arange(extra), lines)
        self._omega = Pattern(
            np.r_[np.tile(first, changes), np.tile(np.arange(lines), extra + 1)],
            np.r_[parameter[:, second].ravel(), control_columns, self.width + moments.cell],
            (lines, columns),
        )
        self._controls_and_cells = np.r_[-controls.T.ravel(), np.ones(lines)]
        self._shares = Pattern(
            np.tile(firms.owner, changes), parameter.ravel(), (len(firms.sizes), columns)
        )

    def d_omega(self, responses: Responses) -> Array | Sparse:
        """(N, W + cells): the derivatives of q_j - f_j(X_j) less the controls' part."""
        return self._omega(np.concatenate([-responses.outputs.ravel(), self._controls_and_cells]))

    def d_share_residuals(self, responses: Responses, x: int) -> Array | Sparse:
        """(F, W + cells): the derivatives of input x's share residuals."""
        return self._shares((-responses.spending[:, x]).ravel())


class StateDerivatives:
    """What each of P parameters does to a `MomentState`. It follows `GroupMoments.state`."""

    share_moments: Array  # (free inputs, L, P)

    def __init__(
        self,
        jacobian: MomentJacobian,
        state: MomentState,
        pattern: JacobianPattern,
        responses: Responses,
        chain: Array | None,
    ) -> None:
        """`chain` (W, P) leads from the parameters of `pattern` to those wanted, if they differ."""
        moments = jacobian.moments
        self._jacobian = jacobian
        self._state = state
        self._width = pattern.width

        # Shares (11), (12).
        instruments = moments.share_instruments
        d_residuals = [pattern.d_share_residuals(responses, x) for x in range(moments.free)]
        d_share_moments = np.array([instruments.moments(one) for one in d_residuals])
        d_omega = pattern.d_omega(responses)
        self._chain: Array | Sparse
        if sparse.issparse(d_omega):  # among many products, each has parameters of its own
            self._chain = sparse.csr_array(sparse.identity(self._width) if chain is None else chain)
        else:
            self._chain = np.eye(self._width) if chain is None else chain
        self._d_mean_shock = np.zeros(self._width)
        if moments.market.shock is None:
            # u is the residuals' negative mean, centered: d log U = sum (e^u / sum e^u - 1 / F) du.
            d_u = -sum(d_residuals[1:], d_residuals[0]) / len(d_residuals)
            exp_u = np.exp(state.shock)
            firm_years = len(exp_u)
            d_log_mean = (exp_u / exp_u.sum() - 1 / firm_years) @ d_u
            d_share_moments -= np.outer(instruments.of_constant, d_log_mean)
            if moments.market.shock_in_output:  # its mean stays apart, as no law can see it
                d_omega = d_omega - d_u[moments.group.firms.owner]
                self._d_mean_shock = (np.full(firm_years, 1 / firm_years) @ d_u)[: self._width]
        self.share_moments = self._chained(d_share_moments[..., : self._width])

        # Productivity (14), whose laws are worked out when they are asked for.
        self._d_omega = d_omega

    @property
    def laws(self) -> list[Array]:
        """(m, P) for each law's rho."""
        return self._of_laws[0]

    @property
    def law_moments(self) -> list[Array]:
        """(L, P) for each law."""
        return self._of_laws[1]

    @cached_property
    def _d_epsilon(self) -> list[Array | Sparse]:
        """(n, W + cells) for each law, at a given rho."""
        stacked = self._d_epsilon_d_omega() @ self._d_omega
        return [stacked[start:end] for start, end in pairwise(self._jacobian.row_starts)]

    @cached_property
    def _centering(self) -> Array | Sparse:
        """(W + cells, P): the chain, and below it minus the derivatives of the cells' means."""
        d_means = (self._jacobian.cell_means @ self._d_omega)[:, : self._width] @ self._chain
        if sparse.issparse(self._chain):
            return sparse.vstack([self._chain, -d_means], format="csr")
        return np.vstack([self._chain, -d_means])

    def _d_epsilon_d_omega(self) -> Array | Sparse:
        """(rows of all laws, N): one for the line itself, and -rho dX / d omega for its lags."""
        jacobian = self._jacobian
        state = self._state
        values = [np.ones(jacobian.row_starts[-1])]
        for equation, law in zip(jacobian.moments.equations, state.laws, strict=True):
            lags = equation.lags
            values.append(-law.coefficients[lags.column] * lags.derivatives(state.productivity))
        return jacobian.innovation_pattern(np.concatenate(values))

    @cached_property
    def _of_laws(self) -> tuple[list[Array], list[Array]]:
        """Each law's d rho and dg, for its moments g = Z'epsilon and d epsilon at a given rho.

        d rho = (X'Z Z'X)^-1 (X'Z Z' d epsilon + dX' Z g)
        dg = Z' d epsilon - Z'X d rho
        """
        jacobian = self._jacobian
        state = self._state
        pairs = list(zip(jacobian.moments.equations, state.laws, strict=True))
        values = []
        for equation, law in pairs:
            zg = equation.instruments @ law.moments
            values.append(zg[equation.lags.row] * equation.lags.derivatives(state.productivity))
        dx_zg = self._centered(jacobian.regressor_pattern(np.concatenate(values)) @ self._d_omega)
        starts = jacobian.coefficient_starts
        d_rho = []
        d_g = []
        for j, (equation, law) in enumerate(pairs):
            z_d_epsilon = self._at_given_rho(j, equation.instruments)
            own = dx_zg[starts[j] : starts[j + 1]]
            d_rho.append(law.inverse @ (law.zx.T @ z_d_epsilon + own))
            d_g.append(z_d_epsilon - law.zx @ d_rho[j])
        return d_rho, d_g

    def innovations(self, j: int, weights: Array) -> Array:
        """(n, P): the derivatives of n sums of law j's epsilon, by weights net of its effects."""
        through_rho = weights.T @ self._state.laws[j].regressors @ self.laws[j]
        return self._at_given_rho(j, weights) - through_rho

    def levels(self, weights: Array) -> Array:
        """(n, P): the derivatives of n weighted sums (N, n) of omega, with no mean taken out."""
        own = dense(weights.T @ self._d_omega)[:, : self._width]
        return self._chained(own + np.outer(weights.sum(axis=0), self._d_mean_shock))

    def _at_given_rho(self, j: int, weights: Array) -> Array:
        return self._centered(weights.T @ self._d_epsilon[j])

    def _centered(self, derivatives: Array | Sparse) -> Array:
        """(n, P) from (n, W + cells), with omega measured from its cell's mean."""
        return dense(derivatives @ self._centering)

    def _chained(self, derivatives: Array) -> Array:
        by_row = derivatives.reshape(-1, self._width) @ self._chain
        return np.reshape(by_row, (*derivatives.shape[:-1], self._chain.shape[1]))
