"""The family's options."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from ..._contract.family import SEE_ALTERNATIVES, Family
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Names, Needs
from ..._core.technology import DEGREES
from ..._diagnostics.arguments import is_number, require_choice, require_whole
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import FormulaError
from ..._diagnostics.wording import counted
from ..._records import FORMERLY, record
from . import neighbors

_MOST = {"order": 12, "motion_degree": 6}
_MANY_LOST = 0.05  # of the rows used


@record("family huang_hu")
@dataclass(frozen=True)
class HuangHu(Family):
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
        row with a zero or no value does not serve as a lag.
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
    passing_shock
        Whether to assume that output's shock is independent over time and of the first proxy's
        error. That gains precision, above all for capital, and the paper does not assume it. By
        default it is assumed only with investment or ``timing="current"``, and there unless a
        test rejects it at 5%.
    likelihood
        "general" lets each input depend on every lagged input. "paper" has the exclusions of the
        paper's Section 4, and no equation for lagged output.
    technology
        "cobb-douglas" or "translog". A translog's first coefficients are its mean elasticities.
        It needs ``motion_degree=1`` and the general likelihood, and ``order=0`` with investment or
        ``timing="current"``.

    Notes
    -----
    With y log value added, x the log inputs and p_1 and p_2 the log proxies::

        y_t = f(x_t) + g(omega_{t-1}) + xi_t + eta_t
        p_{j,t-1} = mu_j(x_{t-1}) + lambda_j(x_{t-1}) omega_{t-1} + e_j

    Further equations give omega_{t-1} and each input x_t. The errors are independent, so the
    likelihood of a pair of periods is the integral over omega_{t-1} of the product of their
    densities.

    References
    ----------
    Huang and Hu (2011). Estimating production functions with robustness against errors in the proxy
    variables. Working Paper 583, Department of Economics, Johns Hopkins University.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.huang_hu()
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M) + log(E)"
    >>> res = prodfn.fit(formula, df, prodfn.HuangHu(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    order: int = 0
    timing: str = "ahead"
    censored: bool = False
    degree: int = 1
    motion_degree: int = 1
    regimes: tuple[float, ...] = ()
    investment: bool | None = None
    passing_shock: bool | None = field(default=None, metadata={FORMERLY: True})
    likelihood: str = "general"
    technology: str = field(default="cobb-douglas", kw_only=True)

    _name: ClassVar[str] = "huang_hu"
    _title: ClassVar[str] = "Huang-Hu"
    _remedy: ClassVar[str] = SEE_ALTERNATIVES
    # Zeros always stay in the sample: to drop them as outcomes would select on the innovation.
    _needs: ClassVar[Needs] = Needs(
        "log(VA) ~ log(L) | log(K) | log(M) + log(E)",
        "proxy",
        frozenset({"controls", "motion"}),
        proxies=2,
        censored=True,
    )

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, list(DEGREES))
        require_whole("order", self.order, 0)
        require_choice("timing", self.timing, ["ahead", "current"])
        require_choice("censored", self.censored, [False, True])
        require_choice("passing_shock", self.passing_shock, [None, False, True])
        require_choice("likelihood", self.likelihood, ["general", "paper"])
        if self.likelihood == "paper" and self.passing_shock is not None:
            raise FormulaError('passing_shock is of lagged output, which likelihood="paper" lacks.')
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)
        require_choice("investment", self.investment, [None, False, True])
        for name, most in _MOST.items():
            if getattr(self, name) > most:
                raise FormulaError(f"{name} can be at most {most}, not {getattr(self, name)}.")
        object.__setattr__(self, "regimes", _periods(self.regimes))
        if self.technology == "translog":
            self._require_translog_form()

    def _require_translog_form(self) -> None:
        """Labor demand is not linear then, which biases the forms that lean on its equation."""
        if self.likelihood == "paper" or self.motion_degree > 1:
            raise FormulaError(
                "A translog needs the general likelihood and a linear law of motion. Use "
                f"{self._call(likelihood='general', motion_degree=1)}."
            )
        if self.order and self.timing == "current":
            raise FormulaError(
                f'With timing="current", a translog needs normal errors. Use {self._call(order=0)}.'
            )

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.paper_table(at, self.timing, self.technology, self.regimes)
        yield neighbors.other_errors(self.order)
        yield from neighbors.other_timing(at, self.timing)
        if self.likelihood == "general":
            yield neighbors.other_shock(self.passing_shock, self.timing)
        yield from neighbors.noisy_inputs(at)
        yield from at.year_effects(as_controls=True)
        if self.technology == "translog":
            assumption = "all firms have the same elasticities"
            yield Neighbor("Cobb-Douglas", assumption, {"technology": "cobb-douglas"})

    def _requirements(self) -> Needs:
        return replace(self._needs, gaps_as_zeros=not self.censored)

    def _selection_doubts(
        self, names: Names, dropped: Mapping[str, int], used: int
    ) -> Iterator[Doubt]:
        last = names.proxies[1]
        variables = _words(last) - {"log"}
        lost = sum(count for label, count in dropped.items() if variables & _words(label))
        if self.censored and lost > _MANY_LOST * used:
            yield Doubt(
                "selected-rows",
                "{proxy} is missing or negative on {rows}, which are left out. If "
                "these are zeros, that selects on productivity and biases the estimates. Set them "
                "to zero, or use {call}, which keeps such rows.",
                proxy=last,
                rows=counted(lost, "row"),
                call=self._call(censored=False),
            )

    @property
    def _flexible(self) -> bool:
        """Whether the proxy equations have polynomials or regimes."""
        return self.degree > 1 or bool(self.regimes)

    @property
    def _given_inputs(self) -> bool:
        """Whether the likelihood must condition on the current inputs.

        A translog's products can have equations only where all rests on covariances. A Hermite
        series would bend the factor to explain them.
        """
        return self.technology == "translog" and self.order > 0

    @property
    def _curved(self) -> bool:
        """Whether anything but censoring takes it beyond the linear normal model."""
        return self._flexible or self.order > 0 or self.motion_degree > 1


def _words(label: str) -> set[str]:
    return set(re.findall(r"\w+", label))


def _periods(regimes: Any) -> tuple[float, ...]:
    listed = isinstance(regimes, Iterable) and not isinstance(regimes, str | bytes)
    periods = list(regimes) if listed else [regimes]
    for period in periods:
        if not is_number(period):
            raise FormulaError(
                f"regimes takes the periods that start one, such as (1982, 1984), not {regimes!r}."
            )
    return tuple(int(p) if float(p).is_integer() else float(p) for p in sorted(set(periods)))
