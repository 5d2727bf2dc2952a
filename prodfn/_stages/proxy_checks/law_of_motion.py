"""Whether productivity's innovation is news, as a first-order Markov law has it.

    E[xi_t (k_{t-1}, k_{t-2}, l_{t-2}, m_{t-2})] = 0

The estimate does not use these moments. They fail if productivity has a second lag or a lasting
part, or if an input is measured with error. The check fails when a score test rejects them and
either they predict a part of the innovation that is not negligible, or the answer clearly moves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns, group_sums, take
from ..._core.linear import gram, orthonormal, solve_least_squares, variation
from ..._core.pairs import Pairs
from ..._core.polynomial import monomials, power_slopes
from ..._diagnostics.check import Assumption, Check, Test
from ..._diagnostics.doubt import Doubt
from ..._inference.hypothesis import wald
from ..proxy_instrument.equation import default_instruments, lagged_choices
from .comparison import OtherFit, proxy_iv_call
from .fit import LEAST_MOVE, LEVEL, ProxyFit

_LEAST_SHARE = 0.005  # of the innovation's variance, to matter

LAW_OF_MOTION = Assumption(
    "law-of-motion",
    "Markov law",
    "productivity is first-order Markov, and the inputs have no noise",
    key=("law_of_motion",),
    level=LEVEL,
    explains=True,
    follows_data=True,
).declared()

_WORDING = (
    "Earlier inputs predict {share:.1%} of the variance of productivity's innovation ({test}), "
    "which should be news. A second lag in productivity, noise in an input, capital measured at "
    "the year's end, exit and lasting differences between firms all do that, and the answer "
    "depends on which it is. {others} For the rest, write lag() around year-end capital, or fit "
    '{with_exit}"blundell_bond".'
)


@dataclass(frozen=True)
class InnovationTest:
    test: Test
    share: float  # of the innovation's variance that the further instruments predict
    rows: int

    @property
    def has_power(self) -> bool:
        """Whether the least share that matters would be rejected about half of the time."""
        df = self.test.df
        return bool(df + self.rows * _LEAST_SHARE > chdtri(df, LEVEL))


def innovation_test(fit: ProxyFit, further: Array) -> InnovationTest | None:
    """The score test of E[xi_t x_t] = 0 for `further` instruments x (N, q), carrying both stages.

    Each is centered, is zero where it is missing, and is taken net of the law's regressors and the
    fit's own instruments. None if nothing is left of them.
    """
    sample = fit.sample
    own = sample.instruments
    if own is None:
        own = columns(sample.state, sample.lag(sample.free))
    pairs = Pairs.of(sample, own, fit.motion.complete)
    motion = fit.motion.rows(pairs.current)
    absorber = pairs.absorber.with_factors(motion.codes)
    weights = absorber.weights
    productivity = fit.productivity()
    omega = Absorber(sample.effects, sample.weights).demean(productivity.level)
    lagged = omega[pairs.previous]

    # xi = omega - g(lagged omega) - motion'slopes, by least squares.
    degree = fit.motion_degree
    regressors = columns(monomials(lagged[:, None], degree), motion.numbers)
    raw = columns(omega[pairs.current], regressors, take(own, pairs.current))
    net = absorber.demean(raw)
    products = weights.gram(net[:, : 1 + regressors.shape[1]])
    law = solve_least_squares(products[1:, 1:], products[1:, 0])
    xi = net[:, 0] - net[:, 1 : 1 + len(law)] @ law

    x = _zero_where_missing(take(further, pairs.current))
    known = orthonormal(net[:, 1:], variation(raw[:, 1:]), weights)
    news = absorber.demean(x)
    news -= ((weights.times(news).T @ known) @ known.T).T
    news = orthonormal(news, variation(x), weights)
    if not news.shape[1]:
        return None

    # d(sum of w x xi) / d omega is w x on the later row of a pair, and -w x g' on the earlier.
    weighted = weights.times(news)
    g_prime = power_slopes(lagged, degree) @ law[:degree]
    wrt = np.zeros((len(sample), news.shape[1]), order="F")
    for column, part in zip(wrt.T, weighted.T, strict=True):  # each is contiguous, and so fast
        column[pairs.current] = part
        column[pairs.previous] -= part * g_prime
    scores = productivity(wrt, "net")
    scores += group_sums(weighted * xi[:, None], sample.cluster[pairs.current], len(scores))
    moments = xi @ weighted
    test = wald("an unpredictable innovation", moments, gram(scores))
    return InnovationTest(test, float(moments @ moments / (xi @ weights.times(xi))), len(xi))


def _zero_where_missing(x: Array) -> Array:
    known = np.isfinite(x)
    x = np.where(known, x, 0)
    return (x - x.sum(axis=0) / known.sum(axis=0).clip(1)) * known


def law_of_motion_check(fit: ProxyFit, invertible: bool) -> Check:
    """Unless the proxy is `invertible`, its noise alone can reject, so a move must be clear too."""
    sample = fit.sample
    second_lags = lagged_choices(sample, 2)
    found = innovation_test(fit, columns(sample.lag(sample.state), second_lags.values))
    if found is None:
        return LAW_OF_MOTION.judged(None, None).without_power()
    check = LAW_OF_MOTION.judged(found.test, None)
    if not found.test.pvalue < LEVEL:
        two_lags_seen = np.isfinite(second_lags.values).any()
        return check if found.has_power and two_lags_seen else check.without_power()

    two_lags = OtherFit.of(fit, 2, default_instruments(sample, 2))
    noisy_inputs = OtherFit.of(fit, 1, second_lags)
    usable = [other for other in (two_lags, noisy_inputs) if other and not other.fault]
    which = fit.elasticities
    move = max((other.largest_move(which) for other in usable), default=np.nan)
    if len(usable) == 2 and move < LEAST_MOVE:
        return check.moving(move)
    if not any(other.moves_clearly(which) for other in usable):
        if found.share < _LEAST_SHARE and any(x.rules_out_a_move(which) for x in usable):
            return check.moving(move)
        if found.share < _LEAST_SHARE or not invertible:
            return check.without_power().moving(move)
    instruments = f'instruments="{" + ".join(second_lags.names)}"'
    uncorrected = fit.family._takes("exit") and sample.exit is None
    with_exit = f"{fit.family._call(exit=True)} or " if uncorrected else ""
    others = (
        _quoted(fit, two_lags, "a second lag", proxy_iv_call(fit, order=2)),
        _quoted(fit, noisy_inputs, "noisy inputs", proxy_iv_call(fit, instruments=instruments)),
    )
    fields = {
        "share": found.share,
        "test": found.test,
        "others": " ".join(others),
        "with_exit": with_exit,
    }
    return LAW_OF_MOTION.judged(found.test, Doubt("law-of-motion", _WORDING, **fields), move)


def _quoted(fit: ProxyFit, other: OtherFit | None, allowed: str, call: str) -> str:
    if other is None or other.fault:
        return f"{call}, which allows for {allowed}, is unusable on these data."
    return f"{call} allows for {allowed}, and takes {other.changes(fit.elasticities)}."
