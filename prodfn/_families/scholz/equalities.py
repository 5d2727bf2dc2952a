"""Single-product firms, whose residual is their productivity: its mean is the same in every year.

That holds for each product, so the products of one technology are pooled, each from its own mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..._core.arrays import Array, Ints, group_means, renumber
from ..._core.linear import orthonormal
from ..._core.sample import Sample
from ..._inference.gmm import FEW_CLUSTERS


@dataclass(frozen=True)
class Singles:
    """n firm-years, sorted by cluster."""

    products: tuple[int, ...]  # codes
    rows: Ints  # (n,) of the sample
    product: Ints  # (n,) numbered among these
    output: Array  # (n,)
    inputs: Array  # (k, n) less the whole sample's means
    starts: Ints  # each cluster's first
    time: Array  # (n,) from its product's mean, of length one
    years: Array  # (n, T - 2) orthonormal: the other contrasts between years

    @classmethod
    def of(cls, sample: Sample, rows: Ints, center: Array) -> Singles | None:
        """None if they are too few for a test."""
        assert sample.product is not None
        rows = rows[np.argsort(sample.cluster[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(sample.cluster[rows], prepend=-1))
        if len(starts) < FEW_CLUSTERS:
            return None
        product = renumber(sample.product[rows])
        year = renumber(sample.time[rows])
        time = np.array(sample.names.times)[sample.time[rows]]
        terms = np.column_stack([time - time.mean(), np.eye(year.max() + 1)[year]])
        left = np.column_stack([x - group_means(x, product) for x in terms.T])
        if not (basis := orthonormal(left, (terms**2).sum(axis=0))).size:
            return None
        # With as many contrasts as clusters, the statistic could not exceed its own mean.
        years = basis[:, 1:] if len(starts) > 3 * basis.shape[1] else basis[:, :0]
        return cls(
            tuple(np.unique(sample.product[rows]).tolist()),
            rows,
            product,
            sample.output[rows],
            np.ascontiguousarray((sample.inputs[rows] - center).T),
            starts,
            basis[:, 0],
            years,
        )

    def test(self, w: Array, trend: bool) -> tuple[float, float]:
        """Bonferroni's p-value for no drift and for equal means, and the latter's size.

        Inputs mostly drift, so the first has the more power. A `trend` is allowed to be there.
        """
        w = w - group_means(w, self.product)
        contrasts = self.years if trend else np.column_stack([self.time, self.years])
        if not contrasts.size or not w.std() > 1e-9:
            return 1.0, 0.0
        w = w - self.time * (self.time @ w) if trend else w
        scores = np.add.reduceat(contrasts * w[:, None], self.starts)
        totals = scores.sum(axis=0)
        spread = scores.T @ scores
        spread += 1e-10 * (w @ w) / len(w) * np.eye(len(spread))
        tests = [(len(totals), totals @ np.linalg.solve(spread, totals))]
        tests += [(1, totals[0] ** 2 / spread[0, 0])] * (not trend and len(totals) > 1)
        return min(len(tests) * min(chdtrc(*one) for one in tests), 1.0), float(tests[0][1]) ** 0.5
