"""The checks after a proxy estimator, from the fault that is easiest to mend to the hardest.

One fault often makes the later tests reject too. So after a failure those cannot tell, and the
user gets one warning, for the cause to mend first.
"""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._contract.estimate import Estimate, Solution
from ..._core.arrays import Array, Mask
from ..._core.sample import Sample
from ..._diagnostics.check import Checks
from ..._diagnostics.errors import DataError
from ..._inference.gmm import FEW_CLUSTERS
from ..control_function.first_stage import FirstStage, own_proxies
from .capital_timing import investment_checks, wave_checks
from .fit import LEVEL, ProxyFit
from .invertibility import INVERTIBILITY, invertibility_check, invertibility_test
from .law_of_motion import LAW_OF_MOTION, law_of_motion_check
from .period_effects import period_checks

_TALL = 100_000  # rows beyond which a part of the firms tells all that the checks need
_PART = 0.1
_ROWS_OF_THE_PART = (40_000, 300_000)


class CheckedSolution(Solution):
    """The solution of an estimator that inverts its proxy."""

    @abstractmethod
    def proxy_fit(self, estimate: Estimate, errors: Array) -> ProxyFit: ...

    def own_checks(self, estimate: Estimate) -> Checks:
        """The family's own, which come before those of the proxy and the law of motion."""
        return ()

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        fit = self.proxy_fit(estimate, errors)
        checks = period_checks(fit.solve, fit.sample, estimate, errors, time)
        checks += self.own_checks(estimate)
        later = _assumption_checks(_on_a_part(fit), _failed(estimate.checks + checks))
        if fit.sample.cluster.max() + 1 < FEW_CLUSTERS:  # a score statistic cannot pass their count
            later = tuple(x.without_power() if x.test else x for x in later)
        return checks + later


def _assumption_checks(fit: ProxyFit, after_a_failure: bool) -> Checks:
    """Those of capital, the proxy and the law of motion."""
    checks = investment_checks(fit.sample, fit.family)
    fit = _with_own_first_stage(fit)
    test = invertibility_test(fit) if fit.first.estimates_b else None
    invertibility = INVERTIBILITY.judged(test, None).without_power()
    law = LAW_OF_MOTION.judged(None, None).without_power()
    # A gross-output estimate is arbitrary already, so nothing could be said of a move from it.
    comparable = fit.estimate.converged and not own_proxies(fit.sample.names).any()
    if not comparable or after_a_failure or _failed(checks):
        return (*checks, invertibility, law)

    if test is not None:
        invertibility = invertibility_check(fit, test)
    if _failed((invertibility,)):
        return (*checks, invertibility, law)
    with suppress(DataError, np.linalg.LinAlgError):  # too few rows have the lags
        if waves := wave_checks(fit):
            checks = waves
        # At a doubtful root, the innovation is not productivity's.
        if not (_failed(checks) or fit.reported.explained):
            law = law_of_motion_check(fit, invertible=not invertibility.pvalue < LEVEL)
    return (*checks, invertibility, law)


def _with_own_first_stage(fit: ProxyFit) -> ProxyFit:
    """wooldridge's first stage is given its free inputs' coefficients, and the test needs lp's."""
    if not fit.first.estimates_b:
        expected = fit.first.expected_output()
        with suppress(DataError):
            first = FirstStage(fit.sample, expected.inside, expected.polynomial.degree)
            return replace(fit, first=first)
    return fit


def _failed(checks: Checks) -> bool:
    return any(check.verdict == "failed" for check in checks)


def _on_a_part(fit: ProxyFit) -> ProxyFit:
    """For a tall panel, the same fit on some of its firms, if that converges too."""
    sample = fit.sample
    if len(sample) <= _TALL or not fit.estimate.converged:
        return fit
    share = np.clip(_PART * len(sample), *_ROWS_OF_THE_PART) / len(sample)
    with suppress(DataError, np.linalg.LinAlgError):
        solution = fit.solve(sample.subset(_some_firms(sample, share)))
        assert isinstance(solution, CheckedSolution)
        estimate = solution.estimate()
        if estimate.converged:
            return replace(solution.proxy_fit(estimate, fit.errors), reported=fit.estimate)
    return fit


def _some_firms(sample: Sample, share: float) -> Mask:
    """The rows of that share of the firms, spread evenly over their sizes whatever their ids."""
    starts = np.flatnonzero(np.r_[True, sample.firm[1:] != sample.firm[:-1]])
    size = sample.output[starts] + np.pi * sample.inputs[starts].sum(axis=1)
    chosen = np.zeros(len(starts), dtype=bool)
    chosen[np.argsort(size)] = np.diff(np.floor(share * np.arange(len(starts) + 1))) > 0
    return np.repeat(chosen, np.diff(np.r_[starts, len(sample)]))
