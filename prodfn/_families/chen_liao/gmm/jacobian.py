"""The exact derivatives of a group's equations, in its technologies or in the demand estimates.

A line's productivity depends on the parameters of its own firm's lines alone, so they are sparse.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints, Pattern, Sparse, dense, summing
from ...._core.minimize import System
from ..demand.fit import DemandFit
from ..production.moments import GroupMoments, MomentState, MomentWeights
from .responses import Responses


class JacobianPattern:
    """Where the responses to q changes on each line go, among W parameters and then the controls.

    The means that productivity is measured from get further columns, to keep the rest sparse.
    """

    def __init__(self, moments: GroupMoments, parameter: Ints, count: int, controls: Array) -> None:
        """`parameter` (q, N) is the one behind each change."""
        firms = moments.group.firms
        n, extra = controls.shape
        first, second = firms.pairs
        lines = np.arange(n)
        q = len(parameter)
        self.width = count + extra
        total = self.width + len(moments.cell_sizes)
        rows = np.r_[np.tile(first, q), np.tile(lines, extra + 1)]
        cols = parameter[:, second].ravel(), np.repeat(count + np.arange(extra), n)
        self.productivity = Pattern(rows, np.r_[(*cols, self.width + moments.cell)], (n, total))
        self.constants = np.r_[-controls.T.ravel(), np.ones(n)]
        self.spending = Pattern(
            np.tile(firms.owner, q), parameter.ravel(), (len(firms.sizes), total)
        )


class StateDerivatives:
    """What each parameter does to a `State`. It follows `Moments.state` step by step."""

    def __init__(
        self,
        slopes: MomentJacobian,
        state: MomentState,
        places: JacobianPattern,
        responses: Responses,
        chain: Array | None,
    ) -> None:
        """`chain` (W, P) leads from the parameters of `places` to those wanted."""
        moments = self._moments = slopes.moments
        self._slopes = slopes
        self._state = state
        self._width = places.width
        self._chain = chain
        errors = [places.spending((-responses.spending[:, x]).ravel()) for x in range(moments.free)]
        omega = places.productivity(np.concatenate([-responses.outputs.ravel(), places.constants]))
        shares = np.array([moments.on_share_instruments(one) for one in errors])
        self._shift = np.zeros(self._width)
        if moments.market.shock is None:
            shock = -sum(errors[1:], errors[0]) / len(errors)
            level = np.exp(state.shock)
            shares -= np.outer(moments.share_means, (level / level.sum() - 1 / len(level)) @ shock)
            if moments.market.shock_in_output:  # its mean stays apart, as no law can see it
                omega = omega - shock[moments.group.firms.owner]
                self._shift = (np.full(len(level), 1 / len(level)) @ shock)[: self._width]
        self._omega = omega
        self._means = dense(slopes.means @ omega)[:, : self._width]
        self.share_moments = self._chained(shares[..., : self._width])

        weights = []
        turns = []
        for one, law in zip(moments.equations, state.laws, strict=True):
            rate = one.lags.slopes(state.productivity)
            weights.append(-law.coefficients[one.lags.column] * rate)
            turns.append((one.instruments @ law.moments)[one.lags.pair] * rate)
        self._innovations = slopes.innovations(np.concatenate([slopes.ones, *weights])) @ omega
        # The law is least squares on the moments, and so turns with its regressors too.
        turn = self._centered(slopes.regressors(np.concatenate(turns)) @ omega)
        self.laws = []
        self.law_moments = []
        for j, (one, law) in enumerate(zip(moments.equations, state.laws, strict=True)):
            target = self._at_given_law(j, one.instruments)
            own = turn[slopes.coefficient_starts[j] : slopes.coefficient_starts[j + 1]]
            self.laws.append(law.inverse @ (law.zx.T @ target + own))
            self.law_moments.append(target - law.zx @ self.laws[j])

    def _chained(self, x: Array) -> Array:
        return x if self._chain is None else x @ self._chain

    def _centered(self, x: Array | Sparse) -> Array:
        x = dense(x)
        return self._chained(x[:, : self._width] - x[:, self._width :] @ self._means)

    def _at_given_law(self, j: int, weights: Array) -> Array:
        starts = self._slopes.pair_starts
        return self._centered(weights.T @ self._innovations[starts[j] : starts[j + 1]])

    def innovations(self, j: int, weights: Array) -> Array:
        """(q, P) for q weighted sums of one law's errors, by weights net of its effects."""
        return (
            self._at_given_law(j, weights)
            - weights.T @ self._state.laws[j].regressors @ self.laws[j]
        )

    def levels(self, weights: Array) -> Array:
        """(q, P) for q weighted sums (N, q) of productivity, before any mean is taken out."""
        own = dense(weights.T @ self._omega)[:, : self._width]
        return self._chained(own + np.outer(weights.sum(axis=0), self._shift))


class MomentJacobian:
    def __init__(self, moments: GroupMoments) -> None:
        self.moments = moments
        equations = moments.equations
        n = len(moments.cell)
        self.means = summing(
            1 / moments.cell_sizes[moments.cell], moments.cell, len(moments.cell_sizes)
        )
        self.pair_starts = np.cumsum([0, *(len(one.now) for one in equations)])
        widths = (one.lags.shape[1] + one.terms.shape[1] for one in equations)
        self.coefficient_starts = np.cumsum([0, *widths])
        lags = [one.lags for one in equations]
        source = np.concatenate([one.source for one in lags])
        self.ones = np.ones(self.pair_starts[-1])
        pairs = [one.pair + start for one, start in zip(lags, self.pair_starts, strict=False)]
        rows = np.concatenate([np.arange(len(self.ones)), *pairs])
        lines = np.concatenate([*(one.now for one in equations), source])
        self.innovations = Pattern(rows, lines, (len(self.ones), n))
        places = [one.column + at for one, at in zip(lags, self.coefficient_starts, strict=False)]
        self.regressors = Pattern(np.concatenate(places), source, (self.coefficient_starts[-1], n))

    @cached_property
    def _technology(self) -> JacobianPattern:
        layout = self.moments.layout
        group = self.moments.group
        q = layout.inputs + layout.curved
        parameter = group.firms.kind * q + np.arange(q)[:, None]
        return JacobianPattern(self.moments, parameter, layout.kinds * q, group.sample.controls)

    def in_point(self, state: MomentState, point: Array) -> StateDerivatives:
        layout = self.moments.layout
        responses = state.firms.to_technology(layout.curved)
        return StateDerivatives(self, state, self._technology, responses, layout.chain(point))

    def in_demand(
        self, state: MomentState, demand: DemandFit
    ) -> tuple[StateDerivatives, Ints] | None:
        """In those of its parameters that move this group, which come second."""
        rows = self.moments.group.rows
        second = self.moments.group.firms.pairs[1]
        on_markup = 1 / self.moments.market.inverse_markup
        zero = np.zeros(len(rows))
        # Each parameter's effect on a line's log inverse markup and log revenue, and its number.
        moves = []
        if demand.count:
            on_revenue = zero if demand.by_product else demand.output[rows]
            moves.append(((on_markup, on_revenue), demand.kind[rows]))
        if not demand.by_product:
            moves.append(((zero, zero + 1), demand.count + demand.cell[rows]))
        if not moves:
            return None
        rates, numbers = (np.array(part) for part in zip(*moves, strict=True))
        used, parameter = np.unique(numbers.ravel(), return_inverse=True)
        found = state.firms.to_demand()
        responses = Responses(
            np.einsum("qcn,cn->qn", rates[..., second], found.outputs),
            np.einsum("qcn,cxn->qxn", rates, found.spending),
        )
        none = np.zeros((len(rows), 0))
        places = JacobianPattern(self.moments, parameter.reshape(numbers.shape), len(used), none)
        return StateDerivatives(self, state, places, responses, None), used

    def weighted(
        self, state: MomentState, changes: StateDerivatives, weights: MomentWeights, updated: bool
    ) -> Array:
        """The Jacobian of the stacked moments, whose weights move too if they are `updated`."""
        parts = list(changes.law_moments)
        for j, law in enumerate(state.laws if updated else ()):
            squares = law.innovation @ law.innovation
            if squares * weights.laws[j] ** 2 >= 0.999 * len(law.innovation):  # not at its floor
                rise = changes.innovations(j, law.innovation[:, None] / squares)
                parts[j] = parts[j] - law.moments[:, None] * rise
        return weights(changes.share_moments, parts)

    def system(self, updated: bool = False) -> System:
        """The moments as a search takes them, with fixed weights or with those of each point."""

        def at(point: Array) -> tuple[Array, Callable[[], Array]]:
            state = self.moments.state(point)
            weights = self.moments.updated(state) if updated else self.moments.weights
            stack = weights(state.share_moments, [law.moments for law in state.laws])
            return stack, lambda: self.weighted(
                state, self.in_point(state, point), weights, updated
            )

        return at
