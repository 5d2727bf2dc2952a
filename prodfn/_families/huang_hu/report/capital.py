"""Whether noise in recorded capital attenuates its elasticity.

The likelihood leaves the lagged inputs free, so capital's elasticity rests on its yearly change,
which a small passing error swamps. Capital's level does not have that weakness. With
u = y - beta'x, the estimate in levels solves, by two-stage least squares,

    E[(u_t - rho u_{t-1}) z] = 0,    z = (rho k_t + k_{t-1}, l_{t-1}, the last proxy's lag, l_t)

without l_t under current timing. An error e in capital enters the residual as e_t - rho e_{t-1},
and its instrument as rho e_t + e_{t-1}, and those two are uncorrelated.

Both estimates are consistent if capital has no error. Their gap is noisy, so it needs less
significance where capital shows a second sign of a passing error: its growth reverses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, columns, group_sums
from ...._core.linear import full_rank, orthonormal
from ...._core.minimize import levenberg_marquardt, squares
from ...._core.sample import Names, Sample
from ...._diagnostics.check import Assumption
from ...._diagnostics.doubt import Doubt
from ...._diagnostics.wording import listing, quoted
from ...._inference.gmm import covariance, sandwich, standard_errors
from ...._inference.hypothesis import wald
from ...._stages.proxy_checks.fit import LEAST_MOVE, WORTH_KNOWING
from ..pairs import PeriodPairs, input_groups
from ..search.maximize import Maximum
from ..search.stages import ChosenMaximum
from .checks import ONE_SIDED
from .timing import dynamic_variables

CAPITAL_NOISE = Assumption(
    "capital-noise", "Exact capital", "the state inputs are recorded without error"
).declared()

_CLEAR_REVERSAL = 3.0  # standard errors
_EXACT = 1e-10  # the criterion below which the moments count as solved
_WORDING = (
    "Capital seems to be recorded with an error, which biases this estimator toward zero, since it "
    "rests on yearly changes. On capital's level instead, the elasticity goes {changes} ({test}). "
    'Fit the family "proxy_iv" with instruments="{z}", and report both, since lasting differences '
    "between firms also open such a gap."
)


class MomentsInLevels:
    """The moments above, with `weight` for the rho in their instruments. A point is (beta, rho)."""

    def __init__(self, data: PeriodPairs, current: bool, weight: float) -> None:
        x, lag, proxy, lagged_y, y = dynamic_variables(data)
        z = columns((weight * x + lag)[:, data.state], lag[:, data.free], proxy)
        if not current:
            z = columns(z, x[:, data.free])
        self.weight = weight
        self._data = data
        self._z = orthonormal(z)
        self._now = columns(y, x)
        self._before = columns(lagged_y, lag)
        self._z_now = self._z.T @ self._now
        self._z_before = self._z.T @ self._before

    def __call__(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        """The moments, and a function for their Jacobian."""
        in_u = np.r_[1, -point[:-1]]
        difference = self._z_now - point[-1] * self._z_before
        return difference @ in_u, lambda: -columns(difference[:, 1:], self._z_before @ in_u)

    def solve(self, starts: Iterable[Array]) -> Array | None:
        """The best minimum with elasticities in (0, 1), if any. Of exact roots, the first."""
        usable = []
        for start in starts:
            found = levenberg_marquardt(squares(self), start)
            in_range = abs(found.point[: self._data.logs] - 0.5) < 0.5
            if found.converged and in_range.all() and full_rank(self(found.point)[1]()):
                usable.append(found)
        return min(usable, key=lambda x: max(x.value, _EXACT)).point if usable else None

    def influence(self, point: Array) -> Array:
        """(G, k + 1)."""
        errors = (self._now - point[-1] * self._before) @ np.r_[1, -point[:-1]]
        return sandwich(group_sums(self._z * errors[:, None], self._data.cluster), self(point)[1]())


def estimate_in_levels(best: Maximum, rho: float) -> tuple[MomentsInLevels, Array | None]:
    """First with a weight of one, and then with the persistence that this gives.

    Noise overstates the fit's own `rho`, so the search also starts from a lower one.
    """
    equations = best.equations
    data = equations.data
    beta = best.theta[equations.technology[: data.inputs]]
    moments = MomentsInLevels(data, equations.form.current, 1.0)
    point = moments.solve([np.r_[beta, rho], np.r_[beta, rho / 2]])
    if point is None:
        return moments, None
    moments = MomentsInLevels(data, equations.form.current, round(float(point[-1]), 2))
    return moments, moments.solve([point])


def _as_instruments(names: Names, current: bool, weight: float) -> str:
    """z, as instruments= takes it."""
    terms = [f"I({weight:g} * {name} + lag({name}))" for name in map(quoted, names.state)]
    terms += [f"lag({quoted(name)})" for name in (*names.free, names.proxies[1])]
    if not current:
        terms += map(quoted, names.free)
    return " + ".join(terms)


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
    unknown = Findings.of(CAPITAL_NOISE.judged(None, None).without_power())
    if not (best.converged and chosen.admissible and form.motion_degree == 1):
        return unknown
    moments, levels = estimate_in_levels(best, rho)
    if levels is None:
        return unknown
    own = best.elasticities
    own_influence = best.influence(best.equations.elasticities[states])
    gaps = levels[states] - own[states]
    gap_influence = moments.influence(levels)[:, states] - own_influence
    test = wald("no error in the state inputs", gaps, covariance(gap_influence))
    move = float(abs(levels[: len(own)] - own).max())

    errors = standard_errors(gap_influence)
    rejected = test.pvalue < CAPITAL_NOISE.level
    suspect = (gaps > ONE_SIDED * errors).any()
    if gaps.sum() > LEAST_MOVE and (rejected or (suspect and growth_reverses(data, sample))):
        changes = (f"from {own[j]:.3f} to {levels[j]:.3f} for {names.inputs[j]}" for j in states)
        z = _as_instruments(names, form.current, moments.weight)
        doubt = Doubt(CAPITAL_NOISE.code, _WORDING, test=test, changes=listing(changes), z=z)
        return Findings.of(CAPITAL_NOISE.judged(test, doubt, move))
    check = CAPITAL_NOISE.judged(test, None, move)
    ruled_out = (gaps + ONE_SIDED * errors < WORTH_KNOWING).all()
    contradicted = rejected and move > LEAST_MOVE  # by something other than noise
    return Findings.of(check if ruled_out and not contradicted else check.without_power())
