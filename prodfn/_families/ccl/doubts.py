"""Signs that the estimates describe no firm's optimum, which needs eta > 1 and theta m > 1."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.arrays import Array
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.wording import counted, listing
from .model import CCLModel, ProductRows

_CREDIBLE_RETURNS = (0.25, 4)


def scale_doubts(model: CCLModel, at_bound: Sequence[str]) -> Iterator[Doubt]:
    """About the level of markups and returns to scale. `at_bound` names elasticities."""
    if at_bound:
        yield Doubt(
            "at-bound",
            "The fit ran to the edge of the parameter space: the markup stopped at its bound for "
            "{names}. These data do not separate demand elasticities from returns to scale. Use "
            "another demand=, or give your own elasticities.",
            names=listing(at_bound),
        )
    least, most = _CREDIBLE_RETURNS
    if not least < model.technology.returns < most:
        yield Doubt(
            "implausible-estimate",
            "Returns to scale are {returns:.3g}, which is hard to believe. Check that revenue and "
            "spending are in the same money.",
            returns=model.technology.returns,
        )


def row_markup_doubts(a: Array, theta: float) -> Iterator[Doubt]:
    """About a column of markups, whose inverses are `a` (N,)."""
    if wrong := int((a >= min(theta, 1)).sum()):
        yield Doubt(
            "no-optimum",
            "On {rows} the markup, or the transformation parameter times it, is at or below one. "
            "The first-order conditions may not describe an optimum there.",
            rows=counted(wrong, "row"),
        )


def product_markup_doubts(
    inverse_markups: Array, theta: float, lines: ProductRows, names: Sequence[str]
) -> Iterator[Doubt]:
    """About one markup for each product. `inverse_markups` and `names` are by product code."""
    made = [(names[code], inverse_markups[code]) for code in np.unique(lines.product)]
    inelastic = [f"{name} ({1 / (1 - a):.3g})" for name, a in made if not 0 < a < 1]
    if inelastic:
        yield Doubt(
            "no-optimum",
            "The demand elasticity is at or below one for {products}, so the markup is not above "
            "one. No firm that faces such demand has an optimum: the model does not suit these "
            "data, and productivity and quality are unreliable or undefined.",
            products=listing(inelastic),
        )
    convex = [f"{name} ({theta / a:.3f})" for name, a in made if 0 < a < 1 and theta <= a]
    if convex and lines.years.sizes.max() > 1:
        yield Doubt(
            "no-optimum",
            "The transformation parameter times the markup is at or below one for {products}. A "
            "firm would then gain by specializing, so the first-order conditions behind these "
            "estimates do not describe its optimum.",
            products=listing(convex),
        )
