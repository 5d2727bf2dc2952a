"""Each period's mean shares, inputs and output, and their errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, ProductivityInfluence, Solution
from ..._core.arrays import Array, columns, group_sums
from ..._core.derivatives import complex_step
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted, listing
from ..._stages.markov.inference import Autoregression
from .model import IndexModel, chained, of_cost, row_shares, split
from .options import CostShare

_MANY = 0.25  # of the rows; firms make losses, so some may spend more than they earn
_LEAST_SHARE = 0.002
_SWAY = 0.02  # the most that one row may move a mean share


class ShareSolution(Solution):
    def __init__(self, family: CostShare, sample: Sample) -> None:
        self._family = family
        self._sample = sample
        returns = family._imposed_returns
        if len(lacking := sample.names.inputs[len(sample.names.spending) :]) > 1:
            raise FormulaError(
                f"Shares need spending on all inputs but one, and {listing(lacking)} have none. "
                "Fit cost_share with their spending in the formula."
            )
        self._shares = row_shares(sample, returns)
        if not np.isfinite(self._shares**2).all():
            raise DataError("The shares overflow. Check that output and spending are in logs.")
        codes, self._period = np.unique(sample.time, return_inverse=True)
        self._rows = columns(self._shares, sample.inputs, sample.output)
        weights = sample.weights.times(np.ones(len(sample)))
        self._part = weights / np.bincount(self._period, weights)[self._period]
        means = group_sums(self._rows * self._part[:, None], self._period)
        times = np.array(sample.names.times)[codes]
        self._model = IndexModel(returns, times, means, chained(means))
        self._omega = self._model.productivity(sample, "net")
        self._autoregression = Autoregression(sample, self._omega)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._sample.weights.mean(self._shares), self._autoregression.by_name

    def _carry(self, wrt: Array, kind: str = "net") -> Array:
        """Productivity is linear in a row's own values, so their sums by period suffice."""
        period = self._period
        means = self._model.means
        gaps = (self._rows - means[period]) * self._part[:, None]
        effects = []
        for column in wrt.T:
            own_shares, own_x, _ = split(group_sums(self._rows * column[:, None], period))
            total = np.bincount(period, column)

            def summed(
                point: Array, s: Array = own_shares, v: Array = own_x, n: Array = total
            ) -> Array:
                shares, x, y = split(at := point.reshape(means.shape))
                common = chained(at) - y + (shares * x).sum(axis=1) / 2
                return np.array([n @ common + ((s * x).sum() - (v * shares).sum()) / 2])

            slopes = complex_step(summed, means.ravel()).reshape(means.shape)
            effects.append((gaps * slopes[period]).sum(axis=1))
        return group_sums(columns(*effects), self._sample.cluster)

    def productivity_influence(self) -> ProductivityInfluence:
        return self._carry

    def _doubts(self, mean: Array) -> Iterator[str]:
        sample = self._sample
        names = self._sample.names
        paid = self._shares[:, : len(names.spending)]
        whole = names.revenue or names.output
        units = f"{listing(names.spending)} must be logs of spending, in the same money"
        if not of_cost(sample):
            units += f" as {whole}"
            over = paid.sum(axis=1) > 1
            if mean[-1] < 0 and mean[:-1].sum() < 1:
                yield (
                    f"The shares add up to {mean[:-1].sum():.3f}, which is above returns_to_scale "
                    f"and leaves {names.inputs[-1]} nothing. Raise it, or add spending on that "
                    "input."
                )
                return
            if over.mean() > _MANY or mean[-1] < 0:
                yield (
                    f"Spending is above {whole} on {counted(int(over.sum()), 'row')} "
                    f"({over.mean():.0%}), so shares are above one and {names.inputs[-1]} is left "
                    f"{mean[-1]:.3f}. {units}. If they are, add spending on {names.inputs[-1]}, "
                    "which makes the shares those of cost."
                )
                return
            if (sway := sample.weights.shares(paid.sum(axis=1) * over).max()) > max(
                _SWAY, 5 / len(paid)
            ):
                yield (
                    f"One row with shares far above one moves the mean shares by {sway:.3f}. Check "
                    "it for errors. Its label is res.shares().max(axis=1).idxmax()."
                )
        if tiny := [
            name for name, x in zip(names.spending, mean, strict=False) if x < _LEAST_SHARE
        ]:
            yield f"The share of {listing(tiny)} is under {_LEAST_SHARE:.1%}. {units}."

    def estimate(self) -> Estimate:
        sample = self._sample
        weights = self._sample.weights
        mean = self.point()[0]
        influence = group_sums(weights.shares(self._shares - mean), sample.cluster)
        center = float(weights.mean(self._omega))
        none = np.zeros((len(sample), 0))
        motion = self._autoregression.motion(center, none, influence[:, :0], self._carry)
        basis = "cost" if of_cost(sample) else "revenue"
        rest = "" if of_cost(sample) else f"; {sample.names.inputs[-1]} takes the rest"
        doubts = tuple(self._doubts(mean))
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
