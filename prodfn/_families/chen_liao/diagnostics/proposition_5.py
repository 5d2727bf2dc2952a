"""Appendix C's check of Proposition 5, a sufficient condition for the state elasticities.

Output net of the free inputs is regressed, product by product, on a quadratic in a state input k
and the last free input m:

    net output = b_1 k + b_2 k^2 + b_3 k m + b_4 m + b_5 m^2 + constant + error

The condition fails if the products' (b_1, b_2, b_3) are proportional. The paper tests that with
ratios of coefficients. Cragg and Donald's (1997) minimum distance tests the same hypothesis without
dividing by what may be zero.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, centered, columns, group_means, group_sums
from ...._core.linear import independent, whitening
from ...._core.minimize import lowest, squares
from ...._diagnostics.check import Assumption, Check, Test, Verdict
from ...._inference.gmm import covariance
from ..gmm.group_fit import GroupFit

# It has no key: a rejection supports it, so a saved test cannot be judged as the others are.
PROPOSITION_5 = Assumption(
    "proposition-5",
    "Proposition 5",
    "products respond differently to the state inputs (a small p-value supports this)",
    level=0.05,
).declared()


def supports(test: Test) -> bool:
    return test.pvalue < PROPOSITION_5.level


def proposition_5_findings(by_set: Mapping[str, Test]) -> Findings:
    """The check of the least supported set. It never fails, as the condition is not necessary."""
    if not by_set:
        return Findings()
    label = max(by_set, key=lambda label: by_set[label].pvalue)
    worst = by_set[label]
    verdict: Verdict = "passed" if supports(worst) else "cannot tell"
    check = Check(PROPOSITION_5, worst, verdict, subject=label if len(by_set) > 1 else "")
    return Findings({"proposition_5": worst, "proposition_5_by_set": dict(by_set)}, checks=(check,))


def proposition_5(fit: GroupFit) -> Test | None:
    """The test for the state input that fares worst, or None if there is nothing to compare."""
    if fit.layout.kinds == 1:
        return None
    free = fit.moments.free
    x = fit.moments.x[fit.group.firms.owner]
    net_output = _net_output(fit)
    tests = []
    for k in x[:, free:].T:
        m = x[:, free - 1]
        test = _proportionality(fit, net_output, columns(k, k * k, k * m, m, m * m))
        if test is None:
            return None
        tests.append(test)
    return min(tests, key=lambda test: test.statistic, default=None)


def _net_output(fit: GroupFit) -> Array:
    """(N,): log output less the free inputs' part, from each product's mean."""
    group = fit.group
    parts = fit.state.lines.used * fit.technologies.elasticities[group.firms.kind]
    net = group.sample.output - parts[:, : fit.moments.free].sum(axis=1)
    return net - group_means(net, group.product)


def _proportionality(fit: GroupFit, net_output: Array, quadratic: Array) -> Test | None:
    """The test for one state input, or None if a product's `quadratic` (N, 5) is collinear."""
    cluster = fit.group.sample.cluster
    coefficients = []
    influence = []
    for rows in fit.group.rows_by_kind:
        x = centered(quadratic[rows])
        y = centered(net_output[rows])
        if len(independent(x.T @ x)) < x.shape[1]:
            return None
        weights = x @ np.linalg.inv(x.T @ x)  # b = weights' y
        errors = y - x @ (y @ weights)
        scores = weights[:, :3] * errors[:, None]
        coefficients.append(y @ weights[:, :3])
        influence.append(group_sums(scores, cluster[rows], fit.setting.clusters))
    return _rank_one_test(np.array(coefficients), covariance(np.hstack(influence)))


def _rank_one_test(b: Array, cov: Array) -> Test:
    """The least of vec(s d' - b)' cov^-1 vec(s d' - b) over sizes s (J,) and a direction d (3,)."""
    root = whitening(cov).T
    products = len(b)

    def system(point: Array) -> tuple[Array, Callable[[], Array]]:
        sizes = point[:-3, None]
        direction = point[-3:, None]
        jacobian = np.hstack([np.kron(np.eye(products), direction), np.kron(sizes, np.eye(3))])
        return root @ (sizes * direction.T - b).ravel(), lambda: root @ jacobian

    starts = [np.r_[b @ direction, direction] for direction in np.linalg.svd(b)[2]]
    distance = lowest(squares(system), starts).value
    return Test("proportional responses to the state input", distance, 2 * (products - 1))
