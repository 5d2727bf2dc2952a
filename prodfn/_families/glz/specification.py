"""Whether firms' recorded choices obey the first-order conditions, and what follows if not.

If they do, the shock to revenue is unrelated to every choice of the firm. A rejection is judged by
how far it lets the answer move. With a statistic J on df degrees of freedom, moving an estimate by

    standard error * sqrt(J - df)

takes only another weighting of the same moments, under which its variance is twice as large. That
move does not grow with the sample, and it is zero where the model holds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._diagnostics.check import Assumption, Check, Checks, Test
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._inference.gmm import weakly_moved
from ..._stages.input_prices.ces import CURVATURE, CESEquation
from ..._stages.input_prices.common import CommonCurvature
from ..._stages.input_prices.held_substitution import CURVATURE_THAT_MATTERS, held_substitution
from .lagged import LaggedFit
from .options import GLZ
from .revenue import RevenueFit

_ELASTICITY_THAT_MATTERS = 0.02
_LAGS_HOLD = 0.05  # the p-value of Hansen's test above which the lagged instruments are advised

FIRST_ORDER_CONDITIONS = Assumption(
    "first-order-conditions",
    "Optimal inputs",
    "recorded inputs and spending obey the first-order conditions",
    key=("score_test",),
).declared()
# It comes after a rejection as a rule, so it takes less evidence.
PASSING_ERRORS = Assumption(
    "passing-errors",
    "Passing errors",
    "departures from the first-order conditions last one period",
    key=("overidentification",),
    level=0.01,
).declared()

_LASTING = (
    "The likely causes are adjustment costs, labor-augmenting productivity, lasting errors, or "
    "several technologies in one sample, and each biases substitution and the recovered prices. "
    "Fit narrower industries with by=, or compare the estimates in .alternatives()."
)


@dataclass(frozen=True)
class MainEstimate:
    """What a rejection is judged by: a CES's curvature if it is estimated, or the elasticities."""

    error: float  # the largest standard error, or NaN on a bound
    curvature: float | None = None

    @property
    def _matters(self) -> float:
        return _ELASTICITY_THAT_MATTERS if self.curvature is None else CURVATURE_THAT_MATTERS

    def judge(self, assumption: Assumption, test: Test, doubt: Callable[[], Doubt]) -> Check:
        reach = self.error * np.sqrt(max(test.statistic - test.df, 0))
        failed = test.pvalue < assumption.level and not reach <= self._matters
        move = reach
        if (g := self.curvature) is not None:
            move = 1 / (1 - g) - 1 / (1 - g + reach)  # downward, where it is always finite
        check = assumption.judged(test, doubt() if failed else None, move)
        return check if self.error <= self._matters else check.without_power()


class RevenueChecks:
    """The checks of one fit's revenue equation."""

    def __init__(self, family: GLZ, revenue: RevenueFit, common: CommonCurvature | None) -> None:
        self._family = family
        self._revenue = revenue
        self._common = common

    def checks(self, main: MainEstimate) -> Checks:
        """That of the first-order conditions, and that of any held substitution.

        A wrong held value would fail both, so the first is then made without it.
        """
        held = self._held()
        if held is not None and held.doubt is not None:
            free = self._refitted(type(self._revenue))
            conditions = self._judged(main, free.test(), "")
            held = held.moving(abs(_substitution(free) - _substitution(self._revenue)))
            if conditions is not None and conditions.doubt is not None:
                held = held.quiet()
        else:
            conditions = self._conditions(main)
        return tuple(check for check in (conditions, held) if check is not None)

    def _conditions(self, main: MainEstimate) -> Check | None:
        """Under common=, a fault too small to see in one group may show in all of them together."""
        check = self._judged(main, self._revenue.test(), "")
        common = self._common
        if common is None or common.test is None or (check and check.doubt):
            return check
        shared = MainEstimate(np.nan if common.at_bound else common.error, common.value)
        return self._judged(shared, common.test, ", in all the groups together")

    def _refitted(self, kind: type[RevenueFit]) -> RevenueFit:
        """The CES's equation by this criterion, with substitution free."""
        revenue = self._revenue
        equation = CESEquation(revenue.x.center, self._family.kappa)
        return kind(equation, revenue.sample, revenue.x, None)

    def _judged(self, main: MainEstimate, test: Test | None, where: str) -> Check | None:
        if test is None:
            return None
        if self._family.measurement_error:
            return main.judge(PASSING_ERRORS, test, lambda: _rejected_lags(test, where))
        return main.judge(FIRST_ORDER_CONDITIONS, test, lambda: self._rejected(test, where))

    def _rejected(self, test: Test, where: str) -> Doubt:
        """The remedy is advised only if its own instruments hold, where that can be told."""
        wording = (
            "Revenue departs from the first-order conditions in a way that firms' choices predict "
            "({test}{where}), so the estimates are biased. "
        )
        remedy = self._family._call(
            technology="ces", measurement_error=True, loss="squares", motion_degree=1, joint=False
        )
        fields = {"test": test, "where": where, "remedy": remedy}
        lagged = self._with_lags()
        if lagged is None or (hansen := lagged.test()) is None:
            advice = (
                "Adjustment costs, labor-augmenting productivity or errors in the data would do "
                "that. In a panel, {remedy} allows for passing errors, and tests for the rest."
            )
        elif hansen.pvalue > _LAGS_HOLD:
            advice = (
                "Passing errors in the inputs or in spending would do that. Use {remedy}: its "
                "instruments hold (p = {p:.2f}), and estimate substitution at {substitution:.3g}."
            )
            fields |= {"p": hansen.pvalue, "substitution": _substitution(lagged)}
        else:
            advice = (
                "Last period's inputs fail as instruments too (p = {p:.4f}), so passing errors in "
                "the data do not account for it. " + _LASTING
            )
            fields |= {"p": hansen.pvalue}
        return Doubt(FIRST_ORDER_CONDITIONS.code, wording + advice, **fields)

    def _with_lags(self) -> RevenueFit | None:
        """The fit with lagged instruments, if these rows alone give one that can be relied on."""
        if self._family.technology != "ces" or self._common is not None:
            return None
        try:
            lagged = self._refitted(LaggedFit)
            weak = weakly_moved(lagged.strength())
        except (DataError, np.linalg.LinAlgError):
            return None
        return lagged if lagged.minimum.converged and not weak else None

    def _held(self) -> Check | None:
        """The check of an imposed or common substitution."""
        common = self._common
        if self._family.substitution is None and not (common and common.is_testable):
            return None
        return held_substitution(self._revenue.normal_equations, common, self._family)


def _substitution(revenue: RevenueFit) -> float:
    return 1 / (1 - revenue.minimum.point[CURVATURE])


def _rejected_lags(test: Test, where: str) -> Doubt:
    wording = (
        "Last period's inputs are rejected as instruments ({test}{where}), so the departures from "
        "the first-order conditions are more than passing errors. " + _LASTING
    )
    return Doubt(PASSING_ERRORS.code, wording, test=test, where=where)
