"""The firm-years that can be compared across years: those that make the same set of products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Ints, Mask, group_means, placed, renumber
from ..._core.firm_years import FirmYears
from ..._core.linear import orthonormal
from ..._core.sample import Names, Sample
from ..._diagnostics.errors import DataError
from ..._inference.gmm import FEW_CLUSTERS

FEWEST_FIRMS = 10  # of a product set in a period; fewer could not show a violation
# With as many contrasts as clusters, a score statistic could not exceed its own mean.
_CLUSTERS_PER_CONTRAST = 3


@dataclass(frozen=True)
class ProductSetPanel:
    """The n firm-years of one set of J products in T periods, sorted by period and firm."""

    products: tuple[int, ...]  # codes
    output: Array  # (J, n) q_j, less each product's mean
    inputs: Array  # (k, n) x, less the whole sample's means
    revenue_shares: Array | None  # (J, n) of the firm's revenue, if the formula has it
    firm: Ints  # (n,) numbered within the panel
    cluster: Ints  # (n,) ranked by their data within the whole sample
    year: Ints  # (n,) from 0 to T - 1
    times: Array  # (T,) the periods as the user's table has them
    sizes: Ints  # (T,) the number of firms in each period
    starts: Ints  # (T + 1,) each period's first firm-year, and then n

    def rows(self, year: int) -> slice:
        return slice(self.starts[year], self.starts[year + 1])

    def until(self, time: float) -> ProductSetPanel:
        """The panel of the periods up to this one, whose firm-years come first."""
        years = int(np.searchsorted(self.times, time, side="right"))
        n = self.starts[years]
        return replace(
            self,
            output=self.output[:, :n],
            inputs=self.inputs[:, :n],
            revenue_shares=None if self.revenue_shares is None else self.revenue_shares[:, :n],
            firm=self.firm[:n],
            cluster=self.cluster[:n],
            year=self.year[:n],
            times=self.times[:years],
            sizes=self.sizes[:years],
            starts=self.starts[: years + 1],
        )

    @cached_property
    def elapsed(self) -> Array:
        """(n,): time less its mean."""
        time = self.times[self.year]
        return time - time.mean()


@dataclass(frozen=True)
class SuccessiveYears:
    """The m pairs of successive years in which a firm makes the same single product."""

    earlier: Ints  # (m,) places in their panel
    later: Ints  # (m,)
    product: Ints  # (m,) numbered among these
    cluster_starts: Ints  # each cluster's first pair
    year_contrasts: Array  # (m, T - 2) orthonormal, within products


@dataclass(frozen=True)
class SingleProductPanel:
    """The n firm-years with one product, of all that share a technology, sorted by cluster."""

    products: tuple[int, ...]  # codes
    rows: Ints  # (n,) of the sample
    product: Ints  # (n,) numbered among these
    output: Array  # (n,) q
    inputs: Array  # (k, n) x, less the whole sample's means
    cluster_starts: Ints  # each cluster's first firm-year
    drift: Array  # (n,) time less its product's mean, scaled to length one
    drift_length: float  # before it was scaled
    year_contrasts: Array  # (n, T - 2) orthonormal: the other contrasts between years
    successive_years: SuccessiveYears | None  # None if they are too few, or would add nothing


@dataclass(frozen=True)
class ComparableFirms:
    product_sets: tuple[ProductSetPanel, ...]
    single_products: tuple[SingleProductPanel, ...]  # one for each technology that has enough
    mean_inputs: Array  # (k,) the mean log inputs over firm-years
    used: Mask  # (N,) the sample's rows that are in a panel of either kind


def comparable_firms(
    sample: Sample, technologies: Sequence[Sequence[int]] | None, equalities: bool
) -> ComparableFirms:
    """The panels behind the inequalities, and those behind the `equalities` if they are wanted.

    `technologies` lists the products that share each, or is None if every product has its own.
    """
    assert sample.product is not None
    _require_two_years(sample)
    firm_years = FirmYears(sample)
    mean_inputs = sample.inputs[firm_years.first].mean(axis=0)
    product_sets, used = _product_set_panels(sample, firm_years, mean_inputs)

    if not equalities:
        technologies = []
    elif technologies is None:
        technologies = [(code,) for code in products_in(product_sets)]
    makes_one_product = (firm_years.sizes == 1)[firm_years.of_row]
    single_products = []
    for products in technologies:
        rows = np.flatnonzero(makes_one_product & np.isin(sample.product, products))
        if panel := _single_product_panel(sample, rows, mean_inputs):
            single_products.append(panel)
            used[panel.rows] = True

    if not (product_sets or single_products):
        raise DataError(
            "Too few firms: the scholz family compares firms that make the same set of products, "
            f"and no set has {FEWEST_FIRMS} or more firms in each of two years. Merge products "
            "into broader classes, or add firms."
        )
    return ComparableFirms(product_sets, tuple(single_products), mean_inputs, used)


def products_in(panels: Sequence[ProductSetPanel]) -> list[int]:
    """The codes of the products that any of these panels has, in order."""
    return sorted({code for panel in panels for code in panel.products})


def require_own_revenue(panels: Sequence[ProductSetPanel], names: Names) -> None:
    """A firm's total on every row would pass for equal shares of inputs."""
    is_repeated = [
        np.ptp(panel.revenue_shares, axis=0) < 1e-12
        for panel in panels
        if panel.revenue_shares is not None and len(panel.products) > 1
    ]
    if is_repeated and (repeated := np.concatenate(is_repeated).mean()) > 0.5:
        raise DataError(
            f"{names.revenue} is the same for all of a firm's products in {repeated:.0%} of the "
            "multi-product firm-years, as the firm's total would be. A bound on markups needs each "
            "product's own revenue. Use that column, or leave out markup_ratio."
        )


def _require_two_years(sample: Sample) -> None:
    if sample.time.min() == sample.time.max():
        year = sample.names.times[sample.time[0]]
        raise DataError(
            f"The usable rows cover a single year ({year:g}). The scholz family "
            "learns only from how the distribution of firms moves between years, so one year "
            "rules out no technology. Add years; the firms need not be the same."
        )


def _product_set_panels(
    sample: Sample, firm_years: FirmYears, mean_inputs: Array
) -> tuple[tuple[ProductSetPanel, ...], Mask]:
    """A panel for each product set with enough firms in two years, and the rows (N,) in them."""
    assert sample.product is not None
    times = np.array(sample.names.times)
    inputs = sample.inputs[firm_years.first]
    time = sample.time[firm_years.first]
    cluster = sample.cluster_ranks()[renumber(sample.cluster)[firm_years.first]]
    product_set, _ = firm_years.product_sets()

    set_and_year = product_set * len(times) + time
    _, cell, firms_in_cell = np.unique(set_and_year, return_inverse=True, return_counts=True)
    kept = np.flatnonzero(firms_in_cell[cell] >= FEWEST_FIRMS)
    kept = kept[np.argsort(cell[kept], kind="stable")]
    set_starts = np.flatnonzero(np.diff(product_set[kept])) + 1

    panels = []
    used = np.zeros(len(firm_years), dtype=bool)
    for members in np.split(kept, set_starts):
        periods, year, sizes = np.unique(time[members], return_inverse=True, return_counts=True)
        if len(periods) < 2:
            continue
        used[members] = True
        products = firm_years.sizes[members[0]]
        rows = firm_years.first[members] + np.arange(products)[:, None]  # (J, n)
        output = sample.output[rows]
        panel = ProductSetPanel(
            products=tuple(sample.product[rows[:, 0]].tolist()),
            output=output - output.mean(axis=1, keepdims=True),
            inputs=np.ascontiguousarray((inputs[members] - mean_inputs).T),
            revenue_shares=None if sample.revenue is None else _shares(sample.revenue[rows]),
            firm=np.unique(sample.firm[rows[0]], return_inverse=True)[1],
            cluster=cluster[members],
            year=year,
            times=times[periods],
            sizes=sizes,
            starts=np.r_[0, np.cumsum(sizes)],
        )
        panels.append(panel)
    return tuple(panels), used[firm_years.of_row]


def _shares(log_revenue: Array) -> Array:
    """(J, n): each product's share of its firm's revenue. None is so small as to have no log."""
    revenue = np.exp((log_revenue - log_revenue.max(axis=0)).clip(-100))
    return revenue / revenue.sum(axis=0)


def _single_product_panel(
    sample: Sample, rows: Ints, mean_inputs: Array
) -> SingleProductPanel | None:
    """The panel of these rows, or None if they are too few for a test."""
    assert sample.product is not None
    rows = rows[np.argsort(sample.cluster[rows], kind="stable")]
    cluster_starts = np.flatnonzero(np.diff(sample.cluster[rows], prepend=-1))
    if len(cluster_starts) < FEW_CLUSTERS:
        return None
    product = renumber(sample.product[rows])
    contrasts = _contrasts_between_years(sample, rows, product)
    if not contrasts.size:
        return None
    if len(cluster_starts) <= _CLUSTERS_PER_CONTRAST * contrasts.shape[1]:
        contrasts = contrasts[:, :1]
    return SingleProductPanel(
        products=tuple(np.unique(sample.product[rows]).tolist()),
        rows=rows,
        product=product,
        output=sample.output[rows],
        inputs=np.ascontiguousarray((sample.inputs[rows] - mean_inputs).T),
        cluster_starts=cluster_starts,
        drift=contrasts[:, 0],
        drift_length=float(contrasts[:, 0] @ np.array(sample.names.times)[sample.time[rows]]),
        year_contrasts=contrasts[:, 1:],
        successive_years=_successive_years(sample, rows),
    )


def _successive_years(sample: Sample, rows: Ints) -> SuccessiveYears | None:
    """The pairs among these single-product rows, which are sorted by cluster."""
    assert sample.product is not None
    place = np.full(len(sample) + 1, -1)  # the last entry stands for no previous row
    place[rows] = np.arange(len(rows))
    earlier = place[sample.previous[rows]]
    later = np.flatnonzero(earlier >= 0)
    cluster_starts = np.flatnonzero(np.diff(sample.cluster[rows[later]], prepend=-1))
    spells = len(rows) - len(later)
    is_balanced = len(rows) == spells * len(np.unique(sample.time[rows]))
    if is_balanced or len(cluster_starts) < FEW_CLUSTERS:
        return None
    product = renumber(sample.product[rows[later]])
    contrasts = _contrasts_between_years(sample, rows[later], product)
    if not contrasts.size or len(cluster_starts) <= _CLUSTERS_PER_CONTRAST * contrasts.shape[1]:
        return None
    return SuccessiveYears(earlier[later], later, product, cluster_starts, contrasts)


def _contrasts_between_years(sample: Sample, rows: Ints, product: Ints) -> Array:
    """(n, T - 1): an orthonormal basis of time and then the year dummies, within products."""
    year = renumber(sample.time[rows])
    time = np.array(sample.names.times)[sample.time[rows]]
    dummies = np.eye(year.max() + 1)[year]
    terms = np.column_stack([time - time.mean(), dummies])
    within = np.column_stack([term - group_means(term, product) for term in terms.T])
    return orthonormal(within, (terms**2).sum(axis=0))


def products_by_problem(sample: Sample, common: bool | str) -> dict[str, tuple[int, ...]]:
    """The products whose technologies are searched for together, by label.

    A single problem has the label "".
    """
    if common == "connected" and len(groups := _connected_groups(sample)) > 1:
        return groups
    return {"": tuple(range(len(sample.names.products)))}


def _connected_groups(sample: Sample) -> dict[str, tuple[int, ...]]:
    """Assumption 2: products that some firm makes together share a technology.

    Each connected group's codes stand under the label of its commonest product.
    """
    from scipy.sparse.csgraph import connected_components

    assert sample.product is not None
    firm_years = FirmYears(sample)
    labels = sample.names.products
    # Linking each product to its firm-year's first one connects them all.
    first_product = sample.product[firm_years.first][firm_years.of_row]
    links = placed(np.ones(len(sample)), first_product, sample.product, (len(labels), len(labels)))
    _, component = connected_components(links, directed=False)
    rows = np.bincount(sample.product, minlength=len(labels))
    groups = {}
    for each in np.unique(component[rows > 0]):
        codes = np.flatnonzero((component == each) & (rows > 0))
        commonest = codes[rows[codes].argmax()]
        groups[labels[commonest]] = tuple(codes.tolist())
    return groups
