"""From a family's estimate to Results, with the checks that every family gets."""

from __future__ import annotations

import numpy as np

from .._contract.estimate import Diagnostics, Estimate
from .._contract.family import Family
from .._core.arrays import Array, Mask
from .._diagnostics.check import Checks, with_tests
from .._diagnostics.doubt import Doubts
from .._inference.bootstrap import Draws
from .._inference.gmm import covariance
from .._inference.hypothesis import wald
from .._output.coefficients import MarkovMotion, Motion
from .._output.layout import Facts
from .._results.results import Results
from .doubts import PointFit, all_doubts
from .facts import counts, data_lines, diagnostic_lines, error_lines, model_facts

_MOST_COVARIANCES = 10_000  # a census's would swell its file, and are not kept


def assemble(kind: type[Results], formula: str, fit: PointFit, cluster_doubts: Doubts) -> Results:
    family = fit.family
    design = fit.design
    sample = fit.sample
    estimate = fit.estimate
    draws = fit.draws
    params = estimate.params
    count = len(estimate.params.names)
    cov = draws.covariance(slice(count)) if draws else covariance(params.influence)
    diagnostics = counts(design, sample)
    motion = _motion(estimate, draws)
    if estimate.motion:
        diagnostics["rows_with_lag"] = estimate.motion.rows
    if draws:
        diagnostics["failed_draws"] = draws.failed
    if estimate.mean_elasticities:
        diagnostics |= _returns_to_scale(family, params.values, cov, sample.names.real_inputs)
    further: Checks = ()
    if fit.further_checks:
        further = fit.solution.further_checks(estimate, np.sqrt(np.diag(cov)), design.time)
    checks = estimate.checks + further
    diagnostics = with_tests(diagnostics | estimate.diagnostics, checks)
    data = data_lines(design, len(sample), diagnostics)
    errors = error_lines(design, diagnostics["clusters"], draws)
    return kind(
        params.names,
        params.values,
        cov,
        formula=formula,
        family=family,
        nobs=len(sample),
        converged=bool(estimate.converged),
        motion=motion,
        doubts=all_doubts(fit, cov, further) + cluster_doubts,
        _specification=design.specification,
        _sample_names=sample.names,
        _heading=(
            model_facts(family, design, estimate.instruments, estimate.converged),
            Facts((*data, *errors)),
        ),
        _checks=checks,
        _foot=Facts(
            (*diagnostic_lines(diagnostics, motion, family, sample.names), *estimate.facts)
        ),
        _diagnostics=diagnostics,
        _source=design,
        _model=estimate.model,
        _raw_values=params.values if estimate.raw_params is None else estimate.raw_params,
        _roots=estimate.roots,
        _draws=draws,
        _motion_covariance=_motion_covariance(estimate, draws),
        _by_product=estimate.by_product,
        _working=estimate.working,
        _refit=estimate.refit,
    )


def _motion(estimate: Estimate, draws: Draws | None) -> Motion | None:
    if estimate.motion is None:
        return None
    block = estimate.motion.coefficients
    law = estimate.motion.law
    count = len(estimate.params.names)
    cov = draws.covariance(slice(count, None)) if draws else covariance(block.influence)
    if law is None:
        return Motion(block.names, block.values, cov)
    return MarkovMotion(block.names, block.values, cov, law)


def _motion_covariance(estimate: Estimate, draws: Draws | None) -> Array | None:
    """(p, q): of the parameters with the law of motion's coefficients, for tests that have both."""
    if estimate.motion is None:
        return None
    params = estimate.params
    block = estimate.motion.coefficients
    count = len(params.names)
    if count * len(block.names) > _MOST_COVARIANCES:
        return None
    if draws:
        return draws.covariance(slice(None))[:count, count:]
    # Rows beyond the clusters', such as one for the years' shocks, move only the parameters.
    return covariance(params.influence[: len(block.influence)], block.influence)


def _returns_to_scale(family: Family, values: Array, cov: Array, real: Mask) -> Diagnostics:
    inputs = np.flatnonzero(real)
    imposed = family._imposed_returns
    total = values[inputs].sum()
    variance = cov[np.ix_(inputs, inputs)].sum()
    if imposed is not None:
        total = imposed
        variance = 0.0
    return {
        "returns_to_scale": float(total),
        "returns_to_scale_se": float(np.sqrt(variance)),
        "constant_returns": wald("constant returns", np.array([total - 1]), np.array([[variance]])),
    }
