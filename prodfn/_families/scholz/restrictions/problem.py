"""The firms and the technologies of one problem, and its allowance for sampling noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..parameters import ParameterSpace
from ..product_sets import ProductSetPanel, SingleProductPanel, products_in
from .markup_bound import MarkupPanel, markup_panels

_LEVEL_OF_MEANS = 0.01  # in all but large samples


@dataclass(frozen=True)
class StationarityProblem:
    space: ParameterSpace
    product_sets: tuple[ProductSetPanel, ...]  # for the inequalities
    single_products: tuple[SingleProductPanel, ...]  # for the equalities
    trend: bool
    extremes: bool
    equalities: str | bool
    markup_ratio: float | None = None  # these two are set by `with_markup_ratio`
    markup_panels: tuple[MarkupPanel, ...] = ()

    @property
    def means_may_grow(self) -> bool:
        """Whether the equalities and the bound on markups allow a linear trend."""
        return self.trend or self.equalities == "trend"

    def has_free_means(self, panel: ProductSetPanel) -> bool:
        """Whether a product set is compared across years in the shape of its distribution alone."""
        return len(panel.products) == 1 and not self.equalities

    @property
    def estimates_growth(self) -> bool:
        """Whether single-product firms' growth is taken out of w. `trend` seeks a slope instead."""
        return self.equalities == "trend" and not self.trend

    def single_products_like(self, product: int) -> SingleProductPanel | None:
        """The single-product firms that have this product's technology, if they are enough."""
        for panel in self.single_products:
            if not self.space.products or product in panel.products:
                return panel
        return None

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
        """The p-value below which the equalities rule a technology out."""
        return _level(sum(len(panel.rows) for panel in self.single_products))

    @cached_property
    def markup_level(self) -> float:
        """The p-value below which the bound on markups rules a technology out."""
        return _level(sum(len(panel.year) for panel in self.markup_panels))

    def with_markup_ratio(self, ratio: float | None) -> StationarityProblem:
        panels: tuple[MarkupPanel, ...] = ()
        if ratio is not None:
            panels = markup_panels(self.product_sets, ratio, self.means_may_grow)
        return replace(self, markup_ratio=ratio, markup_panels=panels)

    def with_trend(self) -> StationarityProblem:
        return replace(self, trend=True).with_markup_ratio(self.markup_ratio)

    def without_equalities(self) -> StationarityProblem:
        problem = replace(self, equalities=False, single_products=())
        return problem.with_markup_ratio(self.markup_ratio)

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
        problem = replace(
            self, space=space, product_sets=tuple(product_sets), single_products=single_products
        )
        return problem.with_markup_ratio(self.markup_ratio)


def _level(firm_years: int) -> float:
    """min(0.01, 0.7 / sqrt(n)) for n firm-years, which falls as the sample grows."""
    return min(_LEVEL_OF_MEANS, 0.7 / np.sqrt(firm_years)) if firm_years else 0.0
