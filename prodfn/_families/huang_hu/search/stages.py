"""The way to the maximum: the linear normal model first, then its extensions one at a time."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array, Ints, columns
from ...._core.linear import solve_least_squares
from ...._diagnostics.check import Test
from ...._inference.gmm import covariance
from ...._inference.hypothesis import wald
from ..likelihood.density import Density, horner
from ..likelihood.equations import (
    FACTOR,
    FIRST_INPUT,
    LINK,
    OUTPUT,
    PROXIES,
    SCALE,
    SHAPE,
    LikelihoodForm,
    PairEquations,
)
from ..likelihood.partial_likelihood import Likelihood
from ..pairs import PeriodPairs
from .maximize import Maximum, maximize

_SLACK = 0.05  # how far outside [0, 1] an admissible elasticity may lie
_LEVEL = 0.05
_CLEAR_LEAD = 6.0  # in log likelihood
_FREE_SHARES = (0.2, 0.5, 0.8)
_FIRST_SHAPES = (-1.0, -0.6, -0.35, -0.15, 0.0, 0.15, 0.35, 0.6, 1.0)
_SECOND_SHAPES = (-0.45, -0.25, -0.1, 0.0, 0.1, 0.25, 0.5)


@dataclass(frozen=True)
class ChosenMaximum:
    best: Maximum
    admissible: bool = True
    rivals: tuple[Array, ...] = ()  # elasticities at other admissible maxima that fit as well
    robust: Maximum | None = None  # the linear normal fit, where `best` only assumes more
    passing: Test | None = None
    exclusions: Test | None = None
    own_lags: tuple[float, ...] = ()  # F of each free input's lag, where that is its instrument


def search(data: PeriodPairs, form: LikelihoodForm, passing: bool | None) -> ChosenMaximum:
    """With `passing` None, the linear normal model decides what to assume of the shock."""
    found = _linear_default(data, LikelihoodForm(form.current, form.investment), passing)
    found = _as_in_paper(found.best) if form.paper else found
    linear = found.best.likelihood.equations.form
    form = replace(form, passing=linear.passing)
    best = found.best
    normal = replace(form, order=0)
    if normal != linear:
        best = _extend(best, normal, confirm=not form.order)
    if form.order and best.converged:
        # An error with no variance has no shape, and what investment leaves of capital is
        # partly the error of a linear approximation.
        equations = best.likelihood.equations
        plain = equations.at_floor(best.theta)
        if form.investment:
            plain += [e for e, j in enumerate(equations.inputs, FIRST_INPUT) if j >= data.free]
        best = _extend(best, replace(form, normal=tuple(plain)), confirm=True)
    nested = best is not found.best and not form.flexible and form.motion_degree == 1
    return replace(found, best=best, robust=found.best if nested else None)


def _linear_default(
    data: PeriodPairs, strict: LikelihoodForm, passing: bool | None
) -> ChosenMaximum:
    linear = replace(strict, passing=passing is not False)
    found = _linear_maximum(Likelihood(PairEquations(data, linear)))
    if not (linear.anchored and passing is None):
        return found
    loose = PairEquations(data, replace(strict, passing=False))
    links = np.array([loose.at(e, LINK) for e in (OUTPUT, PROXIES[0])])
    named = found.best.likelihood.equations.named(found.best.theta)
    near = maximize(likelihood := Likelihood(loose), loose.adopt(named))
    if (test := _zero(near, links, "a passing shock")).pvalue > _LEVEL and found.admissible:
        return replace(found, passing=test)
    other = _linear_maximum(likelihood, near)
    test = _zero(other.best, links, "a passing shock")
    return replace(other if test.pvalue < _LEVEL and other.admissible else found, passing=test)


def _zero(fit: Maximum, which: Ints, hypothesis: str = "") -> Test:
    return wald(hypothesis, fit.theta[which], covariance(fit.influence(which)))


def _as_in_paper(general: Maximum) -> ChosenMaximum:
    wide = general.likelihood.equations
    equations = PairEquations(
        wide.data, LikelihoodForm(wide.form.current, wide.form.investment, paper=True)
    )
    free = range(wide.data.free * wide.form.current)
    lags = [wide.blocks[FIRST_INPUT + j, 0, "lagged inputs"][j : j + 1] for j in free]
    return replace(
        _linear_maximum(Likelihood(equations)),
        exclusions=_zero(general, wide.lacking_in(equations), "the paper's exclusions"),
        own_lags=tuple(_zero(general, lag).statistic for lag in lags),
    )


def _extend(simpler: Maximum, form: LikelihoodForm, confirm: bool) -> Maximum:
    before = simpler.likelihood.equations
    equations = PairEquations(before.data, form)
    theta = equations.adopt(before.named(simpler.theta))
    if form.order:
        for e, shape in _shapes(simpler, form).items():
            theta[[equations.at(e, SHAPE - i) for i in range(len(shape))]] = shape
    return maximize(Likelihood(equations), theta, confirm=confirm)


def _shapes(normal: Maximum, form: LikelihoodForm) -> dict[int, Array]:
    """For each error, the point of a grid that fits best while the others stay normal.

    The normal itself is no start: the first two coefficients have no gradient there.
    """
    axes = (_FIRST_SHAPES, _SECOND_SHAPES)[: form.order]
    grid = [np.array(point) for point in itertools.product(*axes) if any(point)]
    densities = normal.likelihood.equations.densities(normal.theta)
    gains = {e: np.zeros(len(grid)) for e in range(len(densities)) if e not in form.normal}
    for batch, errors, integral in normal.likelihood.integrals(normal.theta, level=1):
        for e, gain in gains.items():
            error = horner(errors[e], integral.nodes)
            for i, shape in enumerate(grid):
                log = Density(densities[e].sd, shape).log(error, e == batch.censored)
                ratio = np.exp(np.clip(log - integral.factors[e].log, -300, 300))
                gain[i] += np.log(integral.mean(ratio)).sum()
    return {e: grid[gain.argmax()] for e, gain in gains.items()}


def _linear_maximum(likelihood: Likelihood, near: Maximum | None = None) -> ChosenMaximum:
    """With labor chosen within the year the likelihood has acf's spurious peak too.

    There the factor is the wage, and the first proxy falls with it given the state inputs.
    """
    equations = likelihood.equations
    data = equations.data
    starts = _Starts(equations)
    maxima = [maximize(likelihood, starts.at(b)) for b in starts.technologies()]
    maxima += [near] if near else []
    maxima.sort(key=lambda one: (not one.converged, -np.nan_to_num(one.value, nan=-np.inf)))
    if not equations.form.current:
        return ChosenMaximum(maxima[0])
    given = ["shifters", *(f"lagged input {j}" for j in range(data.free, data.inputs))]
    lags = data.net(
        data.values("proxies", "lagged output", "lagged inputs", "lagged controls"), given
    )
    admissible = []
    for one in maxima:
        b = one.theta[equations.technology]
        rise = np.corrcoef(lags[:, 0], lags[:, 2:] @ np.r_[1, -b])[0, 1]
        if one.converged and rise > 0 and (abs(b[: data.inputs] - 0.5) < 0.5 + _SLACK).all():
            admissible.append((rise, one, b[: data.inputs]))
    if not admissible:
        return ChosenMaximum(maxima[0], admissible=False)
    # Each peak can fit the true covariances, so a small lead in likelihood decides nothing.
    least = admissible[0][1].value - _CLEAR_LEAD / data.rows
    standing = sorted((peak for peak in admissible if peak[1].value > least), key=lambda p: -p[0])
    distinct: list[Array] = []
    for _, _, b in standing:
        if all(abs(b - other).max() > 0.01 for other in distinct):
            distinct.append(b)
    return ChosenMaximum(standing[0][1], rivals=tuple(distinct[1:]))


class _Starts:
    """Starting values from regressions on the average of the two proxies."""

    def __init__(self, equations: PairEquations) -> None:
        self._equations = equations
        data = equations.data
        proxies = data.net(data.values("proxies"), data.known)
        proxies /= proxies.std(axis=0)
        agreement = proxies[:, 0] @ proxies[:, 1] / data.rows
        proxies[:, 1] *= 1 if agreement >= 0 else -1
        self._proxies = proxies
        self._share = np.clip(abs(agreement), 0.05, 1)
        rows = np.vstack([data.matrix, proxies.sum(axis=1) / proxies.sum(axis=1).std()])
        self._gram = rows @ rows.T / data.rows

    def technologies(self) -> list[Array]:
        """Output on the inputs and the first proxy, with the second as its instrument."""
        data = self._equations.data
        form = self._equations.form
        x = data.net(data.values(*data.current_inputs, "controls"), data.known)
        z = columns(x, self._proxies[:, 1])
        regressors = columns(x, self._proxies[:, 0])
        b = solve_least_squares(z.T @ regressors, z.T @ data.values("output")[:, 0])
        starts = [np.r_[np.clip(b[: data.inputs], -0.5, 1.5), b[data.inputs : -1]]]
        states = data.inputs - data.free
        for share in _FREE_SHARES if form.current else _FREE_SHARES[1:2] if form.investment else ():
            free = np.full(data.free, share / max(data.free, 1))
            state = np.full(states, (1 - share) / max(states, 1))
            starts.append(np.r_[free, state, b[data.inputs : -1]])
        return starts

    def _regress(self, y: Array, x: Array) -> tuple[Array, float]:
        """Coefficients and residual sd, for combinations y and x (k, .) of the columns."""
        inner = x @ self._gram @ x.T
        scale = np.sqrt(np.maximum(np.diag(inner), 1e-300))
        target = x @ self._gram @ y / scale
        b = np.linalg.lstsq(inner / np.outer(scale, scale), target, rcond=1e-12)[0] / scale
        left = y - b @ x
        return b, float(np.sqrt(max(left @ self._gram @ left, 0)))

    def at(self, technology: Array) -> Array:
        """Every parameter, given the inputs' and controls' coefficients."""
        eq = self._equations
        groups = self._equations.data.groups
        unit = np.eye(len(self._gram))
        theta = np.zeros(eq.size)
        theta[eq.technology] = technology
        # Lagged output net of the inputs says how the factor's mean depends on them.
        lagged = groups["lagged inputs"] + groups["lagged controls"]
        total = unit[groups["lagged output"][0]] - technology @ unit[lagged]
        b = self._regress(total, unit[[*groups["predictors"], -1]])[0]
        slope = max(abs(b[-1]), 0.1 * eq.data.spread[groups["lagged output"][0]])
        theta[eq.blocks[FACTOR, 0, "predictors"]] = b[:-1] / slope
        factor = b[:-1] / slope @ unit[groups["predictors"]] + np.copysign(1, b[-1]) * unit[-1]
        for e in range(1, len(eq.targets)):
            entries = eq.slot == e * eq.shape[1]
            given = entries & np.isin(eq.parameter, eq.technology)
            y = unit[eq.targets[e]] - theta[eq.parameter[given]] @ unit[eq.column[given]]
            rest = entries & ~given
            b, sd = self._regress(y, np.vstack([unit[eq.column[rest]], factor]))
            theta[eq.parameter[rest]] = b[:-1]
            theta[eq.at(e, 1)] = b[-1]
            if e in PROXIES:
                sd = np.sqrt(1 - self._share) * eq.data.spread[eq.targets[e]]
            theta[eq.at(e, SCALE)] = max(sd, eq.floors[e] / 2)
        return theta
