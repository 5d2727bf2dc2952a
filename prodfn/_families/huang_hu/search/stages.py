"""The way to the maximum: the linear normal model first, then its extensions one at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array, Ints, group_sums
from ...._core.linear import solve_least_squares
from ...._diagnostics.check import Test
from ...._inference.gmm import covariance
from ...._inference.hypothesis import wald
from ..likelihood.equations import (
    FIRST_INPUT,
    LINK,
    OUTPUT,
    PROXIES,
    SHAPE,
    LikelihoodForm,
    PairEquations,
)
from ..likelihood.partial_likelihood import Likelihood
from ..pairs import PeriodPairs
from .maximize import Maximum, maximize
from .starts import LinearStarts, starting_shapes

PASSING_LEVEL = 0.05  # of the test that decides whether the shock is taken to pass
_PASSING = "a passing shock"
_SLACK = 0.05  # how far outside [0, 1] an admissible elasticity may lie
_CLEAR_LEAD = 6.0  # in log likelihood
_SAME_ELASTICITIES = 0.01


@dataclass(frozen=True)
class ChosenMaximum:
    """The maximum to report, and what the search learned on the way."""

    best: Maximum
    admissible: bool = True
    rivals: tuple[Array, ...] = ()  # elasticities at other admissible maxima that fit as well
    robust: Maximum | None = None  # a fit that needs no shape of the errors, where `best` does
    passing: Test | None = None  # of a passing shock
    lasting_move: float = np.nan  # of an elasticity, where a lasting shock has an admissible fit
    exclusions: Test | None = None  # of the paper's exclusions
    own_lag_f: tuple[float, ...] = ()  # of each free input, where its lag is its instrument


def find_maximum(data: PeriodPairs, form: LikelihoodForm, passing: bool | None) -> ChosenMaximum:
    """With `passing` None, the linear normal model decides what to assume of the shock."""
    simplest = LikelihoodForm(form.current, form.investment, anchor=form.anchor)
    linear = _linear_normal(data, simplest, passing)
    if form.paper:
        linear = _with_exclusions(linear.best)
    best = linear.best
    form = replace(form, passing=best.equations.form.passing)

    if form.given_inputs:  # the same fit, in other parameters
        best = _extend(best, replace(best.equations.form, given_inputs=True), confirm=False)
    with_normal_errors = replace(form, order=0)
    if with_normal_errors != best.equations.form:
        best = _extend(best, with_normal_errors, confirm=form.flexible or not form.order)
    normal = best
    if form.order and best.converged:
        best = _extend(best, replace(form, normal=_staying_normal(best)), confirm=True)

    robust = normal if form.flexible else linear.best
    # A normal likelihood needs only means and covariances if all is linear in the factor.
    if robust is best or robust.equations.form.censored or form.motion_degree > 1:
        return replace(linear, best=best)
    return replace(linear, best=best, robust=robust)


def _linear_normal(data: PeriodPairs, form: LikelihoodForm, passing: bool | None) -> ChosenMaximum:
    """The linear normal fit. A shock that passes has zero links to the two other errors."""
    strict_form = replace(form, passing=passing is not False)
    strict = _linear_maximum(Likelihood(PairEquations(data, strict_form)))
    if passing is False or not strict_form.anchored:
        return strict

    equations = PairEquations(data, replace(form, passing=False))
    likelihood = Likelihood(equations)
    links = np.array([equations.at(e, LINK) for e in (OUTPUT, PROXIES[0])])
    # One climb from the strict fit settles most cases, and saves the search from every start.
    nearby = maximize(likelihood, equations.adopt(strict.best.named()))
    test = _test_zero(nearby, links, _PASSING)
    if test.pvalue > PASSING_LEVEL and strict.admissible:
        return replace(strict, passing=test, lasting_move=_largest_move(strict.best, nearby))

    loose = _linear_maximum(likelihood, nearby)
    if not (loose.admissible and loose.best.converged):
        # A Wald test at a spurious peak says nothing. The score test needs only the strict fit.
        return replace(strict, passing=_score_test(likelihood, strict.best, links))
    test = _test_zero(loose.best, links, _PASSING)
    if test.pvalue < PASSING_LEVEL and passing is None:
        return replace(loose, passing=test)
    return replace(strict, passing=test, lasting_move=_largest_move(strict.best, loose.best))


def _largest_move(one: Maximum, other: Maximum) -> float:
    return float(abs(one.elasticities - other.elasticities).max())


def _score_test(loose: Likelihood, strict: Maximum, links: Ints) -> Test:
    """The clustered score test of zero links, whose scores s_2 count as s_2 - H_21 H_11^-1 s_1."""
    equations = loose.equations
    theta = equations.adopt(strict.named())
    hessian = loose.hessian(theta)
    others = np.delete(np.arange(equations.size), links)
    directions = np.eye(equations.size)[:, links]
    h_11 = hessian[np.ix_(others, others)]
    directions[others] = -solve_least_squares(h_11, hessian[np.ix_(others, links)])
    scores = group_sums(loose.scores(theta, directions), equations.data.cluster)
    return wald(_PASSING, scores.sum(axis=0), covariance(scores))


def _with_exclusions(general: Maximum) -> ChosenMaximum:
    """The paper's linear normal fit, with the tests of it that the general one allows."""
    data = general.equations.data
    form = general.equations.form
    equations = PairEquations(data, LikelihoodForm(form.current, form.investment, paper=True))
    own_lag_f = []
    if form.current:
        for j in data.plain(data.free):
            lags = general.equations.blocks[FIRST_INPUT + j, 0, "lagged inputs"]
            own_lag_f.append(_test_zero(general, lags[[j]]).statistic)
    excluded = general.equations.excluded_by(equations)
    return replace(
        _linear_maximum(Likelihood(equations)),
        exclusions=_test_zero(general, excluded, "the paper's exclusions"),
        own_lag_f=tuple(own_lag_f),
    )


def _extend(simpler: Maximum, form: LikelihoodForm, confirm: bool) -> Maximum:
    """The maximum of a richer likelihood, climbed from a simpler one's."""
    equations = PairEquations(simpler.equations.data, form)
    theta = equations.adopt(simpler.named())
    if form.order:
        for e, shape in starting_shapes(simpler, form).items():
            theta[[equations.at(e, SHAPE - i) for i in range(len(shape))]] = shape
    return maximize(Likelihood(equations), theta, confirm=confirm)


def _staying_normal(fit: Maximum) -> tuple[int, ...]:
    """The equations whose errors get no Hermite series.

    An error with no variance has no shape. A state input's has a mass point wherever firms invest
    nothing, and a series that chases it biases that input's elasticity.
    """
    equations = fit.equations
    numbered = enumerate(equations.inputs, FIRST_INPUT)
    states = [e for e, j in numbered if j in equations.data.state]
    return (*equations.at_floor(fit.theta), *states)


def _test_zero(fit: Maximum, parameters: Ints, hypothesis: str = "") -> Test:
    return wald(hypothesis, fit.theta[parameters], covariance(fit.influence(parameters)))


def _linear_maximum(likelihood: Likelihood, known: Maximum | None = None) -> ChosenMaximum:
    """The best of the climbs from every start, and of a maximum that is `known` already."""
    starts = LinearStarts(likelihood.equations)
    maxima = [maximize(likelihood, starts.at(beta)) for beta in starts.technologies()]
    if known:
        maxima.append(known)
    maxima.sort(key=lambda one: (not one.converged, -np.nan_to_num(one.value, nan=-np.inf)))
    if likelihood.equations.form.current:
        return avoid_spurious_peak(maxima)
    return ChosenMaximum(maxima[0])


def avoid_spurious_peak(maxima: list[Maximum]) -> ChosenMaximum:
    """With labor chosen within the year, the likelihood has acf's spurious peak too.

    There the factor is the wage, and the first proxy falls with it given the state inputs.
    `maxima` come highest first.
    """
    equations = maxima[0].equations
    data = equations.data
    given = ["shifters", *(f"lagged input {j}" for j in data.state)]
    lags = data.values("proxies", "lagged output", "lagged inputs", "lagged controls")
    lags = data.net(lags, given)

    def correlation_with_proxy(one: Maximum) -> float:
        productivity = lags[:, 2:] @ np.r_[1, -one.theta[equations.technology]]
        return float(np.corrcoef(lags[:, 0], productivity)[0, 1])

    def is_admissible(one: Maximum) -> bool:
        in_range = abs(one.elasticities - 0.5) < 0.5 + _SLACK
        return one.converged and bool(in_range.all()) and correlation_with_proxy(one) > 0

    admissible = [one for one in maxima if is_admissible(one)]
    if not admissible:
        return ChosenMaximum(maxima[0], admissible=False)
    # Each peak can fit the true covariances, so a small lead in likelihood decides nothing.
    least = admissible[0].value - _CLEAR_LEAD / data.rows
    contenders = [one for one in admissible if one.value > least]
    contenders.sort(key=correlation_with_proxy, reverse=True)
    distinct: list[Array] = []
    for one in contenders:
        beta = one.elasticities
        if all(abs(beta - other).max() > _SAME_ELASTICITIES for other in distinct):
            distinct.append(beta)
    return ChosenMaximum(contenders[0], rivals=tuple(distinct[1:]))
