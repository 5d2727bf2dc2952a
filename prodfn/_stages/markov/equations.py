"""The second stage's estimating equations, differentiated exactly whether or not the model holds.

Least squares fits g to productivity but scores xi + shock. Up to a constant that criterion is
SSR(omega + shock) - SSR(shock), each regressed on the law of motion's terms, so it has two
regressions where GMM has one. The rows pass by in blocks, to keep memory small.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, add_group_sums, columns
from ..._core.linear import Blocks
from ..._core.polynomial import power_slopes
from .stage import MarkovStage


@dataclass(frozen=True)
class MarkovEquations:
    """The q equations at a point, and how they move with their inputs.

    The first `leading` belong to b, and the rest to the regressions on lagged productivity.
    """

    leading: int
    law: Array  # the law of motion's coefficients
    totals: Array  # (G, q) each cluster's own contribution
    jacobian: Array  # (q, p) in b and those regressions' coefficients
    reported: Array  # (k + motion coefficients, p) picks b and the law of motion
    wrt_level: Array  # (N, q)
    wrt_shock: Array | None  # (N, q)
    wrt_source: Array | None  # (N, q) in the lagged variable that motion terms were built from

    @classmethod
    def at(cls, stage: MarkovStage, b: Array) -> MarkovEquations:
        variables = stage.variables(b)
        k = len(b)
        width = len(stage.motion_names)
        laws = stage.regress(variables)
        leading = k if stage.instruments is None else stage.instruments.shape[1]
        q = leading + laws.size
        p = k + laws.size

        def by_row() -> Array:
            return np.zeros((len(stage.net), q), order="F")

        reported = np.eye(k + width, p)
        if stage.shock is not None:
            reported[k:, k + width :] = -np.eye(width)
        found = cls(
            leading,
            laws[:, 0],
            np.zeros((stage.cluster.max() + 1, q), order="F"),
            np.zeros((q, p)),
            reported,
            by_row(),
            None if stage.shock is None else by_row(),
            None if stage.selection is None else by_row(),
        )
        if stage.shock is None:
            found._add(stage, b, variables, np.ones(1), laws[:, 0], second=False)
        else:
            found._add(stage, b, variables, np.ones(2), laws.sum(axis=1), second=False)
            found._add(stage, b, variables, np.eye(2)[1], laws[:, 1], second=True)
        found.jacobian[:, :k] = -(found.wrt_level.T @ stage.net[:, 1:])
        found._center(stage, b)
        return found

    def _add(
        self,
        stage: MarkovStage,
        b: Array,
        variables: Blocks,
        target: Array,
        rho: Array,
        second: bool,
    ) -> None:
        """One regression's part. `target` weights productivity and the shock."""
        k = len(b)
        width = len(rho)
        degree = stage.degree
        sign = -1 if second else 1
        own = slice(self.leading + second * width, self.leading + (1 + second) * width)
        law = slice(k + second * width, k + (1 + second) * width)
        c = np.append(1, -b)

        def scores(rows: slice) -> Array:
            """Least squares' instruments: how the residual falls with b."""
            before = stage.before(rows)
            slope = power_slopes(before @ c, degree) @ rho[:degree]
            return sign * ((not second) * stage.now(rows) - slope[:, None] * before)[:, 1:]

        if stage.instruments is None:
            (falls := Blocks(scores, stage.pairs.absorber)).gram()
        for rows, block in variables:
            current = stage.pairs.current[rows]
            previous = stage.pairs.previous[rows]
            net = variables.net(rows, block)
            slopes = power_slopes(block[:, 0], degree)
            regressors = net[:, :width]
            residual = (net @ np.append(-rho, target))[:, None]
            # Each equation sums h * residual over rows.
            h = np.zeros((len(net), self.totals.shape[1]), order="F")
            h[:, own] = regressors
            z = stage.instruments
            h[:, : self.leading] = falls.net(rows, scores(rows)) if z is None else z[rows]
            weights = stage.pairs.absorber.weights[rows]
            h = weights.times(h)
            weighted = weights.times(residual)
            wrt_lag = -h * (slopes @ rho[:degree])[:, None]
            wrt_lag[:, own][:, :degree] += weighted * slopes
            self.jacobian[:, law] -= h.T @ regressors
            if z is None:
                curvature = slopes[:, :-1] @ (rho[1:degree] * np.arange(2, degree + 1))
                pull = sign * weighted * stage.before(rows)[:, 1:]
                wrt_lag[:, :k] -= curvature[:, None] * pull
                self.jacobian[:k, law][:, :degree] -= pull.T @ slopes
            add_group_sums(self.totals, h * residual, stage.cluster[current])
            _add_rows(self.wrt_level, previous, wrt_lag)
            if not second:
                _add_rows(self.wrt_level, current, h)
            if self.wrt_shock is not None:
                _add_rows(self.wrt_shock, current, h)
            source = stage.selection_slopes(rows)
            if self.wrt_source is not None and source is not None:
                moved = -h * (source @ rho[degree:])[:, None]
                moved[:, own][:, degree:] += weighted * source
                _add_rows(self.wrt_source, previous, moved)

    def _center(self, stage: MarkovStage, b: Array) -> None:
        """Productivity is measured from estimated means, which each row also moves."""
        absorber = stage.absorber
        c = np.append(1, -b)
        effects = absorber.solve(absorber.totals(absorber.weights.over(self.wrt_level)))
        for rows, omega in Blocks(lambda rows: columns(stage.net[rows] @ c), absorber):
            means = absorber.weights[rows].times(absorber.spread(effects, rows))
            self.wrt_level[rows] -= means
            add_group_sums(self.totals, -(means.T * omega.T).T, stage.cluster[rows])


def _add_rows(out: Array, rows: Array, values: Array) -> None:
    for column, part in zip(out.T, values.T, strict=True):  # each is contiguous, and so fast
        column[rows] += part
