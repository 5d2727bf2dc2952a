"""Huang and Hu (2011): two proxies, each of which measures productivity with an error.

    proxy_j,t-1 = level_j(x_t-1) + slope_j(x_t-1) omega_t-1 + error_j
    x_t         = linear in x_t-1, the inputs chosen earlier, and omega_t-1, plus an error
    y_t         = x_t'b + g(omega_t-1) + innovation + shock

The likelihood of a pair of periods, given x_t-1, integrates omega_t-1 out.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._core.polynomial import Polynomial
from ..._core.sample import Needs, Sample
from ..._errors import DataError, FormulaError, listing, require_choice, require_whole
from ..._results.family import PointFamily
from ..proxy.second_stage import require_distinct_inputs
from .checks import Agreement
from .equations import Equations, Form
from .lagged import Lagged, ProxyTerms
from .likelihood import Likelihood
from .maximize import maximize
from .search import Found, search
from .solution import Solution, Start
from .transform import BoxCox

_MOST = {"order": 12, "motion_degree": 6}


@dataclass(frozen=True)
class HuangHu(PointFamily):
    """Huang and Hu (2011), for two proxies that are both noisy.

    Parameters
    ----------
    order
        Of the Hermite series for each error's density: 0 for the normal, and 2 in the paper.
    timing
        "ahead" if the free inputs are chosen a period ahead, or "current" if they respond to
        this period's productivity.
    censored
        Whether zeros of the last proxy are censored at its smallest positive value. If not, a
        row with a zero does not serve as a lag.
    degree
        Of the proxy equations' polynomials in the inputs. From 2 on, a proxy's slope in
        productivity is such a polynomial too.
    motion_degree
        Of the law of motion's polynomial in lagged productivity.
    regimes
        The periods that start a new set of proxy equations, such as ``(1982, 1984)``.
    investment
        Whether the last proxy is investment, whose error ends up in next period's state inputs.
        By default it is read so if it is censored or if the data clearly show that, and the
        summary says when it was.
    """

    order: int = 0
    timing: str = "ahead"
    censored: bool = False
    degree: int = 1
    motion_degree: int = 1
    regimes: tuple[float, ...] = ()
    investment: bool | None = None

    _name: ClassVar[str] = "huang_hu"
    _title: ClassVar[str] = "Huang-Hu"
    # Zeros always stay in the sample: to drop them as outcomes would select on the innovation.
    _needs: ClassVar[Needs] = Needs(
        "log(VA) ~ log(L) | log(K) | log(M) + log(E)",
        "proxy",
        frozenset({"controls", "motion"}),
        proxies=2,
        censored=True,
    )

    def __post_init__(self) -> None:
        require_whole("order", self.order, 0)
        require_choice("timing", self.timing, ["ahead", "current"])
        require_choice("censored", self.censored, [False, True])
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)
        require_choice("investment", self.investment, [None, False, True])
        for name, most in _MOST.items():
            if getattr(self, name) > most:
                raise FormulaError(f"{name} can be at most {most}, not {getattr(self, name)}.")
        object.__setattr__(self, "regimes", _periods(self.regimes))

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        if start is not None:
            return self._follow(sample, start)
        _require_two_proxies(sample)
        require_distinct_inputs(sample)
        transform = BoxCox.fitted(sample) if self.censored else BoxCox()
        terms = ProxyTerms(Polynomial.spanning(sample.inputs, self.degree), self.regimes, transform)
        sample = transform(sample)
        data = self._data(sample, terms)
        agreement = Agreement(data)
        censored, investment = bool(data.zero.any()), self.investment
        if investment is None:
            investment = censored or agreement.investment
        form = Form(
            self.timing == "current",
            investment,
            investment and bool(censored or self._curved),
            self._flexible,
            censored,
            self.motion_degree,
            self.order,
        )
        proportional = not (investment or censored or self._flexible)
        return Solution(sample, terms, search(data, form), agreement if proportional else None)

    @property
    def _flexible(self) -> bool:
        return self.degree > 1 or bool(self.regimes)

    @property
    def _curved(self) -> bool:
        return self._flexible or self.order > 0 or self.motion_degree > 1

    def _data(self, sample: Sample, terms: ProxyTerms) -> Lagged:
        return Lagged(sample, terms, self.censored, absorb=not (self._curved or self.censored))

    def _follow(self, sample: Sample, start: Start) -> Solution:
        require_distinct_inputs(sample)
        sample = start.terms.transform(sample)
        equations = Equations(self._data(sample, start.terms), start.form, start.inputs)
        inverse = start.inverse if len(start.inverse) == equations.size else None
        theta = equations.adopt(start.parameters)
        best = maximize(Likelihood(equations), theta, inverse, confirm=False)
        if not best.converged:
            raise DataError("The search found no maximum of the likelihood.")
        return Solution(sample, start.terms, Found(best), None)


def _periods(regimes: Any) -> tuple[float, ...]:
    listed = isinstance(regimes, Iterable) and not isinstance(regimes, str | bytes)
    periods = list(regimes) if listed else [regimes]
    for period in periods:
        if isinstance(period, bool) or not (
            isinstance(period, numbers.Real) and math.isfinite(period)
        ):
            raise FormulaError(
                f"regimes takes the periods that start one, such as (1982, 1984), not {regimes!r}."
            )
    return tuple(int(p) if float(p).is_integer() else float(p) for p in sorted(set(periods)))


def _require_two_proxies(sample: Sample) -> None:
    names = sample.names
    if len(names.third) > 2:
        raise FormulaError(
            f"The huang_hu family takes two proxies, and the third part has {len(names.third)} "
            "terms. Keep two, and put what else shifts their demand in controls=."
        )
    if both := [name for name in names.third if name in names.inputs + names.controls]:
        raise FormulaError(
            f"{listing(both)} is a proxy and also an input or a control. The huang_hu family "
            "needs two proxies that are neither: use value added as the output."
        )
    if not np.isfinite(sample.third[:, 1]).any():
        raise DataError(f"{names.third[1]} is the log of zero on every row. Check its column.")
