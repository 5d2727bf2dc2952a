"""The model without the figures that too few firms stand behind."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from ...._core.absorb import NO_EFFECTS
from ...._core.arrays import Array, Mask
from ...._storage.disclosure.rule import DisclosureRule
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from .forecast import MotionCurve, VectorMotion
from .model import GroupModel, ProductLines


def released(model: ProductLines, estimates: Estimates, rule: DisclosureRule) -> ProductLines:
    demand = model.demand
    if demand and estimates.demand:
        kinds = estimates.demand.kinds.of_product
        a = rule.by_kind(demand.inverse_markup, kinds, estimates.demand_names)
        demand = replace(demand, inverse_markup=a, shifter=rule.by_market(demand.shifter))
    groups = tuple(_group(group, estimates, i, rule) for i, group in enumerate(model.groups))
    return replace(model, demand=demand, groups=groups)


def _group(model: GroupModel, estimates: Estimates, i: int, rule: DisclosureRule) -> GroupModel:
    fit = estimates.fits[i]
    group = fit.group
    thin = _withhold_thin_kinds(estimates, i, rule)
    thin_lags = _withhold_thin_lags(fit, thin, estimates.law_names_by_group[i], rule)
    if i < len(estimates.constant_names_by_group):  # each is a sum over its law's coefficients
        rule.names.update(
            compress(estimates.constant_names_by_group[i], thin | thin_lags.any(axis=1))
        )
    thin_products = thin[group.kinds]
    whole = thin.all()

    technologies = replace(
        model.technologies,
        shares=_blank(model.technologies.shares, thin),
        returns_to_scale=_blank(model.technologies.returns_to_scale, thin),
        substitution=np.where(thin, 1.0, model.technologies.substitution),
    )
    law = model.motion
    curve = law.curve
    if curve:
        curve = MotionCurve(
            _blank(curve.powers, thin), _blank(curve.limits, thin), _blank(curve.variance, thin)
        )
    motion = VectorMotion(
        rule.by_product(_blank(law.mean, thin_products), group.products, group.rows),
        _blank(law.constant, thin),
        rule.blanked(_blank(law.transition, thin), thin_lags),
        _blank(law.slopes, thin),
        curve,
    )
    effects = (NO_EFFECTS if gone else own for own, gone in zip(model.effects, thin, strict=True))
    return replace(
        model,
        technologies=technologies,
        controls=np.full(len(model.controls), np.nan) if whole else model.controls,
        effects=tuple(effects),
        log_mean_shock=np.nan if whole else model.log_mean_shock,
        motion=motion,
        levels=None if model.levels is None else _blank(model.levels, thin_products),
    )


def _withhold_thin_kinds(estimates: Estimates, i: int, rule: DisclosureRule) -> Mask:
    """(J,): the kinds of group i that must go, whose names it gives to the rule.

    A common set goes as a whole. Among the rest, each kind goes by itself.
    """
    fit = estimates.fits[i]
    names = estimates.names_by_group[i]
    thin = np.array([rule.forbids(fit.group.rows[rows]) for rows in fit.group.rows_by_kind])
    whole = thin.any() if i < len(estimates.common) else thin.all()
    if whole:
        thin[:] = True
        rule.withhold_equation(None, [estimates.labels[i], *names])
    for j in np.flatnonzero(thin).tolist():
        by_kind = zip(names, fit.layout.entries[:, 1], strict=False)
        own = [*estimates.law_names_by_group[i][j], *(name for name, kind in by_kind if kind == j)]
        rule.names.update(own)
        if not whole:
            rule.withhold_equation(None, own)
    return thin


def _withhold_thin_lags(
    fit: GroupFit, thin: Mask, law_names: list[list[str]], rule: DisclosureRule
) -> Mask:
    """(J, J): the further entries of rho_1 that must go. Each rests on the firms that made both."""
    withheld = np.zeros((len(thin), len(thin)), dtype=bool)
    for j in np.flatnonzero(~thin).tolist():
        lags = fit.moments.equations[j].lags
        for column, kind in enumerate(lags.kinds):
            if rule.few(fit.group.rows[lags.source[lags.column == column]]):
                withheld[j, kind] = True
                rule.names.add(law_names[j][column])
    return withheld


def _blank(values: Array, where: Mask) -> Array:
    blanked = values.astype(float)
    blanked[where] = np.nan
    return blanked
