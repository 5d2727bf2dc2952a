"""Whether the free inputs are chosen a period ahead, and whether the data could tell.

With a linear law of motion, output obeys

    y_t = b_1'x_t + b_2'x_{t-1} + rho y_{t-1} + error,    b_2 = -rho b_1

where the last proxy instruments lagged output. If free inputs follow the innovation, least squares
overstates their b_1, and the gap b_2 + rho b_1 opens. It can also stay nearly shut, as when wages
are about as persistent as productivity. So the check passes only if the gap rejects every clearly
lower b_1, each tested without the free inputs as instruments, as Anderson and Rubin would.
"""

from __future__ import annotations

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, Ints, columns, group_sums
from ...._core.linear import gram, orthonormal, solve_least_squares
from ...._diagnostics.check import Assumption, Test
from ...._inference.gmm import covariance, sandwich
from ...._inference.hypothesis import wald
from ...._stages.proxy_checks.fit import WORTH_KNOWING
from ..likelihood.equations import LikelihoodForm
from ..pairs import PeriodPairs

INPUT_TIMING = Assumption(
    "input-timing", "Timing of inputs", "the free inputs are chosen a period ahead"
).declared()

_NULL = "free inputs chosen a period ahead"
_LEVEL = 0.05  # at which a lower elasticity counts as ruled out
_SHIFTS = np.arange(101) / 100  # by which the other timing may lower an elasticity


def dynamic_variables(data: PeriodPairs) -> list[Array]:
    """x_t, x_{t-1}, the last proxy's lag, y_{t-1} and y_t, as matrices net of the controls."""
    given = ["shifters", "controls", "lagged controls", "motion"]
    groups = (*data.current_inputs, "lagged inputs", "investment", "lagged output", "output")
    residuals = data.net(data.pairs.absorber.demean(data.values(*groups)), given)
    return np.hsplit(residuals, [data.inputs, -3, -2, -1])


class LaggedOutputEquation:
    """The equation above, net of the controls. There are n pairs, and f free inputs."""

    def __init__(self, data: PeriodPairs) -> None:
        x, lag, proxy, lagged_y, y = dynamic_variables(data)
        self._cluster = data.cluster
        self._terms = data.inputs
        self._free = len(data.plain(data.free))
        self._z = columns(x, lag, proxy)
        self._x = columns(x, lag, lagged_y)
        self._y = y

    @property
    def identified(self) -> bool:
        return orthonormal(self._z).shape[1] == self._x.shape[1]

    def test(self) -> tuple[Array, Test]:
        """The free inputs' b_1 (f,) under the default timing, and the test that the gap is zero."""
        b, influence = _instrumental(self._y, self._x, self._z, self._cluster)
        b_1, b_2, rho = self._split(b[0])
        d_1, d_2, d_rho = self._split(influence[0])
        return b_1, wald(_NULL, b_2 + rho * b_1, covariance(d_2 + rho * d_1 + d_rho * b_1))

    def tests_below(self, b_1: Array) -> list[Test]:
        """For each of the `_SHIFTS` that leaves a positive sum, the test of that lower b_1.

        Output less the free inputs' part is linear in the shift, and so are its coefficients.
        """
        f = self._free
        direction = self._direction_of_bias()
        free = self._x[:, :f]
        outcomes = columns(self._y[:, 0] - free @ b_1, free @ direction)
        b, influence = _instrumental(outcomes, self._x[:, f:], self._z[:, f:], self._cluster)
        wanted = np.r_[self._terms - f : self._terms, -1]  # the free inputs' b_2, and rho
        joint = covariance(np.hstack(list(influence[:, :, wanted])))
        tests = []
        for shift in _SHIFTS[_SHIFTS * direction.sum() < b_1.sum()]:
            # gap = b_2 + rho (b_1 - shift direction)
            d_gap = np.kron([1, shift], columns(np.eye(f), b_1 - shift * direction))
            tests.append(wald(_NULL, d_gap @ b[:, wanted].ravel(), d_gap @ joint @ d_gap.T))
        return tests

    def _direction_of_bias(self) -> Array:
        """(f,), with a largest entry of one.

        Free inputs all have one slope in the innovation, so their bias is in proportion to V^-1 1,
        for the covariance V of what the other instruments leave of them.
        """
        free, others = np.hsplit(self._z, [self._free])
        news = free - others @ solve_least_squares(others, free)
        direction = solve_least_squares(gram(news), np.ones(self._free))
        return direction / abs(direction).max()

    def _split(self, b: Array) -> tuple[Array, Array, Array]:
        """The free inputs' b_1 and b_2, and rho, along the last axis."""
        b_1, b_2, rho = np.split(b, [self._terms, -1], axis=-1)
        return b_1[..., : self._free], b_2[..., : self._free], rho


def _instrumental(outcomes: Array, x: Array, z: Array, cluster: Ints) -> tuple[Array, Array]:
    """For q outcomes, their coefficients (q, p) and the clusters' influence on those (q, G, p)."""
    z = orthonormal(z)
    zx = z.T @ x
    b = solve_least_squares(zx, z.T @ outcomes)
    errors = (outcomes - x @ b).T
    influence = [sandwich(group_sums(z * error[:, None], cluster), zx) for error in errors]
    return b.T, np.array(influence)


def check_timing(data: PeriodPairs, form: LikelihoodForm) -> Findings:
    """Its move is the shift in b_1 that closes the gap best."""
    if form.current or not data.free:
        return Findings()
    equation = LaggedOutputEquation(data)
    if form.motion_degree > 1 or not equation.identified:
        return Findings.of(INPUT_TIMING.judged(None, None).without_power())
    b_1, test = equation.test()
    check = INPUT_TIMING.tested(
        test,
        "The free inputs seem to follow this period's productivity ({test}), which makes their "
        'elasticities too high. Set timing="current".',
    )
    pvalues = np.array([each.pvalue for each in equation.tests_below(b_1)])
    if not (len(pvalues) and np.isfinite(pvalues).all()):
        return Findings.of(check.without_power())
    shifts = _SHIFTS[: len(pvalues)]
    if pvalues.max() > _LEVEL:
        check = check.moving(shifts[pvalues.argmax()])
    if (pvalues[shifts >= WORTH_KNOWING] > _LEVEL).any():
        check = check.without_power()
    return Findings.of(check)
