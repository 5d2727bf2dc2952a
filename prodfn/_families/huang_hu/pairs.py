"""The likelihood's data: each row that has a lag, beside that lag."""

from __future__ import annotations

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
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from ..._records import record
from .box_cox import BoxCox

_MOST_LEVELS = 200
_MOST_CELLS = 2**28


@record("huang_hu terms")
@dataclass(frozen=True)
class ProxyTerms:
    """What a proxy's level and its slope in productivity may depend on."""

    polynomial: Polynomial  # in the inputs
    regimes: tuple[float, ...]  # the periods that start one
    transform: BoxCox  # of the last proxy

    def regime(self, sample: Sample) -> Ints:
        return np.searchsorted(self.regimes, sample.names.times, side="right")[sample.time]

    def dummies(self, regime: Ints) -> Array:
        return (regime[:, None] == np.arange(1, len(self.regimes) + 1)).astype(float)

    def levels(self, inputs: Array, regime: Ints) -> Array:
        """The polynomial, and its change in each later regime."""
        powers = self.polynomial(inputs)
        return columns(powers, *(powers * dummy[:, None] for dummy in self.dummies(regime).T))

    def slopes(self, inputs: Array, regime: Ints) -> Array:
        """Without the constant. At degree one a slope changes only between regimes."""
        if self.polynomial.degree == 1:
            return self.dummies(regime)
        return columns(self.dummies(regime), self.levels(inputs, regime))


class PeriodPairs:
    """`matrix` (columns, rows), with `groups` of columns by name.

    Shifters enter every equation freely: the categorical controls, and the numerical ones that
    their own past determines, such as age. With `absorb`, which is exact in the linear normal
    model, categories are projected out instead.
    """

    def __init__(self, sample: Sample, terms: ProxyTerms, censored: bool, absorb: bool) -> None:
        names = sample.names
        last = sample.proxies[:, 1]
        self.free = len(names.free)
        self.inputs = len(names.inputs)
        positive = np.isfinite(last)
        self.pairs = Pairs.of(sample, sample.motion, *([] if censored else [sample.lag(last)]))
        now = self.pairs.current
        before = self.pairs.previous
        self.rows = len(now)
        self.cluster = sample.cluster[now]
        self.zero: Mask = ~positive[before]
        if self.zero.all():
            raise DataError(
                f"{names.proxies[1]} is the log of zero on every lag. Check its column."
            )
        self.groups: dict[str, list[int]] = {}
        self._parts: list[Array] = []
        self.width = 0
        self._center = self.pairs.absorber.demean if absorb else centered

        x = take(sample.inputs, now)
        lag = take(sample.inputs, before)
        proxies = take(sample.proxies, before)
        proxies[self.zero, 1] = last[positive].min()
        regime = terms.regime(sample)[before]
        self._require_rows(sample, terms, regime)
        levels = terms.levels(lag, regime)
        slopes = terms.slopes(lag, regime)

        self._add("one", np.ones(self.rows), raw=True)
        self._add_controls(sample, absorb)
        self._add("lagged inputs", lag)
        known = ["shifters", "lagged controls", "lagged inputs"]
        self._add("regimes", self._new(terms.dummies(regime), known)[0])
        self._add("curvature", self._new(levels, [*known, "regimes"])[0])
        self._add("slopes", slopes, raw=True)
        self._add_motion(sample)
        for j in range(self.inputs):
            self._add(f"input {j}", x[:, j])
            self.groups[f"lagged input {j}"] = [self.groups["lagged inputs"][j]]
        self._add("proxies", proxies)
        self._add("output", sample.output[now])
        self._add("lagged output", sample.output[before])
        self._require_variation(sample, x, lag, proxies)
        self.known = [*known, "regimes", "motion"]
        predictors = self.values(*self.known[1:])
        self._add("predictors", self.net(predictors, ["shifters"]))
        self.groups["investment"] = self.groups["proxies"][1:]
        if not absorb:
            squares = self._new(monomials(self.values("lagged inputs"), 2), self.known)[0]
            self._add("squares", self.net(self._center(squares), self.known))
            self._add_accumulation()
        self.matrix = np.concatenate(self._parts)
        self._parts = [self.matrix]
        self.spread = np.ones(self.width)
        for group in ("proxies", "output", "lagged output", *self.current_inputs):
            self.spread[self.groups[group]] = self.net(self.values(group), self.known).std(axis=0)

    @property
    def current_inputs(self) -> list[str]:
        return [f"input {j}" for j in range(self.inputs)]

    def _require_rows(self, sample: Sample, terms: ProxyTerms, regime: Ints) -> None:
        each = 2 * (term_count(self.inputs, terms.polynomial.degree) + 1)
        count = each * (len(terms.regimes) + 1) + len(sample.names.motion)
        count += 2 * (self.inputs + len(sample.names.controls)) + 4
        if count * len(sample) > _MOST_CELLS:
            raise DataError(
                f"The likelihood needs {count:,} columns of {len(sample):,} rows, and the limit is "
                f"{_MOST_CELLS:,} numbers. Use a lower degree, or fewer regimes or controls."
            )
        count += self.pairs.absorber.most_parameters
        require_rows(self.rows, count, "the likelihood, which uses rows with a lag,")
        sizes = np.bincount(regime, minlength=len(terms.regimes) + 1)
        if sizes.min() <= each:
            times = np.array(sample.names.times)[sample.time[self.pairs.previous]]
            raise DataError(
                f"regimes={terms.regimes} leaves a regime {counted(sizes.min(), 'row')} to fit "
                f"{each} coefficients of each proxy. Proxies are used as lags, from "
                f"{times.min():.10g} to {times.max():.10g}: list later periods within that range."
            )

    def _add(self, group: str, values: Array, raw: bool = False) -> None:
        values = columns(values)
        self._parts.append((values if raw or not values.size else self._center(values)).T)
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

    def _new(self, values: Array, groups: list[str]) -> tuple[Array, Ints]:
        """The columns that add something to those groups, and their numbers."""
        if not values.shape[1]:
            return values, np.zeros(0, dtype=np.intp)
        left = self.net(self.pairs.absorber.demean(values), groups)
        kept = independent(left.T @ left, variation(values))
        return values[:, kept], kept

    def _add_controls(self, sample: Sample, absorb: bool) -> None:
        now, lag = (take(sample.controls, at) for at in (self.pairs.current, self.pairs.previous))
        self._add("every lagged control", lag)
        self.changing = self._new(now, ["every lagged control"])[1]
        self.changing = self.changing[self._new(lag[:, self.changing], [])[1]]
        one_date = np.union1d(self._at_one_date(sample, now), self._at_one_date(sample, lag))
        self.changing = np.setdiff1d(self.changing, one_date)
        fixed = self._new(columns(np.delete(lag, self.changing, axis=1), now[:, one_date]), [])[0]
        self._add("shifters", fixed if absorb else columns(self._dummies(sample), fixed))
        self._add("controls", now[:, self.changing])
        self._add("lagged controls", lag[:, self.changing])

    def _at_one_date(self, sample: Sample, controls: Array) -> Ints:
        """The controls that make up a dummy which is redundant at this date of the pairs.

        The first and last periods' slopes are such. They enter as shifters, as categories do.
        """
        names, cells = sample.names.controls, sample.control_cells
        if not cells:
            return np.arange(0)
        left = self.pairs.absorber.demean(controls)
        kept = without_redundant_dummies(left, controls, names, cells)
        spanned = np.setdiff1d(np.arange(len(names)), kept)
        directions = null_directions(left.T @ left, variation(controls), spanned)
        return np.flatnonzero(directions.any(axis=1))

    def _dummies(self, sample: Sample) -> Array:
        levels = self.pairs.absorber.most_parameters
        if levels > (limit := min(_MOST_LEVELS, _MOST_CELLS // (4 * self.rows))):
            raise DataError(
                f"{listing(sample.names.effects)} needs {levels:,} dummies in each equation, and "
                f"the limit is {limit:,}. Use fewer categories, or the default linear normal "
                "model, which absorbs any number."
            )
        codes = [*sample.effects[self.pairs.current].T, *sample.effects[self.pairs.previous].T]
        dummies = [(code == level) * 1.0 for code in codes for level in np.unique(code)[1:]]
        left = centered(columns(np.empty((self.rows, 0)), *dummies))
        return left[:, independent(left.T @ left)]

    def _add_motion(self, sample: Sample) -> None:
        motion = take(sample.motion, self.pairs.current)
        left = self.net(self.pairs.absorber.demean(motion), ["shifters", "controls"])
        self.motion = identified_columns(
            left, motion, sample.names.motion, sample.motion_cells, "the controls"
        )
        self._add("motion", motion[:, self.motion])

    def _require_variation(self, sample: Sample, x: Array, lag: Array, proxies: Array) -> None:
        names = sample.names
        demean = self.pairs.absorber.demean
        inputs = [*(f"lag({name})" for name in names.inputs), *names.inputs]
        motion = [f"{names.motion[j]} in motion=" for j in self.motion]
        terms = columns(lag, x, take(sample.motion, self.pairs.current)[:, self.motion])
        left = self.net(demean(terms), ["shifters", "controls", "lagged controls"])
        require_independent(left, terms, inputs + motion, "the controls, on rows that have a lag")
        outputs = sample.output[self.pairs.previous], sample.output[self.pairs.current]
        for j, values in enumerate((*proxies.T, *outputs)):
            groups = ["shifters", "controls", "lagged controls", "lagged inputs", "motion"]
            groups += self.current_inputs if j == 3 else []
            if not len(self._new(values[:, None], groups)[1]):
                raise DataError(
                    f"{(*names.proxies, names.output, names.output)[j]} is constant or an exact "
                    "function of the inputs, controls and motion terms, so it says nothing about "
                    "productivity. Check its column, and give each variable one role."
                )

    def _accumulation(self, j: int) -> Array:
        """A cubic in input j's lag and the last proxy, and another where that proxy is zero."""
        pair = self.values("investment", f"lagged input {j}")
        zero = self.zero * 1.0
        terms = columns(zero, monomials(pair, 3), monomials(pair[:, 1:], 3) * zero[:, None])
        terms = terms if self.rows > 10 * terms.shape[1] + 2 * self.width else terms[:, :1]
        return self._new(terms, [*self.known, "controls", "investment"])[0]

    def _add_accumulation(self) -> None:
        self._add("no investment", self._new(columns(self.zero * 1.0), self.known)[0])
        for j in range(self.free, self.inputs):
            self._add(f"accumulation {j}", self._accumulation(j))

    def unexplained(self, j: int, curved: bool) -> float:
        """The share of the news in input j that the last proxy, read as investment, leaves."""
        given = [*self.known, "controls"]
        news = self.net(self.values(f"input {j}"), given)[:, 0]
        terms = columns(self.values("investment"), *([self._accumulation(j)] if curved else []))
        terms = self.net(self.pairs.absorber.demean(terms), given)
        left = news - terms @ solve_least_squares(terms, news)
        return float(left.var() / news.var())
