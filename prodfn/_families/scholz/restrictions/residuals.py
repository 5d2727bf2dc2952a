"""The residuals w_j = q_j - f(x): product j's log output less that of the firm's total inputs.

Cobb-Douglas   f(x) = beta'x
CES            f(x) = (phi / g) log(sum_m share_m exp(g x_m)),  g = 1 - 1 / substitution
"""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array
from ...._core.ces import log_aggregate
from ..parameters import RETURNS_TO_SCALE, SHARES, SUBSTITUTION
from ..product_sets import SingleProductPanel
from .corners import Bins, binned
from .problem import StationarityProblem

_MOST_CACHED_BYTES = 1 << 27
_BYTES_PER_ENTRY = 400  # of a cache, beyond the entry's own array


def single_product_residuals(
    problem: StationarityProblem, panel: SingleProductPanel, point: Array
) -> Array:
    """(n,): w of firms with one product, which is their productivity."""
    space = problem.space
    if space.ces:
        return panel.output - point[RETURNS_TO_SCALE] * _ces_aggregate(panel.inputs, point)
    beta = point
    if space.products:
        place = problem.products.index(panel.products[0])
        beta = point.reshape(-1, len(space.inputs))[place]
    return panel.output - beta @ panel.inputs


def _ces_aggregate(inputs: Array, point: Array) -> Array:
    """(n,): f(x) under constant returns, for log inputs (k, n)."""
    used = np.flatnonzero(point[SHARES] > 0)
    return log_aggregate(inputs[used].T, point[used], 1 - 1 / point[SUBSTITUTION])


class ProductSetResiduals:
    """Each product set's residuals at one technology after another. A set goes by its `index`.

    Neighbors on the grid share most of their parameters, so what depends on those alone is cached.
    """

    def __init__(self, problem: StationarityProblem) -> None:
        self._problem = problem
        self._last_aggregate: dict[int, tuple[bytes, Array]] = {}
        self._last_bins: dict[int, tuple[bytes, list[Bins]]] = {}
        self._bins_by_product: dict[tuple[int, int, bytes], Bins] = {}
        longest = max((len(panel.year) for panel in problem.product_sets), default=0)
        self._most_entries = _MOST_CACHED_BYTES // (longest + _BYTES_PER_ENTRY)

    def values(self, point: Array, index: int) -> Array:
        """(J, n): w."""
        space = self._problem.space
        panel = self._problem.product_sets[index]
        if space.ces:
            return panel.output - point[RETURNS_TO_SCALE] * self._aggregate(point, index)
        if space.products:
            betas = point.reshape(-1, len(space.inputs))[self._problem.technologies[index]]
            return panel.output - np.array([beta @ panel.inputs for beta in betas])
        return panel.output - point @ panel.inputs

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

    def _aggregate(self, point: Array, index: int) -> Array:
        """The CES aggregate, which stays the same while the grid runs through returns to scale."""
        key = point[:RETURNS_TO_SCALE].tobytes()
        cached = self._last_aggregate.get(index)
        if cached is None or cached[0] != key:
            cached = key, _ces_aggregate(self._problem.product_sets[index].inputs, point)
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
                cache[key] = binned(panel.output[j] - beta @ panel.inputs)
            bins.append(cache[key])
        return bins
