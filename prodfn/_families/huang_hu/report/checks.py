"""The tests of the model's assumptions. Most rest on covariances, and not on the likelihood."""

from __future__ import annotations

import numpy as np

from ...._contract.estimate import Findings
from ...._core.arrays import Array, centered, columns, group_sums
from ...._core.linear import orthonormal, variation
from ...._core.sample import Names, Sample
from ...._diagnostics.check import REJECTED, Assumption, Test
from ...._diagnostics.doubt import Doubt
from ...._diagnostics.wording import listing
from ...._inference.gmm import (
    WEAK_F,
    covariance,
    first_stage_strength,
    standard_errors,
    weakly_moved,
)
from ...._inference.hypothesis import wald
from ...._stages.proxy_checks.fit import LEAST_MOVE, WORTH_KNOWING
from ...._stages.proxy_checks.period_effects import PERIOD_EFFECTS
from ..likelihood.equations import LikelihoodForm
from ..pairs import PeriodPairs, input_groups
from ..search.stages import PASSING_LEVEL, ChosenMaximum

# Its test is diagnostics["overidentification"]. As a key, that would claim other families' tests.
PROXY_ERRORS = Assumption(
    "proxy-errors", "Proxies agree", "the proxies' errors move neither later inputs nor output"
).declared()
# It has no key, since `diagnostics` has its test also where the fit does not assume it.
PASSING_SHOCK = Assumption(
    "persistent-shock",
    "Passing shock",
    "output's shock is independent over time and of the first proxy's error",
).declared()
ERROR_SHAPES = Assumption(
    "error-distribution", "Shapes of errors", "the errors have the fitted densities"
).declared()
EXCLUSIONS = Assumption(
    "excluded-lags",
    "Paper's exclusions",
    "an input depends on no lagged input but its own",
    key=("exclusions_test",),
).declared()

ONE_SIDED = 1.645  # standard errors, for 5%
# Two fits clearly disagree if their gap passes both of these.
_ERRORS_OF_THE_GAP = 3
_ERRORS_OF_THE_ESTIMATE = 1.5
_CLEAR_EXCESS = 3.5  # standard errors
_LEFT_BY_INVESTMENT = 0.05  # of the news in a state input
_YEARLY = 0.005  # a share of a proxy's variance that lies between years, beyond which it matters


class ProxyAgreement:
    """Two proxies of one factor covary with each later variable in the same proportion.

    Given the lagged inputs, each input x then has a zero in

        excess = cov(p_2, x) cov(p_1, y) - cov(p_1, x) cov(p_2, y)

    If p_2 is investment, its own error makes the excess positive for capital.
    """

    def __init__(self, data: PeriodPairs) -> None:
        self._data = data
        given = [*data.known, "controls", "curvature"]
        residuals = data.net(data.values("proxies", "output", *data.current_inputs), given)
        # The rows' products (n, .) and their means, named for the proxy and the later variable.
        later = residuals[:, 2:]
        rows_1y, rows_1x = np.hsplit(residuals[:, [0]] * later, [1])
        rows_2y, rows_2x = np.hsplit(residuals[:, [1]] * later, [1])
        cov_1y = rows_1y.mean()
        cov_1x = rows_1x.mean(axis=0)
        cov_2y = rows_2y.mean()
        cov_2x = rows_2x.mean(axis=0)
        self._excess = cov_2x * cov_1y - cov_1x * cov_2y
        # By the product rule.
        influence = rows_2x * cov_1y + rows_1y * cov_2x - rows_1x * cov_2y - rows_2y * cov_1x
        self._covariance = covariance(group_sums(centered(influence), data.cluster) / data.rows)
        # Proxies that are copies of each other agree up to rounding, which is no evidence.
        size = abs(cov_2x * cov_1y) + abs(cov_1x * cov_2y)
        self._covariance += np.diag((1e-6 * size) ** 2)

    @property
    def shows_investment(self) -> bool:
        """Whether the last proxy clearly moves a state input beyond what productivity does."""
        data = self._data
        states = data.plain(data.state)
        z = self._excess / np.sqrt(np.diag(self._covariance))
        if (z[states] > _CLEAR_EXCESS).any():
            return True
        # Investment with no error of its own shows only in how well it explains capital.
        return any(data.left_by_investment(j, curved=True) < _LEFT_BY_INVESTMENT for j in states)

    def check(self) -> Findings:
        """The test that the excess is zero."""
        test = wald("independent errors in the proxies", self._excess, self._covariance)
        check = PROXY_ERRORS.tested(
            test,
            "The proxies do not measure one and the same productivity ({test}): the error "
            "of one also moves next period's inputs or output. If one is investment, put it "
            "last and set investment=True; otherwise try another pair.",
        )
        return _if_computed("overidentification", test) + Findings.of(check)


def proxy_strength(data: PeriodPairs, form: LikelihoodForm, names: Names) -> Findings:
    """The first-stage F of the second proxy as an instrument for the first.

    Its diagnostics are that F under the first proxy's name, unless the two are copies.
    """
    given = [*data.known, "controls"]
    if not (form.current or form.investment):
        given += data.current_inputs
    proxies = data.net(data.values("proxies"), given)
    f = float(first_stage_strength(proxies[:, :1], proxies[:, 1:], data.cluster)[0])
    distinct = abs(np.corrcoef(proxies[:, 0], proxies[:, 1])[0, 1]) < 1 - 1e-9
    if not distinct:
        return Findings()
    strength = {names.proxies[0]: f}
    if f >= WEAK_F:
        return Findings(strength)
    doubt = Doubt(
        "weak-proxies",
        "Identification is weak: given the inputs, {proxies} barely move "
        "together (F = {f:.1f}, which should pass {least:.0f}), so one is mostly noise "
        "and the estimates are unreliable. Try another pair, or acf with the better one.",
        proxies=listing(names.proxies),
        f=f,
        least=WEAK_F,
    )
    return Findings(strength, (doubt,))


def lag_strength(
    data: PeriodPairs, form: LikelihoodForm, names: Names, beta: Array, rho: float
) -> Findings:
    """Each free input's first-stage F by its name, where these respond to this period's innovation.

    The likelihood then rests on a linear IV problem. Its regressors are x_t - rho x_{t-1} and
    y_{t-1} - beta'x_{t-1}, and its instruments the lags, the state inputs and the proxies.
    """
    if not (form.current and data.free):
        return Findings()
    lag = data.values("lagged inputs", "lagged controls")
    changes = data.values(*data.current_inputs, "controls") - rho * lag
    x = columns(changes, data.values("lagged output")[:, 0] - lag @ beta)
    z = columns(lag, data.values(*input_groups(data.state), "controls", "proxies"))
    given = ["shifters", "motion"]
    f = first_stage_strength(data.net(x, given), data.net(z, given), data.cluster)
    strength = dict(zip(names.free, f.tolist(), strict=False))
    if not (weak := weakly_moved(strength)):
        return Findings(strength)
    doubt = Doubt(
        "weak-instruments",
        "Identification is weak: the lags barely move {terms}, where F should "
        'pass {least:.0f}. timing="current" needs persistent differences in wages or '
        "costs of adjustment. Estimates may be biased and intervals too narrow.",
        terms=weak,
        least=WEAK_F,
    )
    return Findings(strength, (doubt,))


def check_periods(data: PeriodPairs, sample: Sample) -> Findings:
    """Whether a proxy's demand moves with each year's input prices, as the paper's (3.1) allows.

    The check fails if the year effects in a proxy are both large and significant.
    """
    time = np.unique(sample.time[data.pairs.previous], return_inverse=True)[1]
    if not time.max():  # one period of lags
        return Findings()
    if not time.max() < min(data.cluster.max() / 3, 100):  # too many effects for a clustered test
        return _cannot_tell(PERIOD_EFFECTS)
    given = [*data.known, "curvature"]
    dummies = np.eye(time.max() + 1)[time]
    years = orthonormal(data.net(data.pairs.absorber.demean(dummies), given), variation(dummies))
    proxies = data.net(data.values("proxies"), given)
    for name, proxy in zip(sample.names.proxies, proxies.T, strict=True):
        effects = proxy @ years
        if not effects @ effects > _YEARLY * (proxy @ proxy):
            continue
        scores = group_sums(years * (proxy - years @ effects)[:, None], data.cluster)
        test = wald(f"no year effects in {name}", effects, covariance(scores))
        if test.pvalue < REJECTED:
            wording = (
                "{proxy} shifts from year to year given the inputs, as when its price moves. "
                'That biases the elasticities, of capital most. Add controls="C(year)".'
            )
            return Findings.of(PERIOD_EFFECTS.tested(test, wording, proxy=name))
    return Findings.of(PERIOD_EFFECTS.judged(None, None))


def check_exclusions(chosen: ChosenMaximum, names: Names) -> Findings:
    """For the paper's likelihood: whether its exclusions hold, and then whether they are strong."""
    test = chosen.exclusions
    if test is None:
        return Findings()
    found = _cannot_tell(EXCLUSIONS)
    if np.isfinite(test.statistic):
        wording = (
            "The paper's exclusions are rejected ({test}), which biases the "
            "elasticities. The inputs depend on more of their past, as when wages persist or "
            'labor is costly to adjust. Use likelihood="general".'
        )
        found = Findings.of(EXCLUSIONS.tested(test, wording))
    weak = weakly_moved(dict(zip(names.free, chosen.own_lag_f, strict=False)))
    if found.doubts or not weak:
        return found
    wording = (
        "Identification is weak: its own lag, the paper's instrument, barely moves {terms}. "
        'Use likelihood="general".'
    )
    return found + Findings(doubts=(Doubt("weak-instruments", wording, terms=weak),))


def check_shock(chosen: ChosenMaximum) -> Findings:
    """The search's test of a passing shock, which is a check only if the fit goes on to assume one.

    Left to itself, the search drops the assumption on a rejection. It keeps it if the user asks, or
    if the fit without it has no admissible maximum.
    """
    test = chosen.passing
    if test is None:
        return Findings()
    found = _if_computed("passing_shock_test", test)
    best = chosen.best
    if not best.equations.form.passing:
        return found
    move = chosen.lasting_move
    undecided = PASSING_SHOCK.judged(test, None, move)
    if not (chosen.admissible and best.converged):  # which has a warning of its own
        return found + Findings.of(undecided.without_power())
    if test.pvalue > PASSING_LEVEL:
        return found + Findings.of(undecided)
    if not test.pvalue < REJECTED or move < LEAST_MOVE:
        return found + Findings.of(undecided.without_power())
    wording = (
        "Output's shock lasts, or shares in the first proxy's error ({test}). This fit assumes "
        "otherwise, which moves an elasticity by {move:.3f}. Set passing_shock=False."
    )
    if np.isnan(move):
        wording = (
            "Output's shock lasts, or shares in the first proxy's error ({test}). This fit assumes "
            "otherwise, since the likelihood has no admissible maximum without that, so its "
            "elasticities may be biased. Compare the fits in .alternatives(), and report the "
            "assumption with the estimate."
        )
    doubt = Doubt(PASSING_SHOCK.code, wording, test=test, move=move)
    return found + Findings.of(PASSING_SHOCK.judged(test, doubt, move))


def check_shapes(chosen: ChosenMaximum) -> Findings:
    """A Hermite or censored fit against a normal one that is consistent whatever the shapes."""
    best = chosen.best
    robust = chosen.robust
    if robust is None:
        return Findings()
    own = best.influence(best.equations.elasticities)
    gap = abs(best.elasticities - robust.elasticities)
    gap_error = standard_errors(own - robust.influence(robust.equations.elasticities))
    significant = gap > _ERRORS_OF_THE_GAP * gap_error
    large = gap > _ERRORS_OF_THE_ESTIMATE * standard_errors(own)
    doubt = None
    if (significant & large).any():
        doubt = Doubt(
            ERROR_SHAPES.code,
            "The normal likelihood gives other elasticities, {normal}, and it does not "
            "depend on the shapes of the errors. The Hermite series or the censored equation "
            "probably fits badly: prefer order=0 and censored=False.",
            normal=listing(f"{b:.3f}" for b in robust.elasticities),
        )
    check = ERROR_SHAPES.judged(None, doubt, float(gap.max()))
    ruled_out = (gap + ONE_SIDED * gap_error < WORTH_KNOWING).all()
    return Findings.of(check if ruled_out else check.without_power())


def _cannot_tell(assumption: Assumption) -> Findings:
    return Findings.of(assumption.judged(None, None).without_power())


def _if_computed(key: str, test: Test) -> Findings:
    return Findings({key: test} if np.isfinite(test.statistic) else {})
