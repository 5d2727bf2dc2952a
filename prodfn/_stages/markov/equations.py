"""The second stage's estimating equations, differentiated exactly whether or not the model holds.

With R for the law of motion's regressors, w for the weights and e = omega - R'rho, GMM solves

    sum w z e = 0    for b, with instruments z
    sum w R e = 0    for rho

Least squares fits g to productivity but scores xi + shock. Up to a constant that criterion is
SSR(omega + shock) - SSR(shock), each regressed on R. So it has two such regressions, and in each
the place of z is taken by -de/db, with the sign of its SSR.

The rows pass by in blocks, to keep memory small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, add_group_sums, columns
from ..._core.linear import Blocks, Columns
from ..._core.polynomial import power_slopes
from .coordinates import omega_weights
from .stage import MarkovStage


@dataclass(frozen=True)
class _LawRegression:
    """One regression on the law of motion's regressors."""

    outcome: Array  # the weights of productivity, and of any shock, in its outcome
    rho: Array
    sign: int  # of its sum of squares in the criterion
    offset: int  # how many coefficients the regression before it has

    @property
    def has_productivity(self) -> bool:
        return bool(self.outcome[0])

    def place(self, leading: int) -> slice:
        """Of its equations or its coefficients, where those of b take the `leading` places."""
        start = leading + self.offset
        return slice(start, start + len(self.rho))


@dataclass(frozen=True)
class MarkovEquations:
    """The q equations at a point, and how they move with their inputs.

    The first `leading` belong to b, and the rest to the regressions on lagged productivity.
    """

    leading: int
    totals: Array  # (G, q) each cluster's own contribution
    jacobian: Array  # (q, p) in b and those regressions' coefficients
    reported: Array  # (k + regressors, p) picks b and the law of motion
    wrt_level: Array  # (N, q)
    wrt_shock: Array | None  # (N, q)
    wrt_source: Array | None  # (N, q) in the lagged variable that motion terms were built from

    @classmethod
    def at(cls, stage: MarkovStage, b: Array) -> MarkovEquations:
        variables, laws = stage.regression(b)
        equations = cls._zeros(stage, len(b), laws)
        for regression in _regressions(laws):
            instruments = _instruments(stage, b, regression)
            for rows, block in variables:
                net = variables.net(rows, block)
                equations._add(stage, regression, rows, block[:, 0], net, instruments(rows))
        # b enters only through omega = level - terms'b.
        equations.jacobian[:, : len(b)] = -(equations.wrt_level.T @ stage.net[:, 1:])
        equations._allow_for_means(stage, b)
        return equations

    @classmethod
    def _zeros(cls, stage: MarkovStage, k: int, laws: Array) -> MarkovEquations:
        """With every sum still to be added. `laws` has a column for productivity and any shock."""
        leading = k if stage.instruments is None else stage.instruments.shape[1]
        q = leading + laws.size
        p = k + laws.size
        width = len(laws)

        def by_row() -> Array:
            return np.zeros((len(stage.net), q), order="F")

        reported = np.eye(k + width, p)
        if stage.shock is not None:  # the law of omega is that of omega + shock less the shock's
            reported[k:, k + width :] = -np.eye(width)
        return cls(
            leading=leading,
            totals=np.zeros((stage.cluster.max() + 1, q), order="F"),
            jacobian=np.zeros((q, p)),
            reported=reported,
            wrt_level=by_row(),
            wrt_shock=None if stage.shock is None else by_row(),
            wrt_source=None if stage.selection is None else by_row(),
        )

    def _add(
        self,
        stage: MarkovStage,
        regression: _LawRegression,
        rows: slice,
        lagged_omega: Array,
        net: Array,
        z: Array,
    ) -> None:
        """Add one regression's part on a block of rows. `net` holds R, then omega and any shock."""
        k = stage.net.shape[1] - 1
        degree = stage.degree
        rho = regression.rho
        normal = regression.place(self.leading)  # its normal equations
        in_rho = self.jacobian[:, regression.place(k)]
        current = stage.pairs.current[rows]
        weights = stage.pairs.absorber.weights[rows]

        # Each equation is the sum of h e, where h = w (z, R).
        regressors = net[:, : len(rho)]
        e = (net @ np.append(-rho, regression.outcome))[:, None]
        w_e = weights.times(e)
        h = np.zeros((len(net), self.totals.shape[1]), order="F")
        h[:, : self.leading] = z
        h[:, normal] = regressors
        h = weights.times(h)
        add_group_sums(self.totals, h * e, stage.cluster[current])

        # d(h e) / d rho = -h R'
        in_rho -= h.T @ regressors

        # d(h e) / d outcome = h
        if regression.has_productivity:
            _add_rows(self.wrt_level, current, h)
        if self.wrt_shock is not None:
            _add_rows(self.wrt_shock, current, h)

        # d(h e) / d lagged omega = -h g' + e dh, where h holds the powers of lagged omega.
        d_powers = power_slopes(lagged_omega, degree)
        g_prime = d_powers @ rho[:degree]
        wrt_lag = -h * g_prime[:, None]
        wrt_lag[:, normal][:, :degree] += w_e * d_powers
        if stage.instruments is None:
            # z = sign (x - g' lagged x) moves too: by g'' with lagged omega, and with rho.
            g_second = d_powers[:, :-1] @ (rho[1:degree] * np.arange(2, degree + 1))
            w_e_lagged_x = regression.sign * w_e * stage.before(rows)[:, 1:]
            wrt_lag[:, :k] -= g_second[:, None] * w_e_lagged_x
            in_rho[:k, :degree] -= w_e_lagged_x.T @ d_powers
        previous = stage.pairs.previous[rows]
        _add_rows(self.wrt_level, previous, wrt_lag)

        # The same for the lagged probability of exit, whose powers are among the motion terms.
        d_motion = stage.selection_derivatives(rows)
        if self.wrt_source is not None and d_motion is not None:
            wrt_probability = -h * (d_motion @ rho[degree:])[:, None]
            wrt_probability[:, normal][:, degree:] += w_e * d_motion
            _add_rows(self.wrt_source, previous, wrt_probability)

    def _allow_for_means(self, stage: MarkovStage, b: Array) -> None:
        """Productivity is measured from estimated means, which each row also moves."""
        absorber = stage.absorber
        c = omega_weights(b)
        effects = absorber.solve(absorber.totals(absorber.weights.over(self.wrt_level)))
        for rows, omega in Blocks(lambda rows: columns(stage.net[rows] @ c), absorber):
            through_means = absorber.weights[rows].times(absorber.spread(effects, rows))
            self.wrt_level[rows] -= through_means
            add_group_sums(self.totals, -(through_means.T * omega.T).T, stage.cluster[rows])


def _regressions(laws: Array) -> list[_LawRegression]:
    """That of productivity for GMM. For least squares, those of omega + shock and of the shock."""
    if laws.shape[1] == 1:
        return [_LawRegression(np.array([1.0]), laws[:, 0], sign=1, offset=0)]
    return [
        _LawRegression(np.array([1.0, 1.0]), laws.sum(axis=1), sign=1, offset=0),
        _LawRegression(np.array([0.0, 1.0]), laws[:, 1], sign=-1, offset=len(laws)),
    ]


def _instruments(stage: MarkovStage, b: Array, regression: _LawRegression) -> Columns:
    """z, by block of rows. For least squares it is -sign de/db, net of the effects."""
    if stage.instruments is not None:
        return stage.instruments.__getitem__
    c = omega_weights(b)

    def raw(rows: slice) -> Array:
        # -de/db = x - g'(lagged omega) lagged x, without the x if omega is not in the outcome.
        before = stage.before(rows)
        g_prime = power_slopes(before @ c, stage.degree) @ regression.rho[: stage.degree]
        z = -g_prime[:, None] * before
        if regression.has_productivity:
            z += stage.now(rows)
        return regression.sign * z[:, 1:]

    blocks = Blocks(raw, stage.pairs.absorber)
    blocks.gram()  # which finds the effects
    return lambda rows: blocks.net(rows, raw(rows))


def _add_rows(out: Array, rows: Ints, values: Array) -> None:
    for column, part in zip(out.T, values.T, strict=True):  # each is contiguous, and so fast
        column[rows] += part
