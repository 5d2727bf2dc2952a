"""From the groups' estimates to the model: levels, effects and the constants of their laws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._core.absorb import Absorber, Effects
from ...._core.arrays import Array
from ...._core.sample import Sample
from ..gmm.group_fit import GroupFit
from .model import GroupModel, MotionCurve, VectorMotion


def group_models(sample: Sample, fits: Sequence[GroupFit]) -> tuple[GroupModel, ...]:
    """Two technologies' productivities compare only at one input point, the geometric means.

    So a product has one constant in all groups: the one that puts its largest group's productivity
    in the data's own units.
    """
    counts = np.zeros((len(fits), len(sample.names.products)))
    constants = counts.copy()
    controls = sample.controls.mean(axis=0)
    own = [float(controls @ fit.layout.controls(fit.point)) for fit in fits]
    for i, fit in enumerate(fits):
        group = fit.group
        slopes = fit.state.firms.technologies.elasticities
        counts[i, group.products] = np.bincount(group.product)
        constants[i, group.products] = (slopes @ fit.setting.center)[group.kinds] + own[i]
    common = constants[counts.argmax(axis=0), np.arange(counts.shape[1])]
    return tuple(
        _model(f, common[list(f.group.products)] - x) for f, x in zip(fits, own, strict=True)
    )


def _model(fit: GroupFit, levels: Array) -> GroupModel:
    group = fit.group
    sample = fit.group.sample
    omega = fit.state.levels - levels[group.product]
    effects = []
    for rows in group.rows_by_kind:
        codes = sample.effects[rows]
        both = Absorber(np.column_stack([codes, group.product[rows]])).fit(omega[rows])
        effects.append(Effects(0.0, both.values[:-1]))
        omega[rows] -= effects[-1](codes)
    return GroupModel(
        group.products,
        fit.state.firms.technologies,
        fit.layout.controls(fit.point),
        tuple(effects),
        float(np.log(np.exp(fit.state.shock).mean())),
        _motion(fit, omega),
        group.kinds,
        levels,
    )


def _motion(fit: GroupFit, omega: Array) -> VectorMotion:
    group = fit.group
    sample = fit.group.sample
    count = fit.layout.kinds
    pairs = list(zip(fit.moments.equations, fit.state.laws, strict=True))
    transition = np.zeros((count, count))
    slopes = np.zeros((count, len(sample.names.motion)))
    powers = []
    for j, (one, law) in enumerate(pairs):
        parts = np.split(law.coefficients, [len(one.lags.kinds), one.lags.shape[1]])
        transition[j, one.lags.kinds] = parts[0]
        powers.append(parts[1])
        slopes[j, one.kept] = parts[2]
    curve = None
    if fit.setting.motion.degree > 1:
        reach = [3 * law.regressors[:, one.lags.own].std() for one, law in pairs]
        variance = np.array([law.innovation.var() for _, law in pairs])
        curve = MotionCurve(np.array(powers), np.outer(reach, [-1, 1]), variance)
    firms = np.bincount(np.unique(np.c_[group.product, sample.firm], axis=0)[:, 0])
    mean = np.bincount(group.product, omega) / np.bincount(group.product)
    bare = VectorMotion(mean, np.zeros(count), transition, slopes, curve)
    ahead = bare.forecast(omega, 0 * np.nan_to_num(sample.motion), group, 1)
    constant = [
        np.mean(omega[one.now] - ahead[sample.previous[one.now]] - one.terms @ slopes[j, one.kept])
        for j, (one, _) in enumerate(pairs)
    ]
    return replace(bare, mean=np.where(firms > 1, mean, np.nan), constant=np.array(constant))
