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
from ..._diagnostics.check import worst_by_code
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
from .product_sets import (
    ComparableFirms,
    comparable_firms,
    products_by_problem,
    products_in,
    require_own_revenue,
)
from .restrictions.problem import StationarityProblem
from .results import ScholzResults, ScholzWorking
from .sets.checks import CheckedSet, checked
from .sets.connected import by_labeled_name, cartesian_product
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
    technologies = list(products.values()) if family.common else None
    firms = comparable_firms(sample, technologies, bool(family.equalities))
    if family.markup_ratio is not None:
        require_own_revenue(firms.product_sets, names)
    problems = _problems(family, names, firms, products)
    searches = {
        label: SetSearch(
            problem, names.products, resampling.seed, resampling.n_jobs, resampling.progress
        )
        for label, problem in problems.items()
    }
    found = {
        label: checked(search, search.set_estimate(), family, estimation.checks)
        for label, search in searches.items()
    }
    estimates = {label: each.estimate for label, each in found.items()}
    region = cartesian_product({label: x.region for label, x in estimates.items()}, alpha=None)

    diagnostics = counts(design, sample) | _counts_of_search(firms, estimates)
    diagnostics["markup_firm_years"] = sum(
        len(panel.year) for problem in problems.values() for panel in problem.markup_panels
    )
    diagnostics["bounds_without"] = _bounds_without(found)
    if family.common == "connected":
        diagnostics["connected_groups"] = {
            label: tuple(names.products[code] for code in products[label])
            for label in problems
            if label
        }
    test_doubts = _doubts_about_tests(sample, diagnostics["clusters"], bool(cluster_doubts))
    # Nearly every census has product sets too rare to compare, and the summary counts their rows.
    data_doubts = tuple(doubt for doubt in design.doubts if doubt.code != "rows-left-out")
    return ScholzResults(
        formula=estimation.formula,
        family=family,
        nobs=len(sample),
        doubts=data_doubts + region.doubts,
        _checks=worst_by_code({label: each.checks for label, each in found.items()}),
        _specification=design.specification,
        _sample_names=names,
        _heading=(model_facts(family, design), _data_facts(family, design, sample, diagnostics)),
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
            problem = StationarityProblem(
                space, product_sets, singles, family.trend, family.extremes, family.equalities
            )
            problems[label] = problem.with_markup_ratio(family.markup_ratio)
    return problems


def _counts_of_search(firms: ComparableFirms, estimates: Mapping[str, SearchedSet]) -> Diagnostics:
    return {
        "product_sets": len(firms.product_sets),
        "single_product_rows": sum(len(panel.rows) for panel in firms.single_products),
        "grid_points": sum(len(estimate.on_grid) for estimate in estimates.values()),
        "accepted_points": sum(int(estimate.on_grid.sum()) for estimate in estimates.values()),
    }


def _bounds_without(found: Mapping[str, CheckedSet]) -> Diagnostics:
    """For each option that adds restrictions, the bounds that the set would have without it."""
    options = dict.fromkeys(option for each in found.values() for option in each.bounds_without)
    return {
        option: by_labeled_name(
            {
                label: each.bounds_without.get(option, each.estimate.region.bounds)
                for label, each in found.items()
            }
        )
        for option in options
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


def _data_facts(family: Scholz, design: Design, sample: Sample, diagnostics: Diagnostics) -> Facts:
    """The summary's lines on the data, the grid and the tests."""
    lines = list(data_lines(design, len(sample), diagnostics))
    product_sets = diagnostics["product_sets"]
    lines.append(("Product sets", f"{product_sets:,}, each compared with itself across years"))
    if single_product_rows := diagnostics["single_product_rows"]:
        trend = "apart from a trend" if family._means_may_grow else "with no trend"
        lines.append(("Equalities", f"{single_product_rows:,} single-product firm-years, {trend}"))
    if sample.revenue is not None:
        lines.append(("Markups", _markups_line(family, diagnostics["markup_firm_years"])))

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


def _markups_line(family: Scholz, firm_years: int) -> str:
    if family.markup_ratio is None:
        return "unrestricted; revenue serves only bounds_by_markup_ratio()"
    if not firm_years:
        periods = "three" if family._means_may_grow else "two"
        return (
            f"markup_ratio has no effect: it needs {FEW_CLUSTERS} clusters of multi-product firms "
            f"in each of {periods} periods"
        )
    return f"within a factor of {family.markup_ratio:g} in each of {firm_years:,} firm-years"
