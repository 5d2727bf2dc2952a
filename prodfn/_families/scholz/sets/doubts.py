"""What to report about a set: the check of stationarity, and the doubts about its shape."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._core.arrays import Array, Mask
from ...._diagnostics.check import Assumption, Check
from ...._diagnostics.doubt import Doubt, Doubts, Example
from ...._diagnostics.wording import listing
from ...._inference.region import Region, touches
from ..parameters import LargeGridError, ParameterSpace
from ..restrictions.corners import FINE
from ..restrictions.criterion import StationarityCriterion
from ..restrictions.problem import StationarityProblem

STATIONARITY = Assumption(
    "empty-set",
    "Stationarity",
    "productivity is stationary under some technology within the bounds",
).declared()

_UNINFORMATIVE = 0.75  # a set that keeps more of the grid than this says next to nothing
_WHOLE_RANGE = 0.999  # the part of a parameter's range that counts as all of it


def stationarity_check(estimate: Region, accepted_points: int, grid_points: int) -> Check:
    """The model is refuted if its set estimate is empty, which leaves bounds that are NaN.

    The data cannot tell if the set was not searched for, or if they reject hardly any technology.
    """
    if np.isnan(list(estimate.bounds.values())).any():
        return Check(STATIONARITY, None, "failed")  # the set itself carries the warning
    check = STATIONARITY.judged(None, None)
    if not grid_points or _fills_the_grid(accepted_points, grid_points):
        return check.without_power()
    return check


def not_searched(error: LargeGridError) -> Doubt:
    wording = "The set estimate was not searched for. {problem} pvalue() needs no grid."
    return Doubt("grid-too-large", wording, problem=str(error))


def empty_set(
    problem: StationarityProblem, labels: Sequence[str], nearest: Array, alpha: float | None
) -> Doubt:
    """Why no technology is accepted, from the worst violation at the one that comes `nearest`.

    `labels` are the products' labels by code.
    """
    opening = (
        "The {set} is empty: no technology within the bounds lets productivity be stationary. "
    )
    evidence = (
        "Even at the nearest, firms that make {products} are more productive in {high_year} than "
        "in {low_year} however they divide their inputs. "
    )
    advice = "Check that output is a quantity in unchanging units, {remedies}."
    fields = {"set": _noun(alpha), "remedies": _remedies(problem, alpha)}
    if examples := _worst_violation(problem, labels, nearest):
        return Doubt(STATIONARITY.code, opening + evidence + advice, **fields, **examples)
    return Doubt(STATIONARITY.code, opening + advice, **fields)


def _worst_violation(
    problem: StationarityProblem, labels: Sequence[str], point: Array
) -> dict[str, Example]:
    """The products and the two years of the most violated inequality, if any is violated."""
    _, by_set = StationarityCriterion(problem).statistic(point, FINE)
    inequalities = max(by_set, key=lambda each: each.largest_violation(), default=None)
    if inequalities is None or not (worst := inequalities.largest_violation()):
        return {}
    panel = inequalities.panel
    firms = int(min(panel.sizes[worst.high], panel.sizes[worst.low]))
    return {
        "products": Example(listing(labels[code] for code in panel.products), firms),
        "high_year": Example(f"{panel.times[worst.high]:.10g}", firms),
        "low_year": Example(f"{panel.times[worst.low]:.10g}", firms),
    }


def _remedies(problem: StationarityProblem, alpha: float | None) -> str:
    is_estimate = alpha is None
    remedies = []
    if problem.extremes and is_estimate:
        remedies.append("leave out extremes=True")
    if problem.markup_panels:
        remedies.append("raise markup_ratio")
    if problem.single_products:
        remedies.append("try equalities=False")
    if not problem.trend:
        remedies.append("allow for growth with Scholz(trend=True)")
    remedies += ["widen the bounds", "use fewer years"]
    if is_estimate:
        remedies.append("see whether confidence_set() is empty too")
    return f"{', '.join(remedies[:-1])}, or {remedies[-1]}"


def doubts_about_shape(
    problem: StationarityProblem, on_grid: Mask, extent: Array, alpha: float | None
) -> Doubts:
    """For a set that is not empty. `extent` (p, 2) has its bounds on each parameter."""
    space = problem.space
    if _fills_the_grid(int(on_grid.sum()), len(on_grid)):
        wording = "The {set} {fills} the bounds, and is uninformative: it keeps {kept} of the grid."
        fills = "fills" if on_grid.all() else "nearly fills"
        kept = "every point" if on_grid.all() else f"{on_grid.mean():.0%}"
        doubt = Doubt("uninformative-set", wording, set=_noun(alpha), fills=fills, kept=kept)
        return (_with_why_wide(doubt, problem),)

    ranges = np.ptp(space.box, axis=1)
    spans_its_range = (np.ptp(extent, axis=1) >= _WHOLE_RANGE * ranges)[ranges > 0]
    if len(spans_its_range) > 1 and spans_its_range.all() and on_grid.any():
        wording = (
            "The {set} bounds no parameter by itself: it rules out {rejected:.0%} of the grid, "
            "but each parameter alone spans the whole search. See its plot()."
        )
        rejected = float(1 - on_grid.mean())
        doubt = Doubt("uninformative-set", wording, set=_noun(alpha), rejected=rejected)
        return (_with_why_wide(doubt, problem),)

    doubts = _doubts_at_own_bounds(space, extent)
    if not on_grid.any():
        wording = (
            "The {set} lies between the points of the grid, so it has bounds but no "
            "points to list or plot. Fit again with narrower bounds and a smaller step."
        )
        doubts += (Doubt("set-not-listed", wording, set=_noun(alpha)),)
    return doubts


def sides_at_limits(space: ParameterSpace, extent: Array) -> dict[str, str]:
    """For each parameter that reaches the bounds of the search, on which side it does."""
    return named_sides(space.names, touches(extent, space.box))


def named_sides(names: Sequence[str], marked: Mask) -> dict[str, str]:
    """The word "lower", "upper" or "both", for each name that has a side marked (names, 2)."""
    sides = {(True, False): "lower", (False, True): "upper", (True, True): "both"}
    rows = zip(names, marked.tolist(), strict=True)
    return {name: sides[low, high] for name, (low, high) in rows if low or high}


def _doubts_at_own_bounds(space: ParameterSpace, extent: Array) -> Doubts:
    """Only a bound that the user has narrowed cuts off technologies that may be true.

    To reach the usual range's end, such as an elasticity of zero, is a note in the summary.
    """
    usual = space.usual_box
    narrowed = np.column_stack([space.box[:, 0] > usual[:, 0], space.box[:, 1] < usual[:, 1]])
    cut_off = (touches(extent, space.box) & narrowed).any(axis=1)
    if not cut_off.any():
        return ()
    wording = (
        "The set touches the bounds of the search for {names}. On that side the data alone do not "
        "limit it. Widen bounds=, or report the limit as your own."
    )
    return (Doubt("set-at-bounds", wording, names=listing(np.array(space.names)[cut_off])),)


def _fills_the_grid(accepted_points: int, grid_points: int) -> bool:
    return grid_points > 1 and accepted_points / grid_points > _UNINFORMATIVE


def _with_why_wide(doubt: Doubt, problem: StationarityProblem) -> Doubt:
    cause = (
        "{doubt} The method learns only from movements of the whole distribution of inputs between "
        "years, and separates inputs only if they move differently. "
    )
    evidence = (
        "Here mean log inputs range over {between_years:.2f} between years, beside a spread of "
        "{across_firms:.2f} across firms. "
    )
    remedies = ["Add years", "fix some elasticities with bounds="]
    if problem.single_products and problem.means_may_grow and not problem.trend:
        remedies.append('rule out growth with equalities="strict"')
    if not problem.space.products and any(len(x.products) > 1 for x in problem.product_sets):
        remedies.append("lower markup_ratio=" if problem.markup_panels else "set markup_ratio=")
    advice = "{remedies}, or use chen_liao, which assumes more."
    fields = {"remedies": ", ".join(remedies)}
    if not problem.product_sets:
        return doubt._within(cause + advice, **fields)
    return doubt._within(cause + evidence + advice, **fields, **_variation_in_inputs(problem))


def _variation_in_inputs(problem: StationarityProblem) -> dict[str, float]:
    """The range of yearly mean log inputs, and their spread across firms, averaged over sets."""
    ranges = []
    spreads = []
    firm_years = []
    for panel in problem.product_sets:
        yearly_means = np.add.reduceat(panel.inputs, panel.starts[:-1], axis=1) / panel.sizes
        ranges.append(np.ptp(yearly_means, axis=1).max())
        spreads.append(panel.inputs.std(axis=1).mean())
        firm_years.append(len(panel.year))
    return {
        "between_years": float(np.average(ranges, weights=firm_years)),
        "across_firms": float(np.average(spreads, weights=firm_years)),
    }


def _noun(alpha: float | None) -> str:
    return "set estimate" if alpha is None else f"{100 - 100 * alpha:g}% confidence set"
