"""The model without the figures that too few firms stand behind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._core.absorb import NO_EFFECTS
from ...._core.arrays import Array, Mask
from ...._storage.disclosure.rule import DisclosureRule
from ..gmm.estimates import Estimates
from .model import GroupModel, MotionCurve, ProductLines, VectorMotion


def released(model: ProductLines, found: Estimates, rule: DisclosureRule) -> ProductLines:
    demand = model.demand
    if demand and found.demand:
        slopes = rule.by_kind(
            demand.inverse_markup, found.demand.kinds.of_product, found.demand_names
        )
        demand = replace(demand, inverse_markup=slopes, shifter=rule.by_market(demand.shifter))
    groups = tuple(_group(one, found, i, rule) for i, one in enumerate(model.groups))
    return replace(model, demand=demand, groups=groups)


def _group(model: GroupModel, found: Estimates, i: int, rule: DisclosureRule) -> GroupModel:
    """A common set goes as a whole. Among the rest, each kind goes by itself."""
    fit = found.fits[i]
    laws = found.law_names_by_group[i]
    group = fit.group
    count = fit.layout.kinds
    thin = np.array([rule.forbids(group.rows[rows]) for rows in group.rows_by_kind])
    whole = bool(thin.any() if i < len(found.common) else thin.all())
    if whole:
        thin[:] = True
        rule.withhold_equation(None, [found.labels[i], *found.names_by_group[i]])
    for j in np.flatnonzero(thin).tolist():
        own = zip(found.names_by_group[i], fit.layout.entries[:, 1], strict=False)
        names = [*laws[j], *(name for name, kind in own if kind == j)]
        rule.names.update(names)
        if not whole:
            rule.withhold_equation(None, names)

    # The effect of another product's lag rests on the firms that made both.
    crossed = np.zeros((count, count), dtype=bool)
    for j, one in enumerate(fit.moments.equations):
        for column, kind in enumerate(one.lags.kinds):
            if not thin[j] and rule.few(group.rows[one.lags.source[one.lags.column == column]]):
                crossed[j, kind] = True
                rule.names.add(laws[j][column])

    def blank(values: Array, where: Mask = thin) -> Array:
        out = values.astype(float)
        out[where] = np.nan
        return out

    def by_product(values: Array) -> Array:
        return rule.by_product(blank(values, thin[group.kinds]), group.products, group.rows)

    motion = model.motion
    curve = model.motion.curve
    technologies = model.technologies
    return replace(
        model,
        technologies=replace(
            technologies,
            shares=blank(technologies.shares),
            returns_to_scale=blank(technologies.returns_to_scale),
            substitution=np.where(thin, 1.0, technologies.substitution),
        ),
        controls=model.controls * (np.nan if whole else 1),
        effects=tuple(
            NO_EFFECTS if gone else x for x, gone in zip(model.effects, thin, strict=True)
        ),
        log_mean_shock=np.nan if whole else model.log_mean_shock,
        motion=VectorMotion(
            by_product(motion.mean),
            blank(motion.constant),
            rule.blanked(blank(motion.transition), crossed),
            blank(motion.slopes),
            curve and MotionCurve(blank(curve.powers), blank(curve.limits), blank(curve.variance)),
        ),
        levels=None if model.levels is None else blank(model.levels, thin[group.kinds]),
    )
