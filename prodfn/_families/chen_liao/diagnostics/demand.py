"""The checks of the demand curves: no quality for least squares, and sound instruments."""

from __future__ import annotations

from collections.abc import Collection

from ...._contract.estimate import Findings
from ...._diagnostics.check import Assumption, Test
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from ...._inference.gmm import WEAK_F
from ..demand.fit import DemandFit
from ..demand.product_revenue import ProductRevenueDemand
from ..gmm.estimates import Estimates
from ..options import ChenLiao
from .unlisted import NO_RESALES, spending_ignores_residual

NO_QUALITY = Assumption(
    "quality-differences",
    "No quality",
    "firms do not differ in a quality that they know",
    key=("quality",),
).declared()

DEMAND_INSTRUMENTS = Assumption(
    "demand-moments",
    "Demand instruments",
    "the demand instruments are unrelated to quality",
    key=("demand_overidentification",),
).declared()


def demand_findings(family: ChenLiao, estimates: Estimates, at_bound: Collection[str]) -> Findings:
    """With one doubt at most: quality, or else a bound, or else the instruments."""
    demand = estimates.demand
    if demand is None:
        return Findings()
    remedy = f"give your own elasticities, as in {family._call(demand=4)}"
    if demand.by_product and demand.least_squares:
        remedy = f"use {family._call(demand='instruments')}, or {remedy}"
    found = _quality(demand, estimates, remedy)
    if not found.doubts:
        bound = [name for name in estimates.demand_names if name in at_bound]
        found += Findings(doubts=_at_bound(bound, remedy))
    if isinstance(demand, ProductRevenueDemand) and demand.instrumented:
        found += _instruments(demand, estimates.demand_names, remedy, quiet=bool(found.doubts))
    return found


def _quality(demand: DemandFit, estimates: Estimates, remedy: str) -> Findings:
    test = demand.quality_test()
    if test is None:
        return Findings()
    if test.pvalue < NO_QUALITY.level and spending_ignores_residual(estimates):
        return _resales(test, demand)
    wording = (
        "Firms seem to differ in quality: what the demand curve leaves of revenue persists, or "
        "moves with their costs ({test}). That biases the demand elasticities, mostly upward, and "
        "every output elasticity with them. Instead, {remedy}."
    )
    if not demand.by_product:  # in a total, these two cannot be told apart
        wording += (
            " Unlisted products look the same. If the total has any, put each product's own "
            "revenue in the formula and the total in total_revenue=."
        )
    return Findings.of(NO_QUALITY.tested(test, wording, remedy=remedy))


def _resales(test: Test, demand: DemandFit) -> Findings:
    """The test of quality has rejected, for a cause that is not quality."""
    remedy = "Take them out of it"
    if not demand.by_product:
        remedy += ", or put each product's own revenue in the formula"
    wording = (
        "{revenue} seems to hold sales that the inputs did not make, such as resales: what the "
        "demand curve leaves of it persists ({test}), and spending does not follow. That lowers "
        "the free inputs' elasticities. {remedy}."
    )
    check = NO_RESALES.tested(test, wording, revenue=demand.sample.names.revenue, remedy=remedy)
    return Findings({"quality": test}) + Findings.of(check)


def _at_bound(names: list[str], remedy: str) -> Doubts:
    if not names:
        return ()
    wording = (
        "The search stops at a bound for {names}: revenue does not follow a downward-sloping "
        "demand curve with an elasticity above one. Firms may take prices as given, or differ in "
        "quality. Markups from this fit are doubtful: {remedy}."
    )
    return (Doubt("at-bound", wording, names=listing(names), remedy=remedy),)


def _instruments(
    demand: ProductRevenueDemand, names: tuple[str, ...], remedy: str, quiet: bool
) -> Findings:
    """Their strength, and their over-identifying restrictions. If `quiet`, neither warns."""
    inference = demand.inference
    first_stage_f = dict(zip(names, inference.strength.tolist(), strict=True))
    weak = [name for name, f in first_stage_f.items() if f < WEAK_F]
    found = Findings({"demand_f": first_stage_f})
    if weak and not quiet:
        wording = (
            "The instruments hardly move quantity for {names}, with a first-stage F under "
            "{least:g}. Pass stronger instruments=, or {remedy}."
        )
        doubt = Doubt("weak-instruments", wording, names=listing(weak), least=WEAK_F, remedy=remedy)
        found += Findings(doubts=(doubt,))
    if inference.test is None:
        return found
    wording = (
        "The demand instruments disagree ({test}), so some are related to quality, as capital "
        "often is. Pass others as instruments=, or {remedy}."
    )
    check = DEMAND_INSTRUMENTS.tested(inference.test, wording, remedy=remedy)
    if weak:
        check = check.without_power()
    if weak or quiet:
        check = check.quiet()
    return found + Findings.of(check)
