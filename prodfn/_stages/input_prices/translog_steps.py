"""Steps two and three of the translog: Caselli, Chatterjee and Li (2026), Appendix A.

The revenue equation gives the elasticities of labor and materials, but not the quantity of
materials or what capital adds. An AR(1) materials price gives the first, and AR(1) productivity
the second. There are F firm-years and G clusters.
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
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..dynamic_gmm.equation import RIVAL, DynamicGMM, DynamicMinimum
from ..dynamic_gmm.inference import infer
from ..dynamic_gmm.search import unbounded_minima
from .checks import InputPriceChecks
from .inputs import Inputs
from .translog import Translog, TranslogEquation

# The two steps' solutions, for a bootstrap draw to follow.
Steps = tuple[DynamicMinimum, DynamicMinimum]

# A point of all three steps holds each one's coefficients, and then the two persistences.
REVENUE = slice(0, 4)
MATERIALS = slice(4, 6)
CAPITAL = slice(6, 8)
PRICE_RHO = 8
PRODUCTIVITY_RHO = 9

_CAPITAL_TERMS = [1, 6]  # where k and kk stand among the translog's coefficients
# Curvature above this, or a correlation with the wage above it, marks the solution whose
# materials price is the wage.
_MIRROR = 0.9
_LEAST_WAGE_SPREAD = 0.1  # relative to that of the materials price


@dataclass(frozen=True)
class Timeline:
    """Each firm-year's place in the panel."""

    previous: Ints  # the same firm's firm-year one period earlier, or -1
    time: Ints
    cluster: Ints

    def lag(self, values: Array) -> Array:
        return shifted(values, self.previous)


@dataclass(frozen=True)
class Productivity:
    """A family's productivity, as a function of the technology and of further estimates."""

    # (F, 1 + m): productivity, linear in the terms in capital alone, then what else it is net of.
    series: Callable[[Translog, Array], Array]
    further: Array
    clean: Array | None = None  # if the series holds the ex-post shock, variables that do not


@dataclass(frozen=True)
class StepErrors:
    """A step's moments are z'errors."""

    rows: Ints | slice  # of the firm-years
    z: Array
    errors: Array


class _YearlyAR1:
    """u_t = rho u_{t-1} + year effects + innovation, for u = y - X b. `series` is [y, X]."""

    def __init__(
        self, series: Array, instruments: Array, timeline: Timeline, weights: Weights, what: str
    ) -> None:
        before = timeline.lag(series)
        rows = np.flatnonzero(complete(series, before, instruments))
        if not len(rows):
            raise DataError(
                f"Too few rows: the translog needs {what}, and no firm is seen in enough "
                'consecutive periods. Check period=, or use technology="ces", which needs no lags.',
                reason="Too few rows",
            )
        self._rows = rows
        self._timeline = timeline
        self._years = Absorber(timeline.time[rows, None], weights[rows])
        self.equation = DynamicGMM.identified(
            [series[rows], before[rows]], instruments[rows], self._net, what
        )

    def _net(self, values: Array) -> Array:
        """Net of year effects, and scaled by the roots of the weights."""
        return self._years.weights.root(self._years.demean(values))

    def innovations(self, u: Array, rho: float) -> StepErrors:
        change = u[self._rows] - rho * u[self._timeline.previous[self._rows]]
        # The instruments are net of years too, so a derivative can do without that.
        errors = self._years.weights.root(change) if np.iscomplexobj(change) else self._net(change)
        return StepErrors(self._rows, self.equation.z, errors)

    def influence(
        self,
        minimum: DynamicMinimum,
        u: Callable[[Array], Array],
        earlier: Array,
        on_earlier: Array,
        checks: InputPriceChecks,
        name: str,
        labels: tuple[str, str],
    ) -> Array:
        """(G, 2): the influence on the first two of b, which `checks` reports under `labels`.

        `u` is y - X b as a function of the `earlier` estimates, whose influence is `on_earlier`.
        """
        (rho,) = minimum.rho

        def moments(point: Array) -> Array:
            return self.innovations(u(point), rho).errors @ self.equation.z

        propagated = on_earlier @ complex_step(moments, earlier).T
        cluster = self._timeline.cluster[self._rows]
        inference = infer(self.equation, minimum, cluster, len(propagated), propagated)
        own = slice(1, 3)  # after rho
        checks.step(name, dict(zip(labels, inference.strength[own], strict=True)), inference.test)
        checks.diagnostics["steps"][name]["persistence"] = float(rho)
        checks.singular += list(singular_values(inference.jacobian[:, own]))
        return inference.influence[:, own]


class _FlexibleElasticities:
    """What the revenue equation says about materials.

    It gives each firm-year's elasticities e_l and e_m. Measured from their means, they are

        e_l = q g - p h,    e_m = p g + q h,

    where g = g_k k + g_l l is known and free of materials, so that m = A h + B l + C k. The
    symmetry of the second-order terms, d e_l / dm = d e_m / dl, puts (A, B) on the line

        q B - p g_l A = p,    or    (A, B) = base + t along.

    That leaves two unknowns, b = (t, C), in which m is linear.
    """

    def __init__(self, equation: TranslogEquation, point: Array, x: Inputs) -> None:
        p, q = equation.weights(point)
        self._x = x
        self._p = p
        self._q = q
        log_value, _ = equation(point, x)
        elasticities = x.spending / np.exp(log_value)[:, None]
        self._means = x.weights.mean(elasticities)
        self.h = (elasticities - self._means) @ np.array([-p, q]) / (p * p + q * q)
        self._g_k, self._g_l = np.exp(point[0]) * point[2:] / (p * p + q * q)
        normal = np.array([-p * self._g_l, q])
        self._base = p * normal / (normal @ normal)
        self._along = np.array([q, p * self._g_l])

    def price_series(self) -> Array:
        """[y, X] (F, 3), such that y - X b is the log price of materials, log E_M - m."""
        x = self._x
        h_and_l = columns(self.h, x.labor)
        return columns(x.log_materials - h_and_l @ self._base, h_and_l @ self._along, x.capital)

    def price(self, b: Array) -> Array:
        return self.price_series() @ np.r_[1, -b]

    def technology(self, b: Array) -> Translog:
        """The translog that b implies, with zeros for the terms in capital alone."""
        p = self._p
        q = self._q
        m_on_h, m_on_l = self._base + b[0] * self._along
        # The derivatives of h = (m - B l - C k) / A, and from them those of e_l and e_m.
        h_m, h_l, h_k = np.array([1, -m_on_l, -b[1]]) / m_on_h
        ll = q * self._g_l - p * h_l
        lk = q * self._g_k - p * h_k
        lm = -p * h_m
        km = p * self._g_k + q * h_k
        mm = q * h_m
        mean_l, mean_m = self._means
        return Translog(self._x.center, np.r_[mean_l, 0, mean_m, ll / 2, lk, lm, 0, km, mm / 2])


def _with_capital(technology: Translog, values: Array) -> Translog:
    coefficients = technology.coefficients.copy()
    coefficients[_CAPITAL_TERMS] = values
    return replace(technology, coefficients=coefficients)


class TranslogSteps:
    """The two steps that follow the revenue equation, whose estimate is `revenue_point`."""

    def __init__(
        self,
        equation: TranslogEquation,
        revenue_point: Array,
        x: Inputs,
        timeline: Timeline,
        productivity: Productivity,
        start: Steps | None,
    ) -> None:
        self._equation = equation
        self._revenue_point = revenue_point
        self._x = x
        self._timeline = timeline
        self._productivity = productivity
        near_price, near_capital = start or (None, None)

        self._flexible = self._flexible_at(revenue_point)
        self._price_law = self._law_of_materials_price()
        self._price, self._price_doubts = self._solve_price(near_price)
        without_capital = self._flexible.technology(self._price.b)

        self._productivity_law = self._law_of_productivity(without_capital)
        self._capital = self._solve_productivity(near_capital)
        self.technology = _with_capital(without_capital, self._capital.b[:2])

        self.start = self._price, self._capital
        self.converged = self._price.converged and self._capital.converged

    def _flexible_at(self, point: Array) -> _FlexibleElasticities:
        return _FlexibleElasticities(self._equation, point[REVENUE], self._x)

    def _law_of_materials_price(self) -> _YearlyAR1:
        """Step two: log E_M - m is an AR(1), whose innovation capital and all lags precede."""
        x = self._x
        past = columns(x.log_materials, x.labor, self._flexible.h, x.capital, x.log_bill)
        z = columns(self._timeline.lag(past), x.capital)
        what = "the law of motion of the materials price"
        return _YearlyAR1(self._flexible.price_series(), z, self._timeline, x.weights, what)

    def _solve_price(self, near: DynamicMinimum | None) -> tuple[DynamicMinimum, Doubts]:
        """The best solution other than the wage, which is an AR(1) too and so solves the step."""
        found = unbounded_minima(self._price_law.equation, near)
        found.sort(key=lambda minimum: minimum.sargan)
        proper = [minimum for minimum in found if self._likeness_to_wage(minimum) < _MIRROR]
        if not proper:
            wording = (
                "Every solution of the materials price step makes that price follow the wage, or "
                "labor and materials nearly perfect substitutes. It may have taken the wage for "
                "the price, so the second-order terms and the recovered materials are doubtful."
            )
            return min(found, key=self._likeness_to_wage), (Doubt("spurious-root", wording),)
        best, *others = proper
        if others and others[0].sargan < best.sargan + RIVAL:
            wording = (
                "The materials price step has a second solution that fits about as well, with "
                "persistence {rival:.2f} against {chosen:.2f}. The "
                "second-order terms and the recovered materials are doubtful."
            )
            rival = others[0].rho[0]
            return best, (Doubt("several-roots", wording, rival=rival, chosen=best.rho[0]),)
        return best, ()

    def _likeness_to_wage(self, minimum: DynamicMinimum) -> float:
        technology = self._flexible.technology(minimum.b)
        wage, price = self._input_prices(technology).T
        correlation = wage @ price / max(np.sqrt((wage @ wage) * (price @ price)), 1e-9)
        return max(technology.curvature, correlation)

    def _input_prices(self, technology: Translog) -> Array:
        """(F, 2): the log wage and materials price, net of year effects."""
        x = self._x
        prices = columns(x.log_bill - x.labor, x.log_materials - technology.materials(x))
        return Absorber(self._timeline.time[:, None]).demean(prices)

    def _law_of_productivity(self, without_capital: Translog) -> _YearlyAR1:
        """Step three: omega = y - b_k X_k - b_kk X_kk is an AR(1), and capital is set ahead."""
        x = self._x
        lag = self._timeline.lag
        productivity = self._productivity

        def series_with(capital: Array) -> Array:
            return productivity.series(
                _with_capital(without_capital, capital), productivity.further
            )

        base = series_with(np.zeros(2))
        y = base[:, 0]
        capital_terms = columns(*(y - series_with(unit)[:, 0] for unit in np.eye(2)))
        series = columns(y, capital_terms, base[:, 1:])
        if productivity.clean is None:
            past = lag(series)
        else:  # the ex-post shock spoils the first lag of the series itself
            value, output = without_capital.value_and_output(x)
            past = lag(columns(productivity.clean, value, output, capital_terms, lag(base)))
        z = columns(past, x.capital, x.capital**2)
        return _YearlyAR1(series, z, self._timeline, x.weights, "the law of motion of productivity")

    def _solve_productivity(self, near: DynamicMinimum | None) -> DynamicMinimum:
        """The lowest minimum that is not mostly one of the terms that productivity is net of."""
        found = unbounded_minima(self._productivity_law.equation, near)
        for minimum in found:
            if not any(minimum.mirrors(term) for term in range(2, len(minimum.b))):
                return minimum
        return found[0]

    @property
    def point(self) -> Array:
        """All three steps' estimates, laid out as REVENUE, MATERIALS, CAPITAL and the two RHO."""
        price = self._price
        capital = self._capital
        return np.r_[self._revenue_point, price.b, capital.b[:2], price.rho, capital.rho]

    def technology_at(self, point: Array) -> Translog:
        return _with_capital(self._flexible_at(point).technology(point[MATERIALS]), point[CAPITAL])

    def innovations(self, point: Array) -> list[StepErrors]:
        """The errors of steps two and three at a point."""
        flexible = self._flexible_at(point)
        technology = _with_capital(flexible.technology(point[MATERIALS]), point[CAPITAL])
        omega = self._productivity.series(technology, self._productivity.further)[:, 0]
        return [
            self._price_law.innovations(flexible.price(point[MATERIALS]), point[PRICE_RHO]),
            self._productivity_law.innovations(omega, point[PRODUCTIVITY_RHO]),
        ]

    def influence(
        self, on_revenue: Array, on_further: Array, names: Names, checks: InputPriceChecks
    ) -> Array:
        """(G, 9), given the influence on the revenue equation and on the further estimates."""
        checks.doubts += self._price_doubts + self._wage_doubts()
        m = names.spending[-1]
        k = names.state[0]
        b = self._capital.b

        def price(point: Array) -> Array:
            return self._flexible_at(point).price(self._price.b)

        def without_capital(point: Array) -> Translog:
            return self._flexible_at(point).technology(point[MATERIALS])

        def productivity(point: Array) -> Array:
            technology = _with_capital(without_capital(point), b[:2])
            further = point[MATERIALS.stop :]
            return self._productivity.series(technology, further) @ np.r_[1, -b[2:]]

        on_materials = self._price_law.influence(
            self._price,
            price,
            self._revenue_point,
            on_revenue,
            checks,
            "materials_price",
            (f"{m}:{m}", f"{k}:{m}"),
        )
        two_steps = np.r_[self._revenue_point, self._price.b]
        on_two_steps = np.hstack([on_revenue, on_materials])
        jacobian = complex_step(lambda point: without_capital(point).coefficients, two_steps)
        influence = on_two_steps @ jacobian.T
        influence[:, _CAPITAL_TERMS] = self._productivity_law.influence(
            self._capital,
            productivity,
            np.r_[two_steps, self._productivity.further],
            np.hstack([on_two_steps, on_further]),
            checks,
            "productivity",
            (k, f"{k}:{k}"),
        )
        return influence

    def _wage_doubts(self) -> Doubts:
        """With one wage for all, any multiple of the materials price is an AR(1) too."""
        wage, price = self._input_prices(self.technology).std(axis=0)
        if wage > _LEAST_WAGE_SPREAD * price:
            return ()
        wording = (
            "Wages barely differ across firms within a year, and the translog needs them to differ "
            "to tell how much the materials price does. The second-order terms and the recovered "
            'materials are doubtful. technology="ces" does not need this.'
        )
        return (Doubt("weak-identification", wording),)
