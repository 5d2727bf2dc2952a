"""From a family's estimate to Results, with the checks that every family gets."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.sample import Sample
from .._design.design import Design
from .._errors import listing
from .._families.base import Estimate, Family
from .._inference.bootstrap import Draws
from .._inference.hypothesis import wald
from .._inference.sandwich import FEW_CLUSTERS, covariance
from .classes import CLASSES
from .coefficients import MarkovMotion, Motion
from .layout import Facts
from .results import Results
from .summary import check_lines, counts, data_lines, error_lines, model_facts

_MANY_FAILED = 0.05


def assemble(
    formula: str,
    family: Family,
    design: Design,
    sample: Sample,
    estimate: Estimate,
    draws: Draws | None,
    cluster_doubts: tuple[str, ...],
) -> Results:
    params, count = estimate.params, len(estimate.params.names)
    cov = draws.covariance(slice(count)) if draws else covariance(params.influence)
    diagnostics, motion = counts(design, sample), _motion(estimate, draws)
    if estimate.motion:
        diagnostics["rows_with_lag"] = estimate.motion.rows
    if draws:
        diagnostics["failed_draws"] = draws.failed
    if estimate.mean_elasticities:
        diagnostics |= _returns_to_scale(params.values, cov, len(sample.names.inputs))
    diagnostics |= estimate.diagnostics
    data = data_lines(design, len(sample), diagnostics)
    errors = error_lines(design, diagnostics["clusters"], draws)
    return CLASSES.get(family._name, Results)(
        params.names,
        params.values,
        cov,
        formula=formula,
        family=family,
        nobs=len(sample),
        converged=bool(estimate.converged),
        motion=motion,
        doubts=(
            *design.doubts,
            *estimate.doubts,
            *_estimate_doubts(sample, estimate),
            *_error_doubts(estimate, cov, draws),
            *cluster_doubts,
        ),
        _specification=design.specification,
        _sample_names=sample.names,
        _heading=(
            model_facts(family, design, estimate.instruments, estimate.converged),
            Facts((*data, *errors)),
        ),
        _checks=Facts((*check_lines(diagnostics, motion), *estimate.facts)),
        _diagnostics=diagnostics,
        _source=design,
        _model=estimate.model,
        _raw_values=params.values if estimate.raw_params is None else estimate.raw_params,
        _roots=estimate.roots,
        _draws=draws,
        _working=estimate.working,
        _start=estimate.start,
    )


def _motion(estimate: Estimate, draws: Draws | None) -> Motion | None:
    if estimate.motion is None:
        return None
    block, law, count = (
        estimate.motion.coefficients,
        estimate.motion.law,
        len(estimate.params.names),
    )
    cov = draws.covariance(slice(count, None)) if draws else covariance(block.influence)
    if law is None:
        return Motion(block.names, block.values, cov)
    return MarkovMotion(block.names, block.values, cov, law)


def _returns_to_scale(values: Array, cov: Array, inputs: int) -> dict[str, Any]:
    total, variance = values[:inputs].sum(), cov[:inputs, :inputs].sum()
    return {
        "returns_to_scale": float(total),
        "returns_to_scale_se": float(np.sqrt(variance)),
        "constant_returns": wald("constant returns", np.array([total - 1]), np.array([[variance]])),
    }


def _estimate_doubts(sample: Sample, estimate: Estimate) -> list[str]:
    doubts = []
    pairs = zip(sample.names.inputs, estimate.params.values, strict=False)
    negative = [f"{name} ({value:.3f})" for name, value in pairs if value < 0]
    if negative and estimate.mean_elasticities:
        doubts.append(
            f"The elasticity is negative for {listing(negative)}. The input may be badly "
            "measured, or the model may not suit these firms."
        )
    law = estimate.motion.law if estimate.motion else None
    if law and law.persistence > 1.02:
        doubts.append(
            f"Productivity is explosive, with persistence {law.persistence:.3f}. "
            "The law of motion, and forecasts from it, are doubtful."
        )
    return doubts


def _error_doubts(estimate: Estimate, cov: Array, draws: Draws | None) -> list[str]:
    doubts = []
    # A cluster with no influence, such as a firm seen once in fe, does not help.
    clusters = int((estimate.params.influence != 0).any(axis=1).sum())
    if clusters < FEW_CLUSTERS:
        doubts.append(
            f"Only {clusters} clusters inform the estimates. With fewer than {FEW_CLUSTERS}, "
            "clustered standard errors tend to be too small."
        )
    if draws and draws.failed > _MANY_FAILED * len(draws.values):
        doubts.append(
            f"{draws.failed} of {len(draws.values)} bootstrap draws failed. The standard errors "
            "rest on the others and may be too small; so many failures suggest weak identification."
        )
    elif estimate.converged and not np.isfinite(cov).all():
        doubts.append("The standard errors could not be computed. Use fewer terms or more data.")
    if draws and (wild := draws.dominated(len(cov))):
        names = [f"{estimate.params.names[j]} ({sd:.3g})" for j, sd in wild.items()]
        doubts.append(
            "A few extreme draws dominate the bootstrap standard errors, a sign of weak "
            f"identification. The draws' quartiles imply far smaller ones for {listing(names)}. "
            "Look at .draws before trusting either."
        )
    return doubts
