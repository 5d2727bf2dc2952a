"""The first stage of gnr: nonlinear least squares of log revenue shares on log elasticities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._contract.family import Family
from ..._core.arrays import Array, Ints
from ..._core.linear import whitening
from ..._core.minimize import levenberg_marquardt
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from ..._records import record

DAMPING = 1e-10  # of the first step
MARGIN = 1e-6  # the share of Gauss's curvature that Newton's must exceed in every direction
_LEAST_SHARE = 0.005  # of revenue: median spending below it is probably in other units
# One row dominates the mean of exp(shock) if it makes up more than both of these.
_MOST_PART = 0.05
_MOST_ROWS_WORTH = 20


def log_shares(sample: Sample) -> Array:
    """(N, flexible inputs)."""
    return sample.spending - (sample.output if sample.revenue is None else sample.revenue)[:, None]


@record("share regression")
@dataclass(frozen=True)
class ExpectedOutput:
    """Output net of the shock that the shares reveal, for any sample."""

    fitted: Technology  # its elasticities are the fitted shares

    def __call__(self, sample: Sample) -> Array:
        shares = self.fitted.elasticities(sample.inputs)[:, : sample.free.shape[1]]
        return sample.output - (np.log(shares) - log_shares(sample)).mean(axis=1)


class ShareRegression:
    """log share_j = log(slopes_j(x)'raw) - shock, stacked over the flexible inputs j.

    `coefficients` are `raw` divided by `scale`, the mean of exp(shock).
    """

    def __init__(self, sample: Sample, terms: Terms, start: Array | None) -> None:
        self.terms = terms
        self.degree = int(terms.powers.sum(axis=1).max()) - 1  # of the elasticities
        self._names = sample.names
        x = sample.inputs
        self._inputs = sample.free.shape[1]
        self._weights = sample.weights
        self._stacked = sample.weights[np.tile(np.arange(len(sample)), self._inputs)]
        self.shares = log_shares(sample).T.ravel()
        self.slopes = np.hstack([terms.slopes(x, j).T for j in range(self._inputs)]).T
        if start is None:
            start = np.zeros(len(terms.powers))
            start[: self._inputs] = np.exp(self._by_input(self.shares).mean(axis=1))
        found = levenberg_marquardt(self._squares, start, damping=DAMPING, steps=200)
        self.raw = found.point
        self.converged = found.converged
        self.shock = -self._by_input(self._residuals(self.raw)).mean(axis=0)
        self.scale = float(self._weights.mean(np.exp(self.shock)))
        self.coefficients = self.raw / self.scale

    def _by_input(self, stacked: Array) -> Array:
        return stacked.reshape(self._inputs, len(stacked) // self._inputs, *stacked.shape[1:])

    def _residuals(self, raw: Array) -> Array:
        return self.shares - np.log(self.slopes @ raw)

    def _gradients(self, raw: Array) -> Array:
        """Of each fitted log share."""
        return self.slopes / (self.slopes @ raw)[:, None]

    def _curvature(self, gradients: Array, residuals: Array) -> Array:
        """Newton's where that is positive definite, since residuals stay large, or else Gauss's."""
        gradients = self._stacked.root(gradients)
        gauss = gradients.T @ gradients
        exact = (gradients.T * (1 + residuals)) @ gradients
        root = whitening(gauss)
        return exact if np.linalg.eigvalsh(root.T @ exact @ root).min(initial=1) > MARGIN else gauss

    def _squares(self, raw: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        residuals = self._residuals(raw)  # NaN where a share would be negative
        weighted = self._stacked.times(residuals)

        def derivatives() -> tuple[Array, Array]:
            gradients = self._gradients(raw)
            return -(weighted @ gradients), self._curvature(gradients, residuals)

        return float(weighted @ residuals), derivatives

    @property
    def shock_slopes(self) -> Array:
        """(N, terms): the shock's derivatives in `raw`."""
        return self._by_input(self._gradients(self.raw)).mean(axis=0)

    def influence(self, cluster: Ints) -> tuple[Array, Array]:
        """Each cluster's effect on `raw` and on `coefficients`."""
        gradients = self._gradients(self.raw)
        residuals = self._residuals(self.raw)
        scores = self._by_input(gradients * residuals[:, None]).sum(axis=0)
        root = whitening(self._curvature(gradients, residuals))
        on_raw = self._weights.sums(scores, cluster) @ root @ root.T
        level = np.exp(self.shock)
        on_scale = np.bincount(cluster, self._weights.shares(level - self.scale))
        on_scale += on_raw @ (self._weights.shares(level) @ self.shock_slopes)
        return on_raw, (on_raw - np.outer(on_scale, self.coefficients)) / self.scale

    def doubts(self, family: Family) -> Doubts:
        return self._not_converged(family) + self._implausible_share() + self._dominant_row()

    def _not_converged(self, family: Family) -> Doubts:
        if self.converged:
            return ()
        lower = self.degree - 1
        remedy = f"Try {family._call(degree=lower)}." if lower else family._remedy
        wording = "The share regression did not converge. {remedy}"
        return (Doubt("not-converged", wording, remedy=remedy),)

    def _implausible_share(self) -> Doubts:
        share = float(np.median(np.exp(self._by_input(self.shares)).sum(axis=0)))
        if _LEAST_SHARE < share < 1:
            return ()
        wording = (
            "Spending is {share:.3g} times revenue at the median, and the elasticity rests on "
            "that ratio. {spending} must be the log of spending, not of a "
            "share, in the same units as {revenue}."
        )
        spending = listing(self._names.spending)
        revenue = self._names.revenue or self._names.output
        return (
            Doubt("implausible-share", wording, share=share, spending=spending, revenue=revenue),
        )

    def _dominant_row(self) -> Doubts:
        part = self._weights.shares(np.exp(self.shock)).max() / self.scale
        if not part > max(_MOST_PART, _MOST_ROWS_WORTH / len(self.shock)):
            return ()
        wording = (
            "One row with a tiny spending share makes up {part:.0%} of the mean of "
            "exp(shock), which divides the flexible elasticities. Check it for errors. Its "
            'label is (res.productivity(kind="total") - res.productivity()).idxmax().'
        )
        return (Doubt("outlier", wording, part=float(part)),)
