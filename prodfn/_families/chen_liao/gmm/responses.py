"""How a firm's outputs and spending respond when one of its lines changes, at given total inputs.

With m the change in a line's log marginal revenue products at its old inputs, p that in the firm's
log shadow prices and c the line's cost shares, (8) moves its log inputs by

    substitution (m - p) + (1 - substitution) c'(m - p).

The prices keep each input's uses adding up to its total, and spending moves with them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ..allocation.solver import Portfolios
from ..production.technology import LineProduction, Technologies


@dataclass(frozen=True)
class Responses:
    """To each of q changes on each of N lines."""

    outputs: Array  # (q, pairs): the first line's log output, when the second changes
    spending: Array  # (q, k, N): the firm's log spending on each input


def _inverses(a: Array) -> Array:
    """Of matrices (n, n, F), in place. Each is positive definite with rescaled rows: no pivots."""
    for x in range(len(a)):
        column = a[:, x].copy()
        a[:, x] = 0
        a[x, x] = 1
        row = a[x] / column[x]
        a -= column[:, None] * row
        a[x] = row
    return a


@dataclass(frozen=True)
class FirmChoices:
    """The firms at one point."""

    portfolios: Portfolios
    technologies: Technologies
    lines: LineProduction
    shares: Array  # (N,) of revenue
    weights: Array  # (N,) those over the markups
    optimal: bool  # whether (8) allocates the inputs, and not the revenue shares

    def to_technology(self, curved: bool) -> Responses:
        """To the k log elasticities at the means and, if `curved`, the log of substitution."""
        kind = self.portfolios.kind
        used = self.lines.used.T
        own = self.technologies.elasticities.T.take(kind, axis=1)
        k = len(used)
        margins = np.eye(k + curved, k)[:, :, None] * np.ones(len(kind))
        direct = own * used
        if curved:
            members, scale, _ = self.technologies.bundle()
            inner = np.arange(k)[members]
            scale = scale[kind]
            theta = self.technologies.substitution[kind]
            shares = own[inner] / scale
            index = (self.lines.log_output - np.delete(direct, inner, axis=0).sum(axis=0)) / scale
            gaps = used[inner] - index
            rise = np.expm1(bent := (1 - 1 / theta) * gaps)
            flat = abs(bent) < 1e-5
            divisor = np.where(flat, 1, bent)
            growth = np.where(flat, 1 + bent * (1 / 2 + bent / 6), rise / divisor)
            curve = np.where(flat, 0.5 + bent / 3, (1 + rise - growth) / divisor)
            bend = (shares * gaps**2 * curve).sum(axis=0)  # the index's slope in its curvature
            direct[inner] = own[inner] * (index + gaps * growth)
            direct = np.vstack([direct, scale * bend / theta])
            for x, fall in zip(inner, shares * rise, strict=True):
                margins[x, members] -= fall
            margins[k, inner] = (gaps - (1 - 1 / theta) * bend) / theta
        return self._settled(margins, direct)

    def to_demand(self) -> Responses:
        """To the log of the inverse markup, and to log revenue."""
        elasticities = self.lines.elasticities.T
        first, second = self.portfolios.pairs
        follows = elasticities.sum(axis=0) * (not self.optimal)
        found = self._settled(np.ones((2, *elasticities.shape)), np.array([0 * follows, follows]))
        # Shares add up to one, so each line's falls by a part of another's revenue.
        found.outputs[1] -= follows[first] * self.shares[second]
        found.spending[1] -= self.shares
        return found

    def _settled(self, margins: Array, direct: Array) -> Responses:
        """From changes at the old inputs, in marginal products (q, k, N) and outputs (q, N)."""
        elasticities = self.lines.elasticities.T
        first, second = self.portfolios.pairs
        if self.optimal:
            prices = self._prices(margins)
            direct = direct + np.einsum("qxn,xn->qn", margins, elasticities)
            outputs = -np.einsum(
                "qxn,xn->qn", prices.take(second, axis=2), elasticities.take(first, axis=1)
            )
        else:
            prices = margins * self.portfolios.parts((elasticities * self.weights).T).T
            outputs = np.zeros((len(direct), len(first)))
        same = np.flatnonzero(first == second)
        for row, own in zip(outputs, direct, strict=True):
            row[same] += own
        return Responses(outputs, prices)

    def _prices(self, margins: Array) -> Array:
        split = self.lines.fractions.T
        firms = self.portfolios
        prices = margins * split
        if (self.technologies.substitution == 1).all():
            return prices
        inner, scale, _ = self.technologies.bundle()
        costs = self.lines.elasticities.T[inner] / scale[firms.kind]
        n = len(split[inner])
        pull = split[inner] * (1 - self.technologies.substitution[firms.kind])
        own = margins[:, inner]
        excess = prices[:, inner] + pull * (np.einsum("qxn,xn->qn", own, costs)[:, None] - own)
        system = pull[:, None] * (costs - np.eye(n)[:, :, None])
        system = firms.total(system.reshape(n * n, -1).T).T.reshape(n, n, -1)
        inverse = _inverses(system + np.eye(n)[:, :, None]).take(firms.owner, axis=2)
        prices[:, inner] = np.einsum("xyn,qyn->qxn", inverse, excess)
        return prices
