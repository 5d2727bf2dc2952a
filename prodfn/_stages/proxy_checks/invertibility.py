"""Whether the proxy reveals productivity, after Doraszelski and Li.

If it does, the first stage's residual is the ex-post shock, which nothing from the past predicts:

    E[epsilon_t (k, l, m)_{t-1}] = 0

Noise in the proxy, or anything unobserved that shifts its demand, leaves productivity in that
residual. The test alone rejects harmless departures, so the check fails only if the answer also
moves when the proxy is merely an instrument.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import columns, complete, take
from ..._core.linear import gram, orthonormal, variation
from ..._diagnostics.check import Assumption, Check, Test
from ..._diagnostics.doubt import Doubt
from ..._inference.hypothesis import wald
from ..proxy_instrument.equation import Instruments, default_instruments, lagged_choices
from .comparison import OtherFit, proxy_iv_call
from .fit import LEAST_MOVE, LEVEL, WORTH_KNOWING, ProxyFit

_LEAST_FIRST_STAGE_MOVE = 0.03
_PREDICTED = 0.1  # the share of the missed productivity that the lags are taken to predict
_NONCENTRALITY = 12  # at which the test rejects about two times in three

INVERTIBILITY = Assumption(
    "invertibility",
    "Invertible proxy",
    "the proxy reveals productivity",
    key=("invertibility",),
    level=LEVEL,
    explains=True,
    follows_data=True,
).declared()

_CAUSE = (
    "The proxy does not reveal productivity: lagged inputs and the lagged proxy predict the first "
    "stage's residual ({test}), as they do when the proxy is noisy or firms pay different prices "
    "for it. "
)
_WITH_BOTH = _CAUSE + (
    "The answer depends on that assumption. With the proxy only as an instrument, which assumes a "
    "linear law of motion instead, the estimates go: {changes}. Fit {call}, and report both."
)
_UNSETTLED = _CAUSE + (
    "That biases the free inputs' elasticities toward least squares. {call} does without the "
    "assumption and takes {changes}, but is too imprecise to rule out a large move. Report both."
)
_WITHOUT_THE_OTHER = _CAUSE + (
    "The answer depends on that assumption. {call}, which does without it, is unusable on these "
    "data, since {fault}. Compare the fits in .alternatives(), and report the assumption with the "
    "estimate."
)


def invertibility_test(fit: ProxyFit) -> Test | None:
    """The score test of adding the lags to the first stage. None if they add no variation."""
    sample = fit.sample
    lags = lagged_choices(sample, 1).values
    now = columns(sample.inputs, sample.proxies)
    rows = np.flatnonzero(complete(lags, now) & sample.proxied)
    if len(rows) <= 2 * now.shape[1]:
        return None
    # The rows without a lag get zeros. Only what is new in the lags is kept, or the first stage's
    # regressors would carry the rest over to those rows, as noise.
    root = sample.weights[rows].root
    lags = take(lags, rows)
    now = take(now, rows)
    now = orthonormal(sample.weights[rows].centered(now), variation(now), sample.weights[rows])
    news = sample.weights[rows].centered(lags)
    news -= now @ (root(now).T @ root(news))
    news = orthonormal(news, variation(lags))
    if not news.shape[1]:
        return None
    added = np.zeros((len(sample), news.shape[1]), order="F")
    added[rows] = news
    added -= fit.first.fitted(added)
    scores = sample.weights.sums(added * fit.first.shock[:, None], sample.cluster)
    return wald("no lags in the first stage", scores.sum(axis=0), gram(scores))


def invertibility_check(fit: ProxyFit, test: Test) -> Check:
    rejected = test.pvalue < LEVEL
    if not rejected and _largest_bias(fit, _NONCENTRALITY) < WORTH_KNOWING:
        return INVERTIBILITY.judged(test, None)
    sample = fit.sample
    z = default_instruments(sample, 1)
    instruments = ""
    if sample.instruments is not None:
        z = Instruments(sample.instruments, sample.names.instruments) + lagged_choices(sample, 1)
        added = " + ".join(z.names[len(sample.names.instruments) :])
        instruments = f'"{added}" added to your instruments=' if added else "your instruments="
    comparison = OtherFit.of(fit, 1, z, nearby=not rejected)
    if comparison is None:
        return INVERTIBILITY.judged(test, None).without_power()

    move = comparison.largest_move(fit.elasticities)
    moved = rejected and _matters(fit, comparison)
    if not moved and comparison.rules_out_a_move(fit.elasticities):
        return INVERTIBILITY.judged(test, None, move)
    # A first stage's own coefficients are biased by whatever it misses. So there a rejection that
    # allows a sizable bias stands, unless the other fit shows it to be harmless.
    if not (moved or (rejected and _largest_bias(fit, test.statistic) > WORTH_KNOWING / 2)):
        return INVERTIBILITY.judged(test, None, move).without_power()
    call = proxy_iv_call(fit, instruments=instruments)
    if comparison.fault:
        fields = {"call": call, "fault": comparison.fault}
        doubt = Doubt("invertibility", _WITHOUT_THE_OTHER, test=test, **fields)
    elif not moved:
        changes = comparison.changes(fit.elasticities)
        doubt = Doubt("invertibility", _UNSETTLED, test=test, changes=changes, call=call)
    else:
        changes = comparison.changes(fit.elasticities)
        doubt = Doubt("invertibility", _WITH_BOTH, test=test, changes=changes, call=call)
    return INVERTIBILITY.judged(test, doubt, move)


def _matters(fit: ProxyFit, comparison: OtherFit) -> bool:
    """Whether an elasticity moves by more than a floor, and by more than its standard error.

    A first stage that estimates labor's elasticity does so far more sharply than the other fit.
    Its floor is then higher, and the other elasticities count only if they clearly move.
    """
    labor = np.arange(len(fit.first.b))
    if not len(labor):
        least = np.fmax(LEAST_MOVE, fit.errors[fit.elasticities])
        return bool((comparison.moves[fit.elasticities] > least).any())
    least = np.fmax(_LEAST_FIRST_STAGE_MOVE, fit.errors[labor])
    labor_moves = bool((comparison.moves[labor] > least).any())
    return labor_moves or comparison.moves_clearly(fit.elasticities)


def _largest_bias(fit: ProxyFit, noncentrality: float) -> float:
    """In the first stage's own coefficients, that the test allows. NaN if it has none.

    Productivity eta that the proxy misses biases labor's by b only if var(eta) > b^2 var(l), given
    the polynomial. If the lags predict a share s of eta, the test's noncentrality is then above
    s (b / se)^2, where se is that coefficient's standard error.
    """
    if not len(fit.first.b):
        return np.nan
    weights = fit.sample.weights
    squares = (weights.times(fit.first.weights()) ** 2).sum(axis=0)
    variance = weights.variance(fit.first.shock) * squares.max()
    return float(np.sqrt(variance * noncentrality / _PREDICTED))
