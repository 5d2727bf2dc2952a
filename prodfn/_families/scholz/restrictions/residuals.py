"""The residuals w_j = q_j - f(x): product j's log output less that of the firm's total inputs.

Cobb-Douglas   f(x) = beta'x
CES            f(x) = (phi / g) log(sum_m share_m exp(g x_m)),  g = 1 - 1 / substitution
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array, group_means
from ..parameters import RETURNS_TO_SCALE, ces_aggregate
from ..product_sets import ProductSetPanel, SingleProductPanel
from .corners import Bins, binned
from .problem import StationarityProblem

_SLOW_GROWTH = 0.03  # the most that multi-product firms are allowed, per unit of time
_MOST_CACHED_BYTES = 1 << 27
_BYTES_PER_ENTRY = 400  # of a cache, beyond the entry's own array


def single_product_residuals(
    problem: StationarityProblem, panel: SingleProductPanel, point: Array
) -> Array:
    """(n,): w of firms with one product, which is their productivity."""
    space = problem.space
    if space.products:
        place = problem.products.index(panel.products[0])
        point = point.reshape(-1, len(space.inputs))[place]
    return panel.output - space.log_output(point, panel.inputs)


class ProductSetResiduals:
    """Each product set's residuals at one technology after another. A set goes by its `index`.

    Neighbors on the grid share most of their parameters, so what depends on those alone is cached.
    """

    def __init__(self, problem: StationarityProblem) -> None:
        self._problem = problem
        self._last_aggregate: dict[int, tuple[bytes, Array]] = {}
        self._last_bins: dict[int, tuple[bytes, list[Bins]]] = {}
        self._last_growth: tuple[object, float] = (None, 0.0)
        self._bins_by_product: dict[tuple[int, int, bytes], Bins] = {}
        longest = max((len(panel.year) for panel in problem.product_sets), default=0)
        self._most_entries = _MOST_CACHED_BYTES // (longest + _BYTES_PER_ENTRY)

    def values(self, point: Array, index: int) -> Array:
        """(J, n): w."""
        space = self._problem.space
        panel = self._problem.product_sets[index]
        if space.ces:
            f = point[RETURNS_TO_SCALE] * self._aggregate(point, index)
        elif space.products:
            betas = point.reshape(-1, len(space.inputs))[self._problem.technologies[index]]
            f = np.array([beta @ panel.inputs for beta in betas])
        else:
            f = point @ panel.inputs
        w = panel.output - f
        for j, product in enumerate(panel.products):
            w[j] = self._less_growth(point, panel, product, w[j])
        return w

    def bins(self, point: Array, index: int) -> list[Bins]:
        """For each of the J products, the bin (n,) of each w_j."""
        if self._problem.space.products:
            return self._bins_under_own_technologies(point, index)
        key = point.tobytes()
        cached = self._last_bins.get(index)
        if cached is None or cached[0] != key:
            cached = key, [binned(w_j) for w_j in self.values(point, index)]
            self._last_bins[index] = cached
        return cached[1]

    def _less_growth(self, point: Array, panel: ProductSetPanel, product: int, w: Array) -> Array:
        """One product's w (n,), less the movement in its mean that `equalities` allows.

        Single-product firms' inequalities have no slack, and left alone they would bring strict
        equalities back in. Multi-product firms are allowed the same growth only while it is slow,
        so that they still rule out technologies that would need more.
        """
        problem = self._problem
        if problem.has_free_means(panel):
            return w - group_means(w, panel.year)
        if not problem.estimates_growth:
            return w
        if len(panel.products) == 1:
            growth = (panel.elapsed @ w) / (panel.elapsed @ panel.elapsed)
            return w - growth * panel.elapsed
        if singles := problem.single_products_like(product):
            return w - self._slow_growth(point, singles) * panel.elapsed
        return w

    def _slow_growth(self, point: Array, singles: SingleProductPanel) -> float:
        """The least-squares trend in these firms' productivity, cut off at `_SLOW_GROWTH`."""
        key = (singles.products, point.tobytes())
        if self._last_growth[0] != key:
            w = single_product_residuals(self._problem, singles, point)
            growth = float(singles.drift @ w) / singles.drift_length
            self._last_growth = key, min(max(growth, -_SLOW_GROWTH), _SLOW_GROWTH)
        return self._last_growth[1]

    def _aggregate(self, point: Array, index: int) -> Array:
        """The CES aggregate, which stays the same while the grid runs through returns to scale."""
        key = point[:RETURNS_TO_SCALE].tobytes()
        cached = self._last_aggregate.get(index)
        if cached is None or cached[0] != key:
            cached = key, ces_aggregate(self._problem.product_sets[index].inputs, point)
            self._last_aggregate[index] = cached
        return cached[1]

    def _bins_under_own_technologies(self, point: Array, index: int) -> list[Bins]:
        """A product's bins depend on its own beta alone, which recurs all over the grid."""
        cache = self._bins_by_product
        if len(cache) > self._most_entries:
            cache.clear()
        panel = self._problem.product_sets[index]
        k = len(panel.inputs)
        bins = []
        for j, place in enumerate(self._problem.technologies[index]):
            beta = point[place * k : (place + 1) * k]
            key = (index, j, beta.tobytes())
            if key not in cache:
                w = panel.output[j] - beta @ panel.inputs
                cache[key] = binned(self._less_growth(point, panel, panel.products[j], w))
            bins.append(cache[key])
        return bins
