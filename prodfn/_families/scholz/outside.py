"""A technology from outside a scholz fit, in that fit's coordinates."""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.arguments import Named
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import listing
from ..._results.results import Results
from ..._results.sets import coordinates
from ..chen_liao.results import ChenLiaoResults
from .conduct import within_sets
from .groups import Group
from .regions import Search
from .space import Space
from .stationarity import Stationarity


def names_in(point: object, space: Space) -> list[str]:
    """What `point` calls each coordinate. A common technology serves for every product's own."""
    given = [str(name) for name, _ in point.items()] if isinstance(point, Named) else []
    curved = [
        name
        for name in given
        if name.startswith(tuple(f"{stem}:" for stem in space.inputs))
        or (name.split("[")[0] == "substitution" and not space.ces)
        or name.startswith("nest_substitution")
    ]
    if curved:
        raise FormulaError(
            f"This technology has {listing(curved)}, so it is not of the form that the scholz fit "
            "has. Give both the same technology, Cobb-Douglas or CES."
        )
    labeled = [name for name in given if name.startswith(tuple(f"{s}[" for s in space.inputs))]
    if labeled and not space.products and not set(space.inputs) <= set(given):
        raise FormulaError(
            f"This technology differs by product ({listing(labeled, 3)}), and the scholz fit has "
            "one for all. For Cobb-Douglas, use Scholz(common=False). Or else estimate one "
            'technology, as with ChenLiao(common="technology").'
        )
    stems = space.inputs * len(space.products) or space.names
    return [
        stem if name not in given and stem in given else name
        for name, stem in zip(space.names, stems, strict=True)
    ]


def claims(
    other: Results, search: Search, center: Array
) -> list[tuple[Stationarity, Array, Array]]:
    """Each problem that another fit speaks to, with its technology there and the covariance."""
    problem = search.problem
    family = other.family
    if set(other._inputs) != set(problem.space.inputs):
        raise FormulaError(
            f"The {family._name} fit has the inputs {listing(other._inputs)}, and the scholz fit "
            f"has {listing(problem.space.inputs)}. Give both the same terms, or pass a mapping."
        )
    if isinstance(other, ChenLiaoResults) and other.family.output == "revenue":
        raise FormulaError(
            "The chen_liao fit has revenue elasticities, which mix technology and demand, so "
            'stationary productivity does not test them. Fit it with output="quantity".'
        )
    if not isinstance(other, ChenLiaoResults) or other.family.pool_sets:
        return [(problem, *_estimate(other, "", problem.space, center))]
    fitted = list(other.diagnostics["firm_years_by_set"])
    rest = fitted.pop() if other._model.pooled else None
    by_label: dict[str, list[Group]] = {}
    for group in problem.groups:
        label = "+".join(search.products[j] for j in group.products)
        if label in fitted or rest:
            by_label.setdefault(label if label in fitted else str(rest), []).append(group)
    found = []
    for label, groups in by_label.items():
        own = within_sets(problem, groups)
        suffix = len(fitted) > (label != rest)
        found.append((own, *_estimate(other, label * suffix, own.space, center)))
    if not found:
        raise DataError(
            f"The chen_liao fit has the product sets {listing(fitted)}, and the scholz fit has "
            "none of them. Fit both to the same table."
        )
    return found


def _estimate(other: Results, label: str, space: Space, center: Array) -> tuple[Array, Array]:
    """The technology and its covariance; given a `label`, those of that product set."""
    full = {_without(name, label): name for name in other.params.index}
    full.pop("", None)
    for product, pool in other.diagnostics.get("rare_products", {}).items():
        full |= {f"{x}[{product}]": full[y] for x in space.inputs if (y := f"{x}[{pool}]") in full}
    names = names_in(full, space)
    coordinates(dict.fromkeys(full, 0.0), names)  # refuses a name that is missing
    names = [full[name] for name in names]
    point = space.checked(coordinates(other.params, names))
    if space.ces:  # the other fit may have used other rows, with other geometric means
        raw = coordinates(other.raw_params, names)[:-2]
        logs = np.log(raw) + (1 - 1 / point[-2]) * center
        shares = np.exp(logs - logs.max())
        point = space.checked(np.r_[shares / shares.sum(), point[-2:]])
    covariance = other.cov_params().loc[names, names].to_numpy()
    if not np.isfinite(covariance).all():
        raise DataError(
            f"The {other.family._name} fit has no standard errors. To test its estimate as if it "
            "were exact, pass its params."
        )
    return point, covariance


def _without(name: str, label: str) -> str:
    """A parameter's name less its product set's label, or "" if it is not that set's."""
    if not label:
        return name
    if name.endswith(f"|{label}]"):
        return name.removesuffix(f"|{label}]") + "]"
    return name.removesuffix(f"[{label}]") if name.endswith(f"[{label}]") else ""
