"""Whether noise in recorded capital attenuates its elasticity.

The likelihood leaves the lagged inputs free, so capital's elasticity rests on its yearly change,
which a small passing error swamps. The same error hardly matters to capital's level. With
u = y - beta'x, the estimate in levels solves, by two-stage least squares,

    E[(u_t - rho u_{t-1}) z] = 0,    z = (k_t + k_{t-1}, l_{t-1}, the last proxy's lag, l_t)

without l_t under current timing. Both estimates are consistent if capital has no error. Their gap
is noisy, so it needs less significance where capital shows a second sign of a passing error: its
growth reverses in the next period.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, columns, group_sums
from ...._core.linear import full_rank, orthonormal
from ...._core.minimize import levenberg_marquardt, squares
from ...._core.sample import Sample
from ...._diagnostics.check import Assumption
from ...._diagnostics.doubt import Doubt
from ...._diagnostics.wording import listing
from ...._inference.gmm import covariance, sandwich, standard_errors
from ...._inference.hypothesis import wald
from ..neighbors import instruments_in_levels
from ..pairs import PeriodPairs, input_groups
from ..search.stages import ChosenMaximum
from .checks import LEAST_MOVE, ONE_SIDED, WORTH_KNOWING
from .timing import dynamic_variables

CAPITAL_NOISE = Assumption(
    "capital-noise", "Exact capital", "the state inputs are recorded without error"
).declared()

_CLEAR_REVERSAL = 3.0  # standard errors
_WORDING = (
    "Capital seems to be recorded with an error, which biases this estimator toward zero, since it "
    "rests on yearly changes. On capital's level instead, the elasticity goes {changes} ({test}). "
    'Fit ProxyIV() with instruments="{instruments}", which is "capital in levels" in '
    ".alternatives(), and report both. Lasting differences between firms also open such a gap."
)


def estimate_in_levels(chosen: ChosenMaximum, rho: float) -> tuple[Array, Array] | None:
    """beta (k,) and the clusters' influence on it, at the minimum next to the fit's own estimate.

    None if there is no such minimum, or its elasticities are out of range.
    """
    equations = chosen.best.equations
    data = equations.data
    x, lag, proxy, lagged_y, y = dynamic_variables(data)
    z = columns((x + lag)[:, data.state], lag[:, data.free], proxy)
    if not equations.form.current:
        z = columns(z, x[:, data.free])
    z = orthonormal(z)
    now = columns(y, x)
    before = columns(lagged_y, lag)
    z_now = z.T @ now
    z_before = z.T @ before

    def moments(point: Array) -> tuple[Array, Callable[[], Array]]:
        weights = np.r_[1, -point[:-1]]  # of (y, x) in u, where the point is (beta, rho)
        difference = z_now - point[-1] * z_before
        return difference @ weights, lambda: -columns(difference[:, 1:], z_before @ weights)

    start = np.r_[chosen.best.theta[equations.technology[: data.inputs]], rho]
    found = levenberg_marquardt(squares(moments), start)
    beta = found.point[:-1]
    jacobian = moments(found.point)[1]()
    in_range = ((beta[: data.logs] > 0) & (beta[: data.logs] < 1)).all()
    if not (found.converged and in_range and full_rank(jacobian)):
        return None
    errors = (now - found.point[-1] * before) @ np.r_[1, -beta]
    return beta, sandwich(group_sums(z * errors[:, None], data.cluster), jacobian)[:, :-1]


def growth_reverses(data: PeriodPairs, sample: Sample) -> bool:
    """Whether k_{t-1} - k_{t-2} clearly lowers some k_t, given the lagged inputs and proxies."""
    growth = (sample.state - sample.lag(sample.state))[data.pairs.previous]
    seen = np.isfinite(growth).all(axis=1)
    if not seen.any():
        return False
    growth = np.where(seen[:, None], growth - growth[seen].mean(axis=0), 0)
    given = [*data.known, "proxies"]
    growth = data.net(data.pairs.absorber.demean(growth), given)
    news = data.net(data.values(*input_groups(data.plain(data.state))), given)
    scores = group_sums(growth * news, data.cluster)
    return bool((scores.sum(axis=0) < -_CLEAR_REVERSAL * standard_errors(scores)).any())


def check_capital(chosen: ChosenMaximum, sample: Sample, rho: float) -> Findings:
    """Hausman's test, which fails only on a rise in the state inputs' total elasticity."""
    names = sample.names
    best = chosen.best
    form = best.equations.form
    data = best.equations.data
    states = data.plain(data.state)
    if not states:
        return Findings()
    comparable = best.converged and chosen.admissible and form.motion_degree == 1
    levels = estimate_in_levels(chosen, rho) if comparable else None
    if levels is None:
        return Findings.of(CAPITAL_NOISE.judged(None, None).without_power())
    beta, influence = levels
    own = best.elasticities
    own_influence = best.influence(best.equations.elasticities[states])
    gaps = beta[states] - own[states]
    gap_influence = influence[:, states] - own_influence
    test = wald("no error in the state inputs", gaps, covariance(gap_influence))
    move = float(abs(beta[: len(own)] - own).max())

    errors = standard_errors(gap_influence)
    rejected = test.pvalue < CAPITAL_NOISE.level
    suspect = (gaps > ONE_SIDED * errors).any()
    if gaps.sum() > LEAST_MOVE and (rejected or (suspect and growth_reverses(data, sample))):
        changes = (f"from {own[j]:.3f} to {beta[j]:.3f} for {names.inputs[j]}" for j in states)
        instruments = instruments_in_levels(names.free, names.state, names.proxies[1], form.current)
        fields = {"changes": listing(changes), "instruments": " + ".join(instruments)}
        doubt = Doubt(CAPITAL_NOISE.code, _WORDING, test=test, **fields)
        return Findings.of(CAPITAL_NOISE.judged(test, doubt, move))
    check = CAPITAL_NOISE.judged(test, None, move)
    ruled_out = (gaps + ONE_SIDED * errors < WORTH_KNOWING).all()
    contradicted = rejected and move > LEAST_MOVE  # by something other than noise
    return Findings.of(check if ruled_out and not contradicted else check.without_power())
