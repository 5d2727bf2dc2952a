"""The check that a firm's products do not compete with each other.

Where they do, (35) and (33) still hold very nearly, with markups that are too low and returns to
scale to match. What gives it away is the demand curve: revenue rises less with quantity than those
markups imply. So the check fits nested demand, and asks whether its `nesting` is zero.

That takes cost shifters that are unrelated to quality, which the fit itself does not assume. They
are trusted only where they all trace the same demand curves.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.check import Assumption, Check
from ..._diagnostics.doubt import Doubt
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald
from ..._stages.input_prices.checks import InputPriceChecks
from .nested import NestedCurves
from .options import CCL
from .revenue import RevenueStep

SEPARATE_DEMAND = Assumption(
    "product-competition",
    "Separate demands",
    "a firm's products do not compete with each other",
    key=("product_competition",),
    explains=True,
).declared()
UNTESTED = Check(SEPARATE_DEMAND, None, "cannot tell")

_AGREEMENT = 0.01  # below this p-value, the cost shifters trace different demand curves
_MATTERS = 0.05  # a move in returns to scale, or a relative one in a markup
_RULED_OUT = 0.1  # the check passes only if the interval of nesting lies within this of zero


def competition_check(
    family: CCL, curves: NestedCurves, revenue: RevenueStep, row_a: Array, returns: float
) -> Check:
    """From the two steps under nested demand, and the fit's own a (N,) and returns to scale."""
    steps = InputPriceChecks()
    on_roots = revenue.influence(steps).roots
    curves.report_weakness(revenue.roots, steps)
    nesting = curves.nesting(revenue.roots)
    variance = covariance(curves.on_nesting(revenue.roots, on_roots)[:, None])
    test = wald("no competition among a firm's products", np.array([nesting]), variance)
    agreement = steps.diagnostics["steps"]["demand"]["overidentification"]
    trusted = agreement is not None and agreement.pvalue > _AGREEMENT
    if not trusted or steps.doubts or revenue.roots_at_bound() or np.isnan(test.pvalue):
        return UNTESTED

    # The revenue equation tells returns to scale times a, so the two move by the same factor.
    nested_a = revenue.a[curves.group]
    nested_returns = returns * row_a.mean() / nested_a.mean()
    move = float(max(abs(nested_returns - returns), abs(nested_a / row_a - 1).max()))
    if nesting > 0 and test.pvalue < SEPARATE_DEMAND.level and move > _MATTERS:
        doubt = Doubt(
            SEPARATE_DEMAND.code,
            "A firm's products seem to compete with each other: under nested demand, nesting is "
            "{nesting:.3f} ({test}), and returns to scale are {nested:.3f} for this fit's "
            "{own:.3f}. This fit's markups and quality are then wrong too. Use {call}.",
            nesting=nesting,
            test=test,
            nested=float(nested_returns),
            own=returns,
            call=family._call(demand="nested"),
        )
        return SEPARATE_DEMAND.judged(test, doubt, move)
    check = SEPARATE_DEMAND.judged(test, None, move)
    harmless = test.pvalue < SEPARATE_DEMAND.level and move <= _MATTERS
    small = abs(nesting) + 2 * variance.item() ** 0.5 < _RULED_OUT
    return check if small or harmless else check.without_power()
