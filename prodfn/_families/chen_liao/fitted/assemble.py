"""From the groups' estimates to the model: levels, fixed effects and the constants of the laws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._core.absorb import Absorber, Effects
from ...._core.arrays import Array
from ..gmm.constants import ProductScales
from ..gmm.group_fit import GroupFit
from ..production.shares import log_mean_shock
from .forecast import MotionCurve, VectorMotion
from .model import GroupModel


def group_models(fits: Sequence[GroupFit], scales: ProductScales) -> tuple[GroupModel, ...]:
    """Each group's model, with a product's productivity on one scale in all of them."""
    return tuple(_model(fit, scales.levels(fit)) for fit in fits)


def _model(fit: GroupFit, levels: Array) -> GroupModel:
    group = fit.group
    omega = fit.state.levels - levels[group.product]
    effects = []
    for rows in group.rows_by_kind:
        codes = group.sample.effects[rows]
        # The products' own means are fitted with the controls' effects, but stay in productivity.
        with_products = Absorber(np.column_stack([codes, group.product[rows]])).fit(omega[rows])
        of_controls = Effects(0.0, with_products.values[:-1])
        effects.append(of_controls)
        omega[rows] -= of_controls(codes)
    return GroupModel(
        products=group.products,
        technologies=fit.technologies,
        controls=fit.layout.controls(fit.point),
        effects=tuple(effects),
        log_mean_shock=log_mean_shock(fit.state.shock),
        motion=_motion(fit, omega),
        kinds=group.kinds,
        levels=levels,
    )


def _motion(fit: GroupFit, omega: Array) -> VectorMotion:
    group = fit.group
    kinds = fit.layout.kinds
    transition = np.zeros((kinds, kinds))
    slopes = np.zeros((kinds, len(group.sample.names.motion)))
    powers = []
    for j, (equation, law) in enumerate(fit.laws):
        lags = equation.lags
        of_lags, of_powers, of_terms = np.split(law.coefficients, [len(lags.kinds), lags.shape[1]])
        transition[j, lags.kinds] = of_lags
        powers.append(of_powers)
        slopes[j, equation.kept] = of_terms
    curve = _curve(fit, np.array(powers)) if fit.setting.motion.degree > 1 else None
    mean = np.bincount(group.product, omega) / np.bincount(group.product)
    motion = VectorMotion(mean, np.zeros(kinds), transition, slopes, curve)
    constant = _constants(fit, motion, omega)
    product_firm_pairs = np.unique(np.c_[group.product, group.sample.firm], axis=0)
    firms = np.bincount(product_firm_pairs[:, 0])
    return replace(motion, mean=np.where(firms > 1, mean, np.nan), constant=constant)


def _curve(fit: GroupFit, powers: Array) -> MotionCurve:
    """The powers, which hold within three standard deviations of the own lag."""
    reach = [3 * law.regressors[:, equation.lags.own].std() for equation, law in fit.laws]
    variance = np.array([law.innovation.var() for law in fit.state.laws])
    return MotionCurve(powers, np.outer(reach, [-1, 1]), variance)


def _constants(fit: GroupFit, without_constants: VectorMotion, omega: Array) -> Array:
    """(J,): rho_0, as the mean of what the rest of each law leaves."""
    sample = fit.group.sample
    no_terms = np.zeros(sample.motion.shape)
    from_lags = without_constants.forecast(omega, no_terms, fit.group, 1)
    constants = []
    for j, equation in enumerate(fit.moments.equations):
        from_terms = equation.terms @ without_constants.slopes[j, equation.kept]
        before = sample.previous[equation.now]
        constants.append(np.mean(omega[equation.now] - from_lags[before] - from_terms))
    return np.array(constants)
