"""The first stage of gnr: nonlinear least squares of log revenue shares on log elasticities.

For each flexible input, with d for the derivatives in that input of the terms of F,

    log share = log(d'gamma) - shock

Since d'gamma is the elasticity times E = mean exp(shock), the coefficients of F are gamma / E.
With r for the residuals and w for the weights, the criterion and half its derivatives are

    value     =  sum w r^2
    gradient  = -sum w r d / d'gamma
    curvature =  sum w (1 + r) d d' / (d'gamma)^2    Newton's. Gauss's has 1 in place of 1 + r

There are N rows, J flexible inputs and p terms. The J equations are stacked, input by input.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._contract.family import Family
from ..._core.arrays import Array
from ..._core.linear import whitening
from ..._core.minimize import levenberg_marquardt
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.doubt import Doubt, Doubts, Example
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


def share_residuals(log_shares: Array, fitted: Array) -> Array:
    """r = log share - log(d'gamma), which is minus the shock. NaN where `fitted` is negative."""
    residuals = np.log(fitted)
    return np.subtract(log_shares, residuals, out=residuals)


def newton_factor(residuals: Array, margin: float = 0.0, out: Array | None = None) -> Array:
    """1 + r - margin: a row's part in Newton's curvature, less the margin, over that in Gauss's."""
    return np.add(residuals, 1 - margin, out=out)


@record("share regression")
@dataclass(frozen=True)
class OutputNetOfShock:
    """Output net of the shock that the shares reveal, for any sample."""

    fitted: Technology  # its elasticities are the fitted shares

    def __call__(self, sample: Sample) -> Array:
        shares = self.fitted.elasticities(sample.inputs)[:, : sample.free.shape[1]]
        return sample.output + share_residuals(log_shares(sample), shares).mean(axis=1)


class ShareRegression:
    """`terms` are those of F. Without a `start` for gamma, the search starts at constant shares."""

    def __init__(self, sample: Sample, terms: Terms, start: Array | None) -> None:
        x = sample.inputs
        self.terms = terms
        self.degree = int(terms.powers.sum(axis=1).max()) - 1  # of the elasticities
        self._names = sample.names
        self._cluster = sample.cluster
        self._flexible = sample.free.shape[1]
        self._weights = sample.weights
        self._stacked_weights = sample.weights[np.tile(np.arange(len(sample)), self._flexible)]
        self.log_shares = log_shares(sample).T.ravel()  # (J N,)
        # d (J N, p)
        self.derivatives = np.hstack([terms.slopes(x, j).T for j in range(self._flexible)]).T
        self.integral_terms = terms(x)  # (N, p)

        start = self._constant_shares() if start is None else start
        found = levenberg_marquardt(self._squares, start, damping=DAMPING, steps=200)
        self.gamma = found.point
        self.converged = found.converged
        self.shock = -self._by_input(self._residuals(self.gamma)).mean(axis=0)  # (N,)
        self.mean_exp_shock = float(self._weights.mean(np.exp(self.shock)))
        self.coefficients = self.gamma / self.mean_exp_shock

    def _constant_shares(self) -> Array:
        """The gamma of Cobb-Douglas. The first terms are the flexible inputs themselves."""
        gamma = np.zeros(len(self.terms.powers))
        gamma[: self._flexible] = np.exp(self._by_input(self.log_shares).mean(axis=1))
        return gamma

    def _by_input(self, stacked: Array) -> Array:
        """From (J N, ...) to (J, N, ...)."""
        return stacked.reshape(self._flexible, len(stacked) // self._flexible, *stacked.shape[1:])

    def _residuals(self, gamma: Array) -> Array:
        return share_residuals(self.log_shares, self.derivatives @ gamma)

    def _jacobian(self, gamma: Array) -> Array:
        """(J N, p): the derivatives of the fitted log shares, d / d'gamma."""
        return self.derivatives / (self.derivatives @ gamma)[:, None]

    def _curvature(self, jacobian: Array, residuals: Array) -> Array:
        """Newton's where that is positive definite, since residuals stay large, or else Gauss's."""
        jacobian = self._stacked_weights.root(jacobian)
        gauss = jacobian.T @ jacobian
        newton = (jacobian.T * newton_factor(residuals)) @ jacobian
        root = whitening(gauss)
        least = np.linalg.eigvalsh(root.T @ newton @ root).min(initial=1)
        return newton if least > MARGIN else gauss

    def _squares(self, gamma: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
        residuals = self._residuals(gamma)
        weighted = self._stacked_weights.times(residuals)

        def derivatives() -> tuple[Array, Array]:
            jacobian = self._jacobian(gamma)
            return -(weighted @ jacobian), self._curvature(jacobian, residuals)

        return float(weighted @ residuals), derivatives

    @property
    def d_shock_d_gamma(self) -> Array:
        """(N, p)."""
        return self._by_input(self._jacobian(self.gamma)).mean(axis=0)

    @cached_property
    def influence(self) -> tuple[Array, Array]:
        """(G, p) each: the clusters' effects on gamma, and on the coefficients gamma / E."""
        # on gamma: curvature^-1 (the cluster's sum of w r d / d'gamma)
        jacobian = self._jacobian(self.gamma)
        residuals = self._residuals(self.gamma)
        scores = self._by_input(jacobian * residuals[:, None]).sum(axis=0)
        root = whitening(self._curvature(jacobian, residuals))
        on_gamma = self._weights.sums(scores, self._cluster) @ root @ root.T

        # on E: the cluster's own part of the mean, and all rows' shocks moving with gamma
        exp_shock = np.exp(self.shock)
        on_mean = np.bincount(self._cluster, self._weights.shares(exp_shock - self.mean_exp_shock))
        on_mean += on_gamma @ (self._weights.shares(exp_shock) @ self.d_shock_d_gamma)

        # d(gamma / E) = (d gamma - (gamma / E) d E) / E
        return on_gamma, (on_gamma - np.outer(on_mean, self.coefficients)) / self.mean_exp_shock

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
        share = float(np.median(np.exp(self._by_input(self.log_shares)).sum(axis=0)))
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
        part = self._weights.shares(np.exp(self.shock)).max() / self.mean_exp_shock
        if not part > max(_MOST_PART, _MOST_ROWS_WORTH / len(self.shock)):
            return ()
        wording = (
            "One row with a tiny spending share makes up {part} of the mean of "
            "exp(shock), which divides the flexible elasticities. Check it for errors. Its "
            'label is (res.productivity(kind="total") - res.productivity()).idxmax().'
        )
        # With the number of rows, the figure gives away that row's own share.
        return (Doubt("outlier", wording, part=Example(f"{part:.0%}")),)
