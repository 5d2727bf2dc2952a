"""The doubts about a fitted technology.

`impose` is the remedy for an elasticity of substitution that the data do not tell, as a sentence
with a space before it, or nothing.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..._contract.plausibility import ILL_SUITED, odd_elasticities
from ..._core.sample import Names
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.wording import listing
from .inputs import input_names
from .translog import Translog

NEAR_ONE = 0.02  # a curvature below this is Cobb-Douglas for all purposes
ABSURD_PRICES = 20.0  # the 90th percentile of firms' materials prices over the 10th, within years

PRICE_SPREAD = (
    "The recovered prices of materials are hard to believe: within a year, a firm at the 90th "
    "percentile pays {spread} times what one at the 10th does."
)
NOT_CONVERGED = Doubt(
    "not-converged",
    "The search did not converge, so the estimates do not solve the model's "
    "equations. The data may say too little about this technology, or contradict it.",
)


def at_bounds(estimates: Mapping[str, float], impose: str) -> Doubts:
    """`estimates` are those that ended on a bound."""
    if not estimates:
        return ()
    wording = (
        "The fit ran to the edge of the parameter space: the search stopped at its bound "
        "for {estimates}. No CES inside the bounds fits better, so the model does not suit these "
        "data. A parameter at its bound has no valid standard error, and the other results take "
        "it as given.{remedy}"
    )
    listed = listing(f"{name} ({value:.3g})" for name, value in estimates.items())
    remedy = impose if "substitution" in estimates else ""
    return (Doubt("at-bound", wording, estimates=listed, remedy=remedy),)


def near_cobb_douglas(g: float, error: float, impose: str) -> Doubts:
    """The curvature g = 1 - 1 / substitution must differ from zero, since log M divides by it."""
    if not abs(g) < max(NEAR_ONE, 2 * error):
        return ()
    wording = (
        "The elasticity of substitution ({sigma:.3f}) is near one or cannot be told "
        "from it. At one, the Cobb-Douglas case, materials cannot be recovered: do not "
        "rely on their price and quantity, or on productivity.{remedy}"
    )
    return (Doubt("near-cobb-douglas", wording, sigma=1 / (1 - g), remedy=impose),)


def near_perfect_substitutes(g: float, error: float, impose: str) -> Doubts:
    if not g + 2 * error > 1:
        return ()
    wording = (
        "The elasticity of substitution ({sigma:.3g}) cannot be told from infinity, "
        "the edge of the parameter space, so its interval has no upper end.{remedy}"
    )
    return (Doubt("weak-identification", wording, sigma=1 / (1 - g), remedy=impose),)


def implausible_prices(spread: float) -> Doubts:
    """`spread` is the 90th percentile of the price of materials over the 10th."""
    if not spread > ABSURD_PRICES:
        return ()
    wording = PRICE_SPREAD + (
        " Firms' mix of wages and materials must differ for other reasons too, so do not rely on "
        "input_prices(), input_quantities() or productivity. Check the columns of spending, or fit "
        "narrower industries with by=."
    )
    return (Doubt("implausible-prices", wording, spread=times(spread)),)


def times(ratio: float) -> str:
    if ratio > 1e6:
        return "over a million"
    return f"{ratio:,.0f}" if ratio > 100 else f"{ratio:.1f}"


def negative_elasticities(technology: Translog, names: Names) -> Doubts:
    at_center = zip(input_names(names), technology.coefficients, strict=False)
    if not (symptoms := odd_elasticities(at_center)):
        return ()
    wording = "{symptoms} {cause}"
    return (Doubt("implausible-estimate", wording, symptoms=symptoms, cause=ILL_SUITED),)
