"""Steps two and three of the translog: Caselli, Chatterjee and Li (2026), Appendix A.

The revenue equation gives the elasticities of labor and materials, but not the quantity of
materials or what capital adds. An AR(1) materials price gives the first, and AR(1) productivity
the second.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, complete, shifted
from ..._core.derivatives import complex_step
from ..._core.linear import singular_values
from ..._core.sample import Names
from ..._core.weights import Weights
from ..._diagnostics.errors import DataError
from ..dynamic_gmm.equation import RIVAL, DynamicEquation, DynamicMinimum
from ..dynamic_gmm.inference import infer
from ..dynamic_gmm.search import unbounded_minima
from .checks import InputPriceChecks
from .inputs import Inputs
from .translog import Translog, TranslogEquation

Steps = tuple[
    DynamicMinimum, DynamicMinimum
]  # the two steps' solutions, for a bootstrap draw to follow

_CAPITAL = [1, 6]  # where k and kk stand among the coefficients
# Curvature above this, or a correlation with the wage above it, marks the solution whose
# materials price is the wage.
_MIRROR = 0.9


@dataclass(frozen=True)
class Timeline:
    """For each firm-year."""

    previous: Ints
    time: Ints
    cluster: Ints


@dataclass(frozen=True)
class Productivity:
    """A family's productivity, as a function of the technology and of further estimates."""

    # (F, 1 + m): productivity, linear in the terms in capital alone, then what else it is net of.
    series: Callable[[Translog, Array], Array]
    further: Array
    clean: Array | None = None  # if the series holds the ex-post shock, variables that do not


class _Step:
    """An AR(1) with year effects."""

    def __init__(
        self, series: Array, instruments: Array, timeline: Timeline, weights: Weights, what: str
    ) -> None:
        before = shifted(series, timeline.previous)
        self.rows = rows = np.flatnonzero(complete(series, before, instruments))
        if not len(rows):
            raise DataError(
                f"Too few rows: the translog needs {what}, and no firm is seen in enough "
                'consecutive periods. Check period=, or use technology="ces", which needs no lags.'
            )
        self._timeline = timeline
        self._absorber = Absorber(timeline.time[rows, None], weights[rows])
        self.dynamics = DynamicEquation.identified(
            [series[rows], before[rows]], instruments[rows], self._net, what
        )

    def _net(self, values: Array) -> Array:
        """Net of year effects, and scaled by the roots of the weights."""
        return self._absorber.weights.root(self._absorber.demean(values))

    def innovation(self, level: Array, persistence: float) -> Array:
        change = level[self.rows] - persistence * level[self._timeline.previous[self.rows]]
        # The instruments are net of years too, so a derivative can do without that.
        return self._absorber.weights.root(change) if np.iscomplexobj(change) else self._net(change)

    def influence(
        self,
        found: DynamicMinimum,
        series: Callable[[Array], Array],
        earlier: tuple[Array, Array],
        checks: InputPriceChecks,
        name: str,
        labels: tuple[str, ...],
    ) -> Array:
        """On b. `series` is y - X b as a function of the earlier estimates (point, influence)."""
        rows = self.rows
        timeline = self._timeline

        def moments(point: Array) -> Array:
            return self.innovation(series(point), found.rho[0]) @ self.dynamics.z

        carried = earlier[1] @ complex_step(moments, earlier[0]).T
        inference = infer(self.dynamics, found, timeline.cluster[rows], len(carried), carried)
        checks.step(name, dict(zip(labels, inference.strength[1:], strict=False)), inference.test)
        checks.diagnostics["steps"][name]["persistence"] = float(found.rho[0])
        checks.singular += list(singular_values(inference.jacobian[:, 1:3]))
        return inference.influence[:, 1:3]


class _Elasticities:
    """What the revenue equation says about materials.

    A combination h of the two elasticities gives m = A h + B l + C k, and the symmetry of the
    second-order terms puts (A, B) on a line. That leaves two unknowns, in which m is linear.
    """

    def __init__(self, equation: TranslogEquation, point: Array, x: Inputs) -> None:
        self._x = x
        self._p, self._q = equation.weights(point)
        p = self._p
        q = self._q
        values = x.spending / np.exp(equation(point, x)[0])[:, None]
        self._means = x.weights.mean(values)
        self.h = (values - self._means) @ np.array([-p, q]) / (p * p + q * q)
        self._on_k, self._on_l = np.exp(point[0]) * point[2:] / (p * p + q * q)
        normal = np.array([-p * self._on_l, q])
        self._base = p * normal / (normal @ normal)
        self._along = np.array([q, p * self._on_l])

    def price_series(self) -> Array:
        x = self._x
        both = columns(self.h, x.labor)
        return columns(x.log_materials - both @ self._base, both @ self._along, x.capital)

    def technology(self, b: Array) -> Translog:
        """With zeros for the terms in capital alone."""
        p = self._p
        q = self._q
        on_h, on_labor = self._base + b[0] * self._along
        m, labor, k = np.array([1, -on_labor, -b[1]]) / on_h  # h's slopes
        ll = q * self._on_l - p * labor
        lk = q * self._on_k - p * k
        second = [ll / 2, lk, -p * m, 0, p * self._on_k + q * k, q * m / 2]
        return Translog(self._x.center, np.r_[self._means[0], 0, self._means[1], second])


def _with_capital(technology: Translog, values: Array) -> Translog:
    coefficients = technology.coefficients.copy()
    coefficients[_CAPITAL] = values
    return replace(technology, coefficients=coefficients)


class TranslogSteps:
    def __init__(
        self,
        equation: TranslogEquation,
        point: Array,
        x: Inputs,
        timeline: Timeline,
        productivity: Productivity,
        start: Steps | None,
    ) -> None:
        self._equation = equation
        self._point = point
        self._x = x
        self._timeline = timeline
        self._productivity = productivity
        self._doubts: list[str] = []
        partial = self._fit_price(start[0] if start else None)
        self._fit_productivity(partial, start[1] if start else None)
        self.technology = _with_capital(partial, self._capital.b[:2])
        self.start = self._price, self._capital
        self.converged = self._price.converged and self._capital.converged

    @property
    def point(self) -> Array:
        """The revenue equation's four, two for materials, two for capital, and two persistences."""
        price = self._price
        capital = self._capital
        return np.r_[self._point, price.b, capital.b[:2], price.rho, capital.rho]

    def technology_at(self, point: Array) -> Translog:
        partial = _Elasticities(self._equation, point[:4], self._x).technology(point[4:6])
        return _with_capital(partial, point[6:8])

    def innovations(self, point: Array) -> list[tuple[Ints, Array, Array]]:
        """Each later step's rows, instruments and errors."""
        known = _Elasticities(self._equation, point[:4], self._x)
        spec = self._productivity
        technology = _with_capital(known.technology(point[4:6]), point[6:8])
        price = known.price_series() @ np.r_[1, -point[4:6]]
        levels = price, spec.series(technology, spec.further)[:, 0]
        return [
            (step.rows, step.dynamics.z, step.innovation(level, slope))
            for step, level, slope in zip(
                (self._second, self._third), levels, point[8:], strict=True
            )
        ]

    def _lag(self, values: Array) -> Array:
        return shifted(values, self._timeline.previous)

    def _input_prices(self, technology: Translog) -> Array:
        """(F, 2): the log wage and materials price, net of year effects."""
        x = self._x
        prices = columns(x.log_bill - x.labor, x.log_materials - technology.materials(x))
        return Absorber(self._timeline.time[:, None]).demean(prices)

    def _fit_price(self, near: DynamicMinimum | None) -> Translog:
        x = self._x
        known = _Elasticities(self._equation, self._point, self._x)
        past = self._lag(columns(x.log_materials, x.labor, known.h, x.capital, x.log_bill))
        what = "the law of motion of the materials price"
        self._second = _Step(
            known.price_series(), columns(past, x.capital), self._timeline, x.weights, what
        )
        found = sorted(unbounded_minima(self._second.dynamics, near), key=lambda c: c.sargan)

        def mirroring(candidate: DynamicMinimum) -> float:
            technology = known.technology(candidate.b)
            wage, price = self._input_prices(technology).T
            correlation = wage @ price / max(np.sqrt((wage @ wage) * (price @ price)), 1e-9)
            return max(technology.curvature, correlation)

        proper = [c for c in found if mirroring(c) < _MIRROR]
        self._price = proper[0] if proper else min(found, key=mirroring)
        if not proper:
            self._doubts.append(
                "Every solution of the materials price step makes that price follow the wage, or "
                "labor and materials nearly perfect substitutes. It may have taken the wage for "
                "the price, so the second-order terms and the recovered materials are doubtful."
            )
        elif len(proper) > 1 and proper[1].sargan < proper[0].sargan + RIVAL:
            self._doubts.append(
                "The materials price step has a second solution that fits about as well, with "
                f"persistence {proper[1].rho[0]:.2f} against {proper[0].rho[0]:.2f}. The "
                "second-order terms and the recovered materials are doubtful."
            )
        return known.technology(self._price.b)

    def _fit_productivity(self, partial: Translog, near: DynamicMinimum | None) -> None:
        x = self._x
        spec = self._productivity
        base = spec.series(partial, spec.further)
        moved = [spec.series(_with_capital(partial, unit), spec.further) for unit in np.eye(2)]
        series = columns(base[:, 0], *(base[:, 0] - each[:, 0] for each in moved), base[:, 1:])
        if spec.clean is None:
            past = self._lag(series)
        else:
            recent = columns(spec.clean, *partial.value_and_output(x), series[:, 1:3])
            past = self._lag(columns(recent, self._lag(base)))
        what = "the law of motion of productivity"
        self._third = _Step(
            series, columns(past, x.capital, x.capital**2), self._timeline, x.weights, what
        )
        found = unbounded_minima(self._third.dynamics, near)
        nuisances = range(2, series.shape[1] - 1)
        self._capital = min(found, key=lambda c: any(map(c.mirrors, nuisances)))

    def _wage_doubts(self) -> list[str]:
        """With one wage for all, any multiple of the materials price is an AR(1) too."""
        wage, price = self._input_prices(self.technology).std(axis=0)
        if wage > 0.1 * price:
            return []
        return [
            "Wages barely differ across firms within a year, and the translog needs them to differ "
            "to tell how much the materials price does. The second-order terms and the recovered "
            'materials are doubtful. technology="ces" does not need this.'
        ]

    def influence(
        self, first: Array, further: Array, names: Names, checks: InputPriceChecks
    ) -> Array:
        """(G, 9), given the influence on the revenue equation and on the further estimates."""
        spec = self._productivity
        b = self._capital.b
        checks.doubts += self._doubts + self._wage_doubts()

        def known(point: Array) -> _Elasticities:
            return _Elasticities(self._equation, point, self._x)

        def partial(point: Array) -> Translog:
            return known(point[:4]).technology(point[4:6])

        def price(point: Array) -> Array:
            return known(point).price_series() @ np.r_[1, -self._price.b]

        def productivity(point: Array) -> Array:
            return spec.series(_with_capital(partial(point), b[:2]), point[6:]) @ np.r_[1, -b[2:]]

        m = names.spending[-1]
        k = names.state[0]
        earlier = (self._point, first)
        labels = (f"{m}:{m}", f"{k}:{m}")
        second = self._second.influence(
            self._price, price, earlier, checks, "materials_price", labels
        )
        point = np.r_[self._point, self._price.b]
        both = np.hstack([first, second])
        earlier = (np.r_[point, spec.further], np.hstack([both, further]))
        labels = (k, f"{k}:{k}")
        influence = both @ complex_step(lambda point: partial(point).coefficients, point).T
        influence[:, _CAPITAL] = self._third.influence(
            self._capital, productivity, earlier, checks, "productivity", labels
        )
        return influence
