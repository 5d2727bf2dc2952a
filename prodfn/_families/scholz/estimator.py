"""The set estimate of Scholz (2025).

Product j has log output q_j = f(x_j) + omega_j, where its log inputs x_j are an unobserved part of
the firm's totals x. For a candidate technology f, put

    w_j = q_j - f(x).

A firm that minimizes cost and has w > c for every product can reach the corner c with inputs to
spare, and one with w <= c for every product cannot. Whether it can depends on omega alone. If omega
has the same distribution in years t and s, then for every c (the paper's equation 10)

    P_t(w > c) + P_s(w <= c) <= 1.

The estimate is the set of technologies under which the sample agrees with that.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..._contract.estimate import Diagnostics
from ..._core.sample import Names, Sample
from ..._data.design.design import Design
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import counted, listing
from ..._fit.estimation import Estimation
from ..._fit.facts import counts, data_lines, model_facts
from ..._inference.bootstrap import split_clusters, split_firms
from ..._inference.gmm import FEW_CLUSTERS
from ..._output.layout import Facts
from ..._results.sets import ParameterSet
from .inference.multiplier_bootstrap import DRAWS
from .options import Scholz
from .parameters import ParameterSpace
from .product_sets import ComparableFirms, comparable_firms, products_by_problem, products_in
from .restrictions.problem import StationarityProblem
from .results import ScholzResults, ScholzWorking
from .sets.connected import cartesian_product, stationarity_checks
from .sets.search import SearchedSet, SetSearch


def find_bounds(
    estimation: Estimation, design: Design, sample: Sample, cluster_doubts: Doubts
) -> ScholzResults:
    """Find the firms to compare, state their restrictions, and search for the technologies."""
    family = estimation.family
    assert isinstance(family, Scholz)
    names = sample.names
    resampling = estimation.resampling

    # Assumption 2. Firms that are left out still link their products.
    products = products_by_problem(design.unscreened or sample, family.common)
    firms = comparable_firms(sample, list(products.values()) if family.common else None)
    problems = _problems(family, names, firms, products)
    searches = {
        label: SetSearch(
            problem, names.products, resampling.seed, resampling.n_jobs, resampling.progress
        )
        for label, problem in problems.items()
    }
    estimates = {label: search.set_estimate() for label, search in searches.items()}
    region = cartesian_product(estimates, alpha=None)

    diagnostics = counts(design, sample) | _counts_of_search(firms, estimates)
    if family.common == "connected":
        diagnostics["connected_groups"] = {
            label: tuple(names.products[code] for code in products[label])
            for label in problems
            if label
        }
    test_doubts = _doubts_about_tests(sample, diagnostics["clusters"], bool(cluster_doubts))
    return ScholzResults(
        formula=estimation.formula,
        family=family,
        nobs=len(sample),
        doubts=design.doubts + region.doubts,
        _checks=stationarity_checks(estimates),
        _specification=design.specification,
        _sample_names=names,
        _heading=(model_facts(family, design), _data_facts(design, sample, diagnostics)),
        _diagnostics=diagnostics,
        _source=design,
        _sets={"identified": ParameterSet(region)},
        _working=ScholzWorking(searches, estimates, firms.mean_inputs, test_doubts),
    )


def _problems(
    family: Scholz, names: Names, firms: ComparableFirms, products: Mapping[str, tuple[int, ...]]
) -> dict[str, StationarityProblem]:
    """A problem for each group of `products` that has firms to compare."""
    problems = {}
    for label, codes in products.items():
        product_sets = tuple(panel for panel in firms.product_sets if panel.products[0] in codes)
        singles = tuple(panel for panel in firms.single_products if panel.products[0] in codes)
        if product_sets or singles:
            made = tuple(names.products[code] for code in products_in(product_sets))
            space = ParameterSpace.of(family, names.inputs, made)
            problems[label] = StationarityProblem(
                space, product_sets, singles, trend=family.trend, extremes=family.extremes
            )
    return problems


def _counts_of_search(firms: ComparableFirms, estimates: Mapping[str, SearchedSet]) -> Diagnostics:
    return {
        "product_sets": len(firms.product_sets),
        "single_product_rows": sum(len(panel.rows) for panel in firms.single_products),
        "grid_points": sum(len(estimate.on_grid) for estimate in estimates.values()),
        "accepted_points": sum(int(estimate.on_grid.sum()) for estimate in estimates.values()),
    }


def _doubts_about_tests(sample: Sample, clusters: int, firms_are_split: bool) -> Doubts:
    """Clusters play no part in the set estimate, so these wait until a test is asked for."""
    doubts = []
    if firms_are_split:
        doubts.append(split_clusters(split_firms(sample), "tests"))
    if clusters < FEW_CLUSTERS:
        wording = (
            "There are only {count} clusters. With fewer than {least}, "
            "p-values and confidence sets are unreliable."
        )
        doubts.append(Doubt("few-clusters", wording, count=clusters, least=FEW_CLUSTERS))
    return tuple(doubts)


def _data_facts(design: Design, sample: Sample, diagnostics: Diagnostics) -> Facts:
    """The summary's lines on the data, the grid and the tests."""
    lines = list(data_lines(design, len(sample), diagnostics))
    product_sets = diagnostics["product_sets"]
    lines.append(("Product sets", f"{product_sets:,}, each compared with itself across years"))
    if single_product_rows := diagnostics["single_product_rows"]:
        lines.append(("Equal means", f"of {single_product_rows:,} single-product firm-years"))

    heading = "Connected groups"
    for label, products in diagnostics.get("connected_groups", {}).items():
        lines.append((heading, f"[{label}]: {listing(products)}"))
        heading = ""

    if grid_points := diagnostics["grid_points"]:
        accepted_points = diagnostics["accepted_points"]
        lines.append(("Grid", f"{accepted_points:,} of {grid_points:,} points accepted"))
    else:
        lines.append(("Grid", "too large"))

    by = design.specification.cluster or design.entity
    clusters = counted(diagnostics["clusters"], "cluster")
    lines.append(("Tests", f"multiplier bootstrap by {by} ({clusters}); {DRAWS} draws"))
    return Facts(tuple(lines))
