"""The likelihood's data: each row that has a lag, beside that lag."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, centered, columns, take
from ..._core.dummies import identified_columns, null_directions, without_redundant_dummies
from ..._core.linear import (
    Regression,
    independent,
    require_independent,
    require_rows,
    solve_least_squares,
    variation,
)
from ..._core.pairs import Pairs
from ..._core.polynomial import Polynomial, monomials, term_count
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._records import record
from .box_cox import BoxCox

_MOST_LEVELS = 200
_MOST_CELLS = 2**28


@record("huang_hu terms")
@dataclass(frozen=True)
class ProxyTerms:
    """What output, a proxy's level and its slope in productivity may depend on."""

    polynomial: Polynomial  # in the inputs
    regimes: tuple[float, ...]  # the periods that start one
    transform: BoxCox  # of the last proxy
    translog: Terms | None = None

    def second_order(self, inputs: Array) -> Array:
        """A translog's squares and cross products about its center. A Cobb-Douglas has none."""
        if self.translog is None:
            return inputs[:, :0]
        return self.translog(inputs)[:, inputs.shape[1] :]

    def technology(self, inputs: Array) -> Array:
        """The terms of the production function: the log inputs, and then `second_order`."""
        return columns(inputs, self.second_order(inputs))

    def regime(self, sample: Sample) -> Ints:
        """(N,): each row's regime, counted from zero."""
        return np.searchsorted(self.regimes, sample.names.times, side="right")[sample.time]

    def dummies(self, regime: Ints) -> Array:
        return (regime[:, None] == np.arange(1, len(self.regimes) + 1)).astype(float)

    def levels(self, inputs: Array, regime: Ints) -> Array:
        """The terms of mu_j: the polynomial, and its change in each later regime."""
        powers = self.polynomial(inputs)
        if self.polynomial.degree == 1:  # purchases follow output, and so its technology
            powers = columns(powers, self.second_order(inputs))
        return columns(powers, *(powers * dummy[:, None] for dummy in self.dummies(regime).T))

    def slopes(self, inputs: Array, regime: Ints) -> Array:
        """The terms of lambda_j but its constant. At degree one it changes only by regime."""
        if self.polynomial.degree == 1:
            return self.dummies(regime)
        return columns(self.dummies(regime), self.levels(inputs, regime))


def _usable_pairs(sample: Sample, censored: bool) -> Pairs:
    """A row whose last proxy is zero serves as a lag only if zeros are censored."""
    if censored:
        return Pairs.of(sample, sample.motion)
    return Pairs.of(sample, sample.motion, sample.lag(sample.proxies[:, 1]))


def input_groups(positions: Iterable[int]) -> list[str]:
    """The names of the groups for these terms of x_t."""
    return [f"input {j}" for j in positions]


class PeriodPairs:
    """The n pairs of periods as one `matrix` (columns, n), with `groups` of columns by name.

    The groups are centered, but for "one" and "slopes":

        one                                    the constant
        input j, output, controls, motion      x_t, y_t, the controls that change, and r_t
        lagged inputs, lagged input j          x_{t-1}, together and one by one
        lagged output, lagged controls         y_{t-1}, and the lags of `controls`
        proxies, investment                    p_{t-1}, and the last of the two alone
        regimes, curvature                     the terms of mu_j beyond x_{t-1}
        slopes                                 the terms of lambda_j beyond the constant
        predictors                             the terms of the factor's mean
        news                                   what those leave of x_t and the controls
        squares                                the products of the lagged inputs
        no investment, accumulation j          the curve along which investment builds input j
        shifters                               what enters every equation freely

    Under a translog, x holds the second-order terms too, and each is treated as one more input.

    Shifters are the categorical controls, and the numerical ones that their own past determines,
    such as age. With `absorb`, which is exact in the linear normal model, categories are projected
    out instead.

    Attributes
    ----------
    rows, inputs, logs
        The numbers of pairs, of the terms in x, and of those that are plain logs, which come first.
    names
        Of the terms in x.
    free, state
        The positions in x of the terms that hold a free input, and of the others.
    zero
        (n,) Where the last proxy is censored.
    changing, motion
        Which of the sample's controls and motion terms are in the groups for them.
    known
        The groups that the likelihood conditions on.
    spread
        (columns,) The standard deviation of each explained variable, given `known`.
    """

    def __init__(self, sample: Sample, terms: ProxyTerms, censored: bool, absorb: bool) -> None:
        self._describe_inputs(sample, terms)
        self.pairs = _usable_pairs(sample, censored)
        now = self.pairs.current
        before = self.pairs.previous
        self.rows = len(now)
        self.cluster = sample.cluster[now]
        self.zero: Mask = ~np.isfinite(sample.proxies[before, 1])
        proxies = self._lagged_proxies(sample)
        x = terms.technology(take(sample.inputs, now))
        lag = terms.technology(take(sample.inputs, before))
        regime = terms.regime(sample)[before]
        self._require_rows(sample, terms, regime)

        self.groups: dict[str, list[int]] = {}
        self.width = 0
        self._parts: list[Array] = []
        self._center = self.pairs.absorber.demean if absorb else centered
        self._add("one", np.ones(self.rows), raw=True)
        self._add_controls(sample, absorb)
        self._add("lagged inputs", lag)
        self._add_proxy_terms(terms, lag[:, : self.logs], regime)
        self._add_motion(sample)
        for j in range(self.inputs):
            self._add(f"input {j}", x[:, j])
            self.groups[f"lagged input {j}"] = [self.groups["lagged inputs"][j]]
        self._add("proxies", proxies)
        self.groups["investment"] = self.groups["proxies"][1:]
        self._add("output", sample.output[now])
        self._add("lagged output", sample.output[before])
        self._require_variation(sample, x, lag, proxies)

        predictors = ["lagged controls", "lagged inputs", "regimes", "motion"]
        self.known = ["shifters", *predictors]
        self._add("predictors", self.net(self.values(*predictors), ["shifters"]))
        if not absorb:
            self._add_curves()
        self.matrix = np.concatenate(self._parts)
        self._parts = [self.matrix]
        self.spread = np.ones(self.width)
        for group in ("proxies", "output", "lagged output", *self.current_inputs):
            self.spread[self.groups[group]] = self.net(self.values(group), self.known).std(axis=0)

    def _describe_inputs(self, sample: Sample, terms: ProxyTerms) -> None:
        names = sample.names
        self.logs = len(names.inputs)
        technology = terms.translog or Terms.of("cobb-douglas", np.zeros(self.logs))
        self.names = technology.names(names.inputs)
        self.inputs = len(self.names)
        holds_free = technology.powers[:, : len(names.free)].any(axis=1)
        self.free: list[int] = np.flatnonzero(holds_free).tolist()
        self.state: list[int] = np.flatnonzero(~holds_free).tolist()

    def plain(self, positions: list[int]) -> list[int]:
        """Those of these terms that are plain log inputs."""
        return [j for j in positions if j < self.logs]

    def _lagged_proxies(self, sample: Sample) -> Array:
        """(n, 2), with the last one's zeros at its smallest positive value."""
        if self.zero.all():
            reason = f"{sample.names.proxies[1]} is the log of zero on every lag"
            raise DataError(f"{reason}. Check its column.", reason=reason)
        last = sample.proxies[:, 1]
        proxies = take(sample.proxies, self.pairs.previous)
        proxies[self.zero, 1] = last[np.isfinite(last)].min()
        return proxies

    def _add_proxy_terms(self, terms: ProxyTerms, lag: Array, regime: Ints) -> None:
        given = ["shifters", "lagged controls", "lagged inputs"]
        self._add("regimes", self._new_columns(terms.dummies(regime), given))
        slopes = terms.slopes(lag, regime)
        # A proxy's mean holds lambda_j(x) pi'x. Unless mu_j spans that product, chance variation
        # in lambda_j seems to identify pi, and the elasticities' standard errors are too small.
        products = (slopes * x[:, None] for x in self.values("lagged inputs").T)
        levels = columns(terms.levels(lag, regime), *products)
        self._add("curvature", self._new_columns(levels, [*given, "regimes"]))
        self._add("slopes", slopes, raw=True)

    @property
    def current_inputs(self) -> list[str]:
        """The names of the groups that make up x_t."""
        return input_groups(range(self.inputs))

    def _require_rows(self, sample: Sample, terms: ProxyTerms, regime: Ints) -> None:
        per_regime = 2 * (term_count(self.logs, terms.polynomial.degree) + 1)
        count = per_regime * (len(terms.regimes) + 1) + len(sample.names.motion)
        count += 2 * (self.inputs + len(sample.names.controls)) + 4
        if count * len(sample) > _MOST_CELLS:
            reason = (
                f"The likelihood needs {count:,} columns of {len(sample):,} rows, and the limit is "
                f"{_MOST_CELLS:,} numbers"
            )
            advice = "Use a lower degree, or fewer regimes or controls."
            raise DataError(f"{reason}. {advice}", reason=reason)
        count += self.pairs.absorber.most_parameters
        require_rows(self.rows, count, "the likelihood, which uses rows with a lag,")
        sizes = np.bincount(regime, minlength=len(terms.regimes) + 1)
        if sizes.min() <= per_regime:
            times = np.array(sample.names.times)[sample.time[self.pairs.previous]]
            reason = (
                f"regimes={terms.regimes} leaves a regime {counted(sizes.min(), 'row')} to fit "
                f"{per_regime} coefficients of each proxy"
            )
            raise DataError(
                f"{reason}. Proxies are used as lags, from {times.min():.10g} to "
                f"{times.max():.10g}: list later periods within that range.",
                reason=reason,
            )

    def _add(self, group: str, values: Array, raw: bool = False) -> None:
        """Append a group of columns, which are centered unless they are `raw`."""
        values = columns(values)
        if values.size and not raw:
            values = self._center(values)
        self._parts.append(values.T)
        self.groups[group] = list(range(self.width, self.width + values.shape[1]))
        self.width += values.shape[1]

    def values(self, *groups: str) -> Array:
        """(rows, the groups' columns)."""
        every = [column for part in self._parts for column in part]
        chosen = [every[j] for group in groups for j in self.groups[group]]
        return columns(np.empty((self.rows, 0)), *chosen)

    def net(self, values: Array, groups: list[str]) -> Array:
        """Residuals from a regression on those groups."""
        x = self.values(*groups)
        if not x.shape[1] or not values.size:
            return values
        return Regression.on(x, self.pairs.absorber, "the likelihood").residuals(values)

    def _new_positions(self, values: Array, groups: list[str]) -> Ints:
        """Which of these columns add something to those groups."""
        if not values.shape[1]:
            return np.zeros(0, dtype=np.intp)
        residuals = self.net(self.pairs.absorber.demean(values), groups)
        return independent(residuals.T @ residuals, variation(values))

    def _new_columns(self, values: Array, groups: list[str]) -> Array:
        return values[:, self._new_positions(values, groups)]

    def _add_controls(self, sample: Sample, absorb: bool) -> None:
        """A control changes if the lags of all controls leave it some news. The rest shift."""
        now = take(sample.controls, self.pairs.current)
        lag = take(sample.controls, self.pairs.previous)
        self._add("every lagged control", lag)
        changing = self._new_positions(now, ["every lagged control"])
        changing = changing[self._new_positions(lag[:, changing], [])]
        one_date = np.union1d(self._at_one_date(sample, now), self._at_one_date(sample, lag))
        self.changing = np.setdiff1d(changing, one_date)
        others = columns(np.delete(lag, self.changing, axis=1), now[:, one_date])
        shifters = self._new_columns(others, [])
        if not absorb:
            shifters = columns(self._dummies(sample), shifters)
        self._add("shifters", shifters)
        self._add("controls", now[:, self.changing])
        self._add("lagged controls", lag[:, self.changing])

    def _at_one_date(self, sample: Sample, controls: Array) -> Ints:
        """The controls that make up a dummy which is redundant at this date of the pairs.

        The first and last periods' slopes are such. They enter as shifters, as categories do.
        """
        names = sample.names.controls
        cells = sample.control_cells
        if not cells:
            return np.arange(0)
        within = self.pairs.absorber.demean(controls)
        kept = without_redundant_dummies(within, controls, names, cells)
        spanned = np.setdiff1d(np.arange(len(names)), kept)
        directions = null_directions(within.T @ within, variation(controls), spanned)
        return np.flatnonzero(directions.any(axis=1))

    def _dummies(self, sample: Sample) -> Array:
        """The categorical controls' independent dummies, at both dates."""
        levels = self.pairs.absorber.most_parameters
        limit = min(_MOST_LEVELS, _MOST_CELLS // (4 * self.rows))
        if levels > limit:
            reason = (
                f"{listing(sample.names.effects)} needs {levels:,} dummies in each equation, and "
                f"the limit is {limit:,}"
            )
            raise DataError(
                f"{reason}. Use fewer categories, or the default linear normal "
                "model, which absorbs any number.",
                reason=reason,
            )
        codes = [*sample.effects[self.pairs.current].T, *sample.effects[self.pairs.previous].T]
        each = [(code == level).astype(float) for code in codes for level in np.unique(code)[1:]]
        dummies = centered(columns(np.empty((self.rows, 0)), *each))
        return dummies[:, independent(dummies.T @ dummies)]

    def _add_motion(self, sample: Sample) -> None:
        motion = take(sample.motion, self.pairs.current)
        residuals = self.net(self.pairs.absorber.demean(motion), ["shifters", "controls"])
        self.motion = identified_columns(
            residuals, motion, sample.names.motion, sample.motion_cells, "the controls"
        )
        self._add("motion", motion[:, self.motion])

    def _require_variation(self, sample: Sample, x: Array, lag: Array, proxies: Array) -> None:
        """Refuse collinear inputs, and a proxy or an output that other variables determine."""
        names = sample.names
        controls = ["shifters", "controls", "lagged controls"]
        labels = [*(f"lag({name})" for name in self.names), *self.names]
        labels += [f"{names.motion[j]} in motion=" for j in self.motion]
        terms = columns(lag, x, take(sample.motion, self.pairs.current)[:, self.motion])
        residuals = self.net(self.pairs.absorber.demean(terms), controls)
        require_independent(residuals, terms, labels, "the controls, on rows that have a lag")

        past = [*controls, "lagged inputs", "motion"]
        for name, values, given in (
            (names.proxies[0], proxies[:, 0], past),
            (names.proxies[1], proxies[:, 1], past),
            (names.output, sample.output[self.pairs.previous], past),
            (names.output, sample.output[self.pairs.current], past + self.current_inputs),
        ):
            if not len(self._new_positions(values[:, None], given)):
                reason = (
                    f"{name} is constant or an exact function of the inputs, controls and motion "
                    "terms, so it says nothing about productivity"
                )
                advice = "Check its column, and give each variable one role."
                raise DataError(f"{reason}. {advice}", reason=reason)

    def _add_curves(self) -> None:
        """The further terms of the equations, beyond the linear normal model."""
        self._add("news", self.net(self.values(*self.current_inputs, "controls"), self.known))
        logs = self.values("lagged inputs")[:, : self.logs]
        squares = self._new_columns(monomials(logs, 2), self.known)
        self._add("squares", self.net(self._center(squares), self.known))
        self._add("no investment", self._new_columns(columns(self.zero.astype(float)), self.known))
        for j in self.state:
            self._add(f"accumulation {j}", self._accumulation(j))

    def _accumulation(self, j: int) -> Array:
        """A cubic in input j's lag and the last proxy, and another where that proxy is zero."""
        pair = self.values("investment", f"lagged input {j}")
        zero = self.zero.astype(float)
        terms = columns(zero, monomials(pair, 3), monomials(pair[:, 1:], 3) * zero[:, None])
        if self.rows <= 10 * terms.shape[1] + 2 * self.width:  # too few rows for the cubics
            terms = terms[:, :1]
        return self._new_columns(terms, [*self.known, "controls", "investment"])

    def left_by_investment(self, j: int, curved: bool) -> float:
        """The share of the news in input j that the last proxy, read as investment, leaves."""
        given = [*self.known, "controls"]
        news = self.net(self.values(f"input {j}"), given)[:, 0]
        terms = self.values("investment")
        if curved:
            terms = columns(terms, self._accumulation(j))
        terms = self.net(self.pairs.absorber.demean(terms), given)
        residual = news - terms @ solve_least_squares(terms, news)
        return float(residual.var() / news.var())
