"""Each period's mean shares, inputs and output, and their errors."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, ProductivityInfluence, Solution
from ..._core.arrays import Array, columns, group_sums
from ..._core.derivatives import complex_step
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._stages.markov.inference import Autoregression
from .doubts import share_doubts
from .model import IndexModel, chained_levels, of_cost, row_shares, split
from .options import CostShare


class ShareSolution(Solution):
    """The elasticities are the mean shares, and productivity is the index of `model`."""

    def __init__(self, family: CostShare, sample: Sample) -> None:
        _require_spending(sample)
        self._family = family
        self._sample = sample
        returns = family._imposed_returns
        self._shares = row_shares(sample, returns)  # (N, inputs)
        if not np.isfinite(self._shares**2).all():
            raise DataError(
                "The shares overflow. Check that output and spending are in logs.",
                reason="The shares overflow",
            )

        codes, self._period = np.unique(sample.time, return_inverse=True)
        self._variables = columns(self._shares, sample.inputs, sample.output)  # (N, 2 inputs + 1)
        weights = sample.weights.times(np.ones(len(sample)))
        self._weight_in_period = weights / np.bincount(self._period, weights)[self._period]
        means = group_sums(self._variables * self._weight_in_period[:, None], self._period)
        times = np.array(sample.names.times)[codes]
        self._model = IndexModel(returns, times, means, chained_levels(means))

        self._omega = self._model.productivity(sample, "net")
        self._autoregression = Autoregression(sample, self._omega)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._sample.weights.mean(self._shares), self._autoregression.by_name

    def estimate(self) -> Estimate:
        sample = self._sample
        mean = sample.weights.mean(self._shares)
        influence = group_sums(sample.weights.shares(self._shares - mean), sample.cluster)
        center = float(sample.weights.mean(self._omega))
        # Productivity depends on the periods' means, and on no parameter.
        no_jacobian = np.zeros((len(sample), 0))
        motion = self._autoregression.motion(
            center, no_jacobian, influence[:, :0], self._propagate_influence
        )
        basis = "cost" if of_cost(sample) else "revenue"
        rest = "" if of_cost(sample) else f"; {sample.names.inputs[-1]} takes the rest"
        doubts = share_doubts(sample, self._shares, mean)
        return Estimate(
            ParameterBlock(sample.names.inputs, mean, influence),
            replace(self._model, law=motion.law if motion else None),
            motion,
            partial(ShareSolution, self._family),
            diagnostics={"shares_of": basis},
            doubts=doubts,
            explained=bool(doubts),
            facts=(("Shares", f"of {basis}{rest}; each period's are in .by_period"),),
        )

    def productivity_influence(self) -> ProductivityInfluence:
        return self._propagate_influence

    def _propagate_influence(self, weights: Array, kind: str = "net") -> Array:
        """(G, q): each cluster's effect on weights' omega, through the periods' means."""
        period = self._period
        means = self._model.means
        row_on_means = (self._variables - means[period]) * self._weight_in_period[:, None]
        effects = []
        for w in weights.T:
            sums = group_sums(self._variables * w[:, None], period)
            weighted_sum = partial(_weighted_productivity, np.bincount(period, w), sums)
            d_sum_d_means = complex_step(weighted_sum, means.ravel()).reshape(means.shape)
            effects.append((row_on_means * d_sum_d_means[period]).sum(axis=1))
        return group_sums(columns(*effects), self._sample.cluster)


def _weighted_productivity(total: Array, sums: Array, flat_means: Array) -> Array:
    """The part of sum w_i omega_i that depends on the periods' means S, X and Y.

        omega_i = (level - Y + S'X / 2) + (s_i'X - x_i'S) / 2 + terms in the row alone

    That is linear in the row's own values, so it needs only each period's `total` of w, and its
    `sums` of w times (s, x, y).
    """
    means = flat_means.reshape(sums.shape)
    mean = split(means)
    own = split(sums)
    common = chained_levels(means) - mean.y + (mean.shares * mean.x).sum(axis=1) / 2
    cross = ((own.shares * mean.x).sum() - (own.x * mean.shares).sum()) / 2
    return np.array([total @ common + cross])


def _require_spending(sample: Sample) -> None:
    lacking = sample.names.inputs[len(sample.names.spending) :]
    if len(lacking) > 1:
        raise FormulaError(
            f"Shares need spending on all inputs but one, and {listing(lacking)} have none. "
            "Fit cost_share with their spending in the formula."
        )
