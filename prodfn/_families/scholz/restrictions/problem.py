"""The firms and the technologies of one problem, and its allowance for sampling noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..parameters import ParameterSpace
from ..product_sets import ProductSetPanel, SingleProductPanel, products_in

_EQUALITY_LEVEL = 0.01  # in all but large samples


@dataclass(frozen=True)
class StationarityProblem:
    space: ParameterSpace
    product_sets: tuple[ProductSetPanel, ...]  # for the inequalities
    single_products: tuple[SingleProductPanel, ...]  # for the equalities
    trend: bool
    extremes: bool

    @cached_property
    def products(self) -> list[int]:
        """The products' codes. If each has its own technology, a point has them in this order."""
        return products_in(self.product_sets)

    @cached_property
    def technologies(self) -> list[list[int]]:
        """For each product set, the places of its products in `products`."""
        return [
            np.searchsorted(self.products, panel.products).tolist() for panel in self.product_sets
        ]

    @cached_property
    def year_pairs(self) -> list[int]:
        """Each product set's number of ordered pairs of years, T (T - 1)."""
        return [len(panel.times) * (len(panel.times) - 1) for panel in self.product_sets]

    @cached_property
    def threshold(self) -> float:
        """sqrt(2 log(10 P sqrt(n))), for P ordered pairs of years and n firm-years.

        Noise exceeds this many standard errors ever more rarely as the sample grows.
        """
        pairs = sum(self.year_pairs)
        firm_years = sum(len(panel.year) for panel in self.product_sets)
        return float(np.sqrt(2 * np.log(max(10 * pairs * np.sqrt(firm_years), 10))))

    @cached_property
    def equality_level(self) -> float:
        """min(0.01, 0.7 / sqrt(n)), for n single-product firm-years.

        The equalities rule a technology out below this p-value, which falls as the sample grows.
        """
        firm_years = sum(len(panel.rows) for panel in self.single_products)
        if not firm_years:
            return 0.0
        return min(_EQUALITY_LEVEL, 0.7 / np.sqrt(firm_years))

    def restricted_to(self, product_sets: Sequence[ProductSetPanel]) -> StationarityProblem:
        """The problem of the firms in some of the product sets alone."""
        kept = {panel.products for panel in product_sets}
        single_products = tuple(
            panel
            for panel in self.single_products
            if all((code,) in kept for code in panel.products)
        )
        space = self.space
        if space.products:
            places = np.searchsorted(self.products, products_in(product_sets))
            space = space.of_products(places.tolist())
        return replace(
            self, space=space, product_sets=tuple(product_sets), single_products=single_products
        )
