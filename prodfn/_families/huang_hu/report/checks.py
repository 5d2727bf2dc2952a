"""What the data say about the proxies and about identification, without the likelihood."""

from __future__ import annotations

import numpy as np

from ...._contract.estimate import Diagnostics
from ...._core.arrays import Array, centered, columns, group_sums
from ...._core.derivatives import complex_step
from ...._core.linear import orthonormal, solve_least_squares, variation
from ...._core.sample import Names, Sample
from ...._diagnostics.check import REJECTED
from ...._diagnostics.wording import listing
from ...._inference.gmm import WEAK_F, covariance, first_stage_strength, sandwich, weakly_moved
from ...._inference.hypothesis import wald
from ..likelihood.equations import LikelihoodForm
from ..pairs import PeriodPairs

_CLEAR = 3.5  # standard errors
_ACCUMULATED = 0.05
_YEARLY = 0.005  # a share of a proxy's variance that lies between years, beyond which it matters


class ProxyAgreement:
    """Two proxies of one factor covary with each later variable in the same proportion.

    `excess` is, for each input, how far the last proxy's covariance with it passes what the
    proxies' covariances with output imply. Investment's own error makes it positive for capital.
    """

    def __init__(self, data: PeriodPairs) -> None:
        self._data = data
        given = [*data.known, "controls", "curvature"]
        left = data.net(data.values("proxies", "output", *data.current_inputs), given)
        first, last = (left[:, [j]] * left[:, 2:] for j in (0, 1))
        a = first.mean(axis=0)
        b = last.mean(axis=0)
        self._excess = b[1:] * a[0] - a[1:] * b[0]
        rows = last[:, 1:] * a[0] + first[:, :1] * b[1:] - first[:, 1:] * b[0] - last[:, :1] * a[1:]
        self._covariance = covariance(group_sums(centered(rows), data.cluster) / data.rows)
        # Proxies that are copies of each other agree up to rounding, which is no evidence.
        size = abs(b[1:] * a[0]) + abs(a[1:] * b[0])
        self._covariance += np.diag((1e-6 * size) ** 2)

    @property
    def investment(self) -> bool:
        """Whether the last proxy clearly moves a state input beyond what productivity does."""
        z = self._excess / np.sqrt(np.diag(self._covariance))
        data = self._data
        if (z[data.free :] > _CLEAR).any():
            return True
        # Investment with no error of its own shows only in how well it explains capital.
        states = range(data.free, data.inputs)
        return any(data.unexplained(j, curved=True) < _ACCUMULATED for j in states)

    def report(self) -> tuple[Diagnostics, list[str]]:
        test = wald("independent errors in the proxies", self._excess, self._covariance)
        doubts = []
        if test.pvalue < REJECTED:
            doubts.append(
                f"The proxies do not measure one and the same productivity ({test}): the error "
                "of one also moves next period's inputs or output. If one is investment, put it "
                "last and set investment=True; otherwise try another pair."
            )
        return {"overidentification": test} if np.isfinite(test.statistic) else {}, doubts


def strength(
    data: PeriodPairs, form: LikelihoodForm, names: Names, technology: Array, persistence: float
) -> tuple[Diagnostics, list[str]]:
    """First-stage F statistics of the linear IV problems that the likelihood rests on."""
    given = [
        *data.known,
        "controls",
        *data.current_inputs * (not (form.current or form.investment)),
    ]
    proxies = data.net(data.values("proxies"), given)
    f = first_stage_strength(proxies[:, :1], proxies[:, 1:], data.cluster)[0]
    found = {}
    doubts = []
    if abs(np.corrcoef(proxies[:, 0], proxies[:, 1])[0, 1]) < 1 - 1e-9:
        found[names.proxies[0]] = float(f)
        if not f >= WEAK_F:
            doubts.append(
                f"Identification is weak: given the inputs, {listing(names.proxies)} barely move "
                f"together (F = {f:.1f}, which should pass {WEAK_F:.0f}), so one is mostly noise "
                "and the estimates are unreliable. Try another pair, or acf with the better one."
            )
    if form.current and data.free:
        lag = data.values("lagged inputs", "lagged controls")
        changes = data.values(*data.current_inputs, "controls") - persistence * lag
        x = columns(changes, data.values("lagged output")[:, 0] - lag @ technology)
        z = columns(lag, data.values(*data.current_inputs[data.free :], "controls", "proxies"))
        x, z = (data.net(part, ["shifters", "motion"]) for part in (x, z))
        each = dict(
            zip(names.free, first_stage_strength(x, z, data.cluster).tolist(), strict=False)
        )
        found |= each
        if weak := weakly_moved(each):
            doubts.append(
                f"Identification is weak: the lags barely move {weak}, where F should "
                f'pass {WEAK_F:.0f}. timing="current" needs persistent differences in wages or '
                "costs of adjustment. Estimates may be biased and intervals too narrow."
            )
    return {"first_stage_f": found}, doubts


def year_doubts(data: PeriodPairs, sample: Sample) -> list[str]:
    """Proxy demand moves with each year's input prices, as the paper's (3.1) allows."""
    time = np.unique(sample.time[data.pairs.previous], return_inverse=True)[1]
    if not 0 < time.max() < min(data.cluster.max() / 3, 100):
        return []
    given = [*data.known, "curvature"]
    dummies = np.eye(time.max() + 1)[time]
    years = orthonormal(data.net(data.pairs.absorber.demean(dummies), given), variation(dummies))
    for name, proxy in zip(
        sample.names.proxies, data.net(data.values("proxies"), given).T, strict=True
    ):
        if (means := proxy @ years) @ means > _YEARLY * (proxy @ proxy):
            scores = group_sums(years * (proxy - years @ means)[:, None], data.cluster)
            if wald("", means, covariance(scores)).pvalue < REJECTED:
                return [
                    f"{name} shifts from year to year given the inputs, as when its price moves. "
                    'That biases the elasticities, of capital most. Add controls="C(year)".'
                ]
    return []


def timing_doubts(data: PeriodPairs, form: LikelihoodForm) -> list[str]:
    """If inputs precede the innovation, their lags have minus persistence times their slopes.

    The regression is of output on both and on lagged output, which the last proxy instruments.
    """
    if form.current or form.motion_degree > 1 or not data.free:
        return []
    given = ["shifters", "controls", "lagged controls", "motion"]
    count = data.inputs
    groups = *data.current_inputs, "lagged inputs", "investment", "lagged output", "output"
    left = data.net(data.pairs.absorber.demean(data.values(*groups)), given)
    z = orthonormal(left[:, :-2])
    x = np.delete(left[:, :-1], -2, axis=1)
    y = left[:, -1]
    if z.shape[1] < x.shape[1]:
        return []
    b = solve_least_squares(z.T @ x, z.T @ y)
    influence = sandwich(group_sums(z * (y - x @ b)[:, None], data.cluster), z.T @ x)

    def gaps(b: Array) -> Array:
        return (b[count:-1] + b[-1] * b[:count])[: data.free]

    variance = covariance(influence @ complex_step(gaps, b).T)
    if not (test := wald("free inputs chosen a period ahead", gaps(b), variance)).pvalue < REJECTED:
        return []
    return [
        f"The free inputs seem to follow this period's productivity ({test}), which makes their "
        'elasticities too high. Set timing="current".'
    ]
