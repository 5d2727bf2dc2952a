"""Step 2: each common product set gets technologies of its own, and the other sets share theirs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...._core.arrays import Ints, Mask
from ...._diagnostics.arguments import require_choice
from ...._diagnostics.errors import DataError, FormulaError, reason_for
from ...._stages.products.kinds import Kinds, ThinKindError, fit_kinds
from ..demand.fit import DemandFit
from ..groups import LineGroup, Products, ProductSets, Rest, set_label
from ..options import ChenLiao
from ..production.instruments import MotionOptions
from ..production.layout import ParameterLayout
from ..warm_start import Conventions, GroupStart, WarmStart
from .group_fit import GroupFit, SharedSetting, UnidentifiedError

# Beyond this persistence, the search has made productivities collinear, with lags that offset.
_WILD_LAG = 2.0
_WILD_CAUSE = "Its firms are too few to tell the products' lagged productivities apart"


@dataclass(frozen=True)
class FittedGroups:
    fits: list[GroupFit]  # those of the common sets, and then that of the rest
    rest: Rest | None
    refused: dict[str, str] = field(default_factory=dict)  # why a common set joined the rest


def fit_technologies(
    family: ChenLiao,
    sets: ProductSets,
    demand: DemandFit | None,
    conventions: Conventions,
    start: WarmStart | None,
) -> FittedGroups:
    fitter = _GroupFitter(family, sets, demand, conventions)
    if start:
        return _refit(fitter, start)
    fits, refused = _fit_common_sets(fitter)
    common = [fit.group.products for fit in fits]
    if sets.rows(common).all():
        return FittedGroups(fits, None, refused)

    def fit_rest(kinds: Kinds) -> FittedGroups:
        rest = _rest(sets, common, kinds, family.min_obs)
        return FittedGroups([*fits, fitter.rest(common, rest)], rest, refused)

    return fit_kinds(sets.sample, family.min_obs, fit_rest)


def _fit_common_sets(fitter: _GroupFitter) -> tuple[list[GroupFit], dict[str, str]]:
    """The fits of those that can stand alone, and the cause for each that cannot."""
    family = fitter.family
    sets = fitter.sets
    several = len(sets.sets) > 1
    fits = []
    errors = {}
    for products in [] if family.pool_sets else sets.common(family.min_obs):
        try:
            fits.append(fitter.common_set(products))
        except DataError as error:
            errors[set_label(sets.sample, products)] = error
    if errors and not fits:
        label, first = next(iter(errors.items()))
        message = str(first)
        if several:
            pooled = family._call(pool_sets=True)
            message += f" That is within the product set {label}; try {pooled}."
        raise DataError(message, reason=first._reason)
    refused = {label: _finding(error) for label, error in errors.items()}
    sound = []
    for fit in fits:
        if several and _is_wild(fit):
            refused[set_label(sets.sample, fit.group.products)] = _WILD_CAUSE
        else:
            sound.append(fit)
    return sound, refused


def _is_wild(fit: GroupFit) -> bool:
    return any(abs(law.coefficients[equation.lags.own]) > _WILD_LAG for equation, law in fit.laws)


def _finding(error: DataError) -> str:
    """What the error found, without its remedy."""
    if isinstance(error, ThinKindError | UnidentifiedError) and error.finding:
        return error.finding
    return reason_for(error)


def _rest(sets: ProductSets, common: list[Products], kinds: Kinds, min_obs: int) -> Rest:
    assert sets.sample.product is not None
    outside = ~sets.rows(common)
    borrowed = sets.borrowed(outside, kinds, min_obs)
    products = np.unique(sets.sample.product[outside | sets.making(borrowed)])
    used, kind = np.unique(kinds.of_product[products], return_inverse=True)
    labels = tuple(kinds.labels[j] for j in used)
    return Rest(tuple(products.tolist()), kind, labels, borrowed, kinds)


def _refit(fitter: _GroupFitter, start: WarmStart) -> FittedGroups:
    """A bootstrap draw has the full sample's groups, each searched from its estimate."""
    pairs = zip(start.common_sets, start.groups, strict=False)
    fits = [fitter.common_set(products, own) for products, own in pairs]
    if start.rest:
        fits.append(fitter.rest(start.common_sets, start.rest, start.groups[-1]))
    if not all(fit.best.converged for fit in fits):
        raise DataError("The search did not converge.", reason="The search did not converge")
    return FittedGroups(fits, start.rest)


class _GroupFitter:
    """Fits any one group of a sample."""

    def __init__(
        self,
        family: ChenLiao,
        sets: ProductSets,
        demand: DemandFit | None,
        conventions: Conventions,
    ) -> None:
        self.family = family
        self.sets = sets
        self._control_scales = conventions.control_scales
        motion = MotionOptions(
            family.motion_degree,
            family.cross_lags,
            own_instruments=family.demand != "instruments",
            fitted_shares=demand is not None and not demand.by_product,
        )
        self._setting = SharedSetting(
            conventions.center,
            demand,
            motion,
            optimal=family.allocation == "optimal",
            clusters=int(sets.sample.cluster.max()) + 1,
        )

    def common_set(self, products: Products, start: GroupStart | None = None) -> GroupFit:
        labels = tuple(self.sets.sample.names.products[j] for j in products)
        group = self._group(self.sets.rows([products]), products, None)
        return GroupFit(group, labels, self._layout(len(labels)), self._setting, start)

    def rest(self, common: list[Products], rest: Rest, start: GroupStart | None = None) -> GroupFit:
        rows = ~self.sets.rows(common) | self.sets.making(rest.borrowed)
        group = self._group(rows, rest.products, rest.kinds)
        return GroupFit(group, rest.labels, self._layout(len(rest.labels)), self._setting, start)

    def _group(self, rows: Mask, products: Products, kinds: Ints | None) -> LineGroup:
        if rows.any():
            group = LineGroup.of(self.sets.sample, rows, products, kinds)
            if all(len(own) for own in group.rows_by_kind):
                return group
        reason = "A product or a product set is missing"
        raise DataError(f"{reason}.", reason=reason)

    def _layout(self, kinds: int) -> ParameterLayout:
        family = self.family
        inputs = [_without_spaces(name) for name in self.sets.sample.names.inputs]
        ces = family.technology == "ces"
        if ces and len(inputs) < 2:
            raise FormulaError('CES needs two or more inputs. Use technology="cobb-douglas".')
        nested = [_without_spaces(name) for name in family.nest or ()]
        for name in nested:
            require_choice("nest", name, inputs)
        nest = tuple(sorted(inputs.index(name) for name in nested))
        return ParameterLayout(ces, nest, kinds, len(inputs), family.common, self._control_scales)


def _without_spaces(term: str) -> str:
    return "".join(term.split())
