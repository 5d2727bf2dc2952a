"""GMM for an unobserved series, y - X b, that is linear in its own lags."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Ints, columns, group_sums
from .._core.linear import (
    full_rank,
    gram,
    orthonormal,
    require_rows,
    solve_least_squares,
    variation,
)
from .._core.search import minima
from .._diagnostics.check import Test
from .._diagnostics.errors import DataError
from .._inference.gmm import Linearization, effective_f

RIVAL = 6.0  # a Sargan statistic within this of the best one's fits about as well
_DOMINANT = 2.0


@dataclass(frozen=True)
class Candidate:
    slopes: Array  # on each kind of lag
    b: Array
    criterion: float
    statistic: float  # Sargan's, which does not depend on the series' scale
    converged: bool
    weights: Array  # the spread of each term of X b, relative to that of y

    def mirrors(self, term: int) -> bool:
        """Whether the series is mostly this term. If the term has an autoregression of its own,
        that solves the moment conditions too."""
        return bool(self.weights[term] > _DOMINANT)


@dataclass(frozen=True)
class Inference:
    influence: Array  # (G, slopes + b)
    strength: Array
    test: Test | None
    jacobian: Array


class Dynamics:
    """E[Z (series[0] - sum of slope_j series[j]) (1, -b)] = 0, net of what `demean` takes out.

    Each entry of `series` is (n, 1 + len(b)): y, then X.
    """

    def __init__(
        self,
        series: Sequence[Array],
        instruments: Array,
        demean: Callable[[Array], Array],
        what: str,
    ) -> None:
        self._lags = len(series) - 1
        count = len(series) + series[0].shape[1] - 2
        require_rows(len(instruments), instruments.shape[1] + count, what)
        self._series = [demean(x) for x in series]
        self.z = orthonormal(demean(instruments), variation(instruments))
        self._spread = self._series[0].std(axis=0)
        if self.z.shape[1] < count or not (self._spread > 1e-9).all():
            raise DataError(
                f"These data do not identify {what}: its variables or instruments vary too little "
                "across firms. Add firms, or use a simpler model."
            )
        moments = np.array([self.z.T @ x for x in self._series])
        self._moments = moments / self._spread / len(self.z) ** 0.5

    def _residuals(self, points: Array) -> tuple[Array, Array]:
        ones = np.ones((len(points), 1))
        over_lags = np.hstack([ones, -points[:, : self._lags]])
        over_terms = np.hstack([ones, -points[:, self._lags :]])
        by_lag = np.einsum("jqk,bk->bjq", self._moments, over_terms)
        by_term = np.einsum("jqk,bj->bkq", self._moments, over_lags)
        slopes = np.concatenate([by_lag[:, 1:], by_term[:, 1:]], axis=1)
        return np.einsum("bjq,bj->bq", by_lag, over_lags), -slopes

    def _starts(self) -> Array:
        starts = []
        for persistence in (0.0, 0.3, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0):
            left = self._moments[0] - persistence * self._moments[1]
            b = solve_least_squares(left[:, 1:], left[:, 0])
            starts.append(np.r_[persistence, np.zeros(self._lags - 1), b])
        return np.array(starts)

    def candidates(self, near: Candidate | None = None) -> list[Candidate]:
        """The local minima, lowest first, or only the one that `near` leads to."""
        units = self._spread[0] / self._spread[1:]
        starts = self._starts() if near is None else np.r_[near.slopes, near.b / units][None]
        found = []
        for minimum in minima(self._residuals, starts):
            slopes = minimum.point[: self._lags]
            b = minimum.point[self._lags :] * units
            innovation = self._innovation(slopes, b)
            statistic = float(((innovation @ self.z) ** 2).sum() / innovation.var())
            weights = abs(b / units)
            found.append(Candidate(slopes, b, minimum.value, statistic, minimum.converged, weights))
        return found

    def _differenced(self, slopes: Array) -> Array:
        return self._series[0] - sum(g * x for g, x in zip(slopes, self._series[1:], strict=True))

    def _innovation(self, slopes: Array, b: Array) -> Array:
        return self._differenced(slopes) @ np.r_[1, -b]

    def infer(self, found: Candidate, cluster: Ints, carried: Array) -> Inference:
        """`carried` (G, q) is each cluster's effect on the moments through earlier steps."""
        z = self.z
        clusters = len(carried)
        lags = [x @ np.r_[1, -found.b] for x in self._series[1:]]
        x = columns(*lags, self._differenced(found.slopes)[:, 1:])
        explained = z.T @ x
        left = x - z @ explained

        def scores(values: Array) -> Array:
            return group_sums(z * values[:, None], cluster, clusters)

        strength = effective_f(explained, lambda weights: gram(scores(left @ weights)))
        if not full_rank(explained):
            return Inference(np.full((clusters, x.shape[1]), np.nan), strength, None, explained)
        totals = scores(self._innovation(found.slopes, found.b)) + carried
        near = Linearization(totals, -explained, len(explained))
        return Inference(near.influence(), strength, near.overidentification(), explained)
