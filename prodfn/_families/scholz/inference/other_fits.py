"""A technology from outside a scholz fit, in that fit's coordinates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array
from ...._diagnostics.arguments import Named
from ...._diagnostics.errors import DataError, FormulaError
from ...._diagnostics.wording import listing
from ...._results.results import Results
from ...._results.sets import coordinates
from ...chen_liao.results import ChenLiaoResults
from ..parameters import RETURNS_TO_SCALE, SHARES, SUBSTITUTION, ParameterSpace
from ..product_sets import ProductSetPanel
from ..restrictions.problem import StationarityProblem
from .conduct import EstimatedTechnology


def names_in(technology: object, space: ParameterSpace) -> list[str]:
    """What a mapping calls each coordinate. A common technology serves for every product's own."""
    given = []
    if isinstance(technology, Named):
        given = [str(name) for name, _ in technology.items()]
    _require_same_form(given, space)
    if not space.products:
        _require_common_technology(given, space)
        return list(space.names)
    stems = space.inputs * len(space.products)
    return [
        stem if name not in given and stem in given else name
        for name, stem in zip(space.names, stems, strict=True)
    ]


def _require_same_form(given: Sequence[str], space: ParameterSpace) -> None:
    second_order = tuple(f"{name}:" for name in space.inputs)
    foreign = []
    for name in given:
        of_ces = name.split("[")[0] == "substitution"
        if name.startswith((*second_order, "nest_substitution")) or (of_ces and not space.ces):
            foreign.append(name)
    if foreign:
        raise FormulaError(
            f"This technology has {listing(foreign)}, so it is not of the form that the scholz fit "
            "has. Give both the same technology, Cobb-Douglas or CES."
        )


def _require_common_technology(given: Sequence[str], space: ParameterSpace) -> None:
    openings = tuple(f"{name}[" for name in space.inputs)
    by_product = [name for name in given if name.startswith(openings)]
    if by_product and not set(space.inputs) <= set(given):
        raise FormulaError(
            f"This technology differs by product ({listing(by_product, 3)}), and the scholz fit "
            "has one for all. For Cobb-Douglas, use Scholz(common=False). Or else estimate one "
            'technology, as with ChenLiao(common="technology").'
        )


def estimated_technologies(
    other: Results, problem: StationarityProblem, labels: Sequence[str], mean_inputs: Array
) -> list[EstimatedTechnology]:
    """Another fit's technology for all of the problem's firms, or for each product set's.

    `labels` are the products' labels by code, and `mean_inputs` this sample's mean log inputs.
    """
    inputs = problem.space.inputs
    if set(other._inputs) != set(inputs):
        raise FormulaError(
            f"The {other.family._name} fit has the inputs {listing(other._inputs)}, and the scholz "
            f"fit has {listing(inputs)}. Give both the same terms, or pass a mapping."
        )
    if isinstance(other, ChenLiaoResults):
        if other.family.output == "revenue":
            raise FormulaError(
                "The chen_liao fit has revenue elasticities, which mix technology and demand, so "
                'stationary productivity does not test them. Fit it with output="quantity".'
            )
        if not other.family.pool_sets:
            return _by_product_set(other, problem, labels, mean_inputs)
    return [_estimate(other, "", problem, mean_inputs)]


def _by_product_set(
    other: ChenLiaoResults, problem: StationarityProblem, labels: Sequence[str], mean_inputs: Array
) -> list[EstimatedTechnology]:
    """chen_liao has a technology for each common product set, and may have one for the rest."""
    common_sets = list(other.diagnostics["firm_years_by_set"])
    rest = common_sets.pop() if other._model.pooled else None
    panels_by_set: dict[str, list[ProductSetPanel]] = {}
    for panel in problem.product_sets:
        label = "+".join(labels[code] for code in panel.products)
        if label in common_sets:
            panels_by_set.setdefault(label, []).append(panel)
        elif rest:
            panels_by_set.setdefault(rest, []).append(panel)
    if not panels_by_set:
        raise DataError(
            f"The chen_liao fit has the product sets {listing(common_sets)}, and the scholz fit "
            "has none of them. Fit both to the same table."
        )
    estimates = []
    for label, panels in panels_by_set.items():
        # Parameters' names have their set's label only if there is a common set beside it.
        other_common_sets = len(common_sets) if label == rest else len(common_sets) - 1
        in_names = label if other_common_sets else ""
        estimates.append(_estimate(other, in_names, problem.restricted_to(panels), mean_inputs))
    return estimates


def _estimate(
    other: Results, product_set: str, problem: StationarityProblem, mean_inputs: Array
) -> EstimatedTechnology:
    """The other fit's technology; given a `product_set`'s label, the one for that set."""
    space = problem.space
    names = _parameter_names(other, product_set, space)
    point = space.checked(coordinates(other.params, names))
    if space.ces:  # the other fit may have used other rows, with other geometric means
        raw_shares = coordinates(other.raw_params, names)[SHARES]
        shares = _shares_at(mean_inputs, raw_shares, point[SUBSTITUTION])
        point = space.checked(np.r_[shares, point[SUBSTITUTION], point[RETURNS_TO_SCALE]])
    covariance = other.cov_params().loc[names, names].to_numpy()
    if not np.isfinite(covariance).all():
        raise DataError(
            f"The {other.family._name} fit has no standard errors. To test its estimate as if it "
            "were exact, pass its params."
        )
    return EstimatedTechnology(problem, point, covariance)


def _shares_at(log_inputs: Array, raw_shares: Array, substitution: float) -> Array:
    """A CES's shares for inputs measured from x: proportional to raw share * exp(g x)."""
    g = 1 - 1 / substitution
    logs = np.log(raw_shares) + g * log_inputs
    shares = np.exp(logs - logs.max())
    return shares / shares.sum()


def _parameter_names(other: Results, product_set: str, space: ParameterSpace) -> list[str]:
    """The other fit's name for each coordinate."""
    full_names = {}
    for name in other.params.index:
        if short := _without_label(name, product_set):
            full_names[short] = name
    # A rare product has the technology of the pool that it is in.
    for product, pool in other.diagnostics.get("rare_products", {}).items():
        for stem in space.inputs:
            if f"{stem}[{pool}]" in full_names:
                full_names[f"{stem}[{product}]"] = full_names[f"{stem}[{pool}]"]
    short_names = names_in(full_names, space)
    coordinates(dict.fromkeys(full_names, 0.0), short_names)  # refuses a name that is missing
    return [full_names[name] for name in short_names]


def _without_label(name: str, product_set: str) -> str | None:
    """A parameter's name less its product set's label, or None if it is another set's."""
    if not product_set:
        return name
    if name.endswith(f"|{product_set}]"):
        return name.removesuffix(f"|{product_set}]") + "]"
    if name.endswith(f"[{product_set}]"):
        return name.removesuffix(f"[{product_set}]")
    return None
