"""The doubts that any family's estimate can raise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._contract.estimate import Estimate, Solution
from .._contract.family import Family
from .._contract.plausibility import ILL_SUITED, implausible_scale, odd_elasticities
from .._core.arrays import Array
from .._core.sample import Sample
from .._data.checks.unit_values import QUANTITY_UNITS
from .._data.design.design import Design
from .._diagnostics.categories import AssumptionWarning
from .._diagnostics.check import Checks, doubts_of
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.wording import listing, quoted
from .._inference.bootstrap import Draws, failed_draws
from .._inference.gmm import FEW_CLUSTERS

_EXPLOSIVE = 1.02  # the persistence beyond which productivity counts as explosive
_DISTORTING = ("levels-for-logs", "proxy-mass-point")  # beside a design's misplaced terms


@dataclass(frozen=True)
class PointFit:
    """All that a point estimate's results are made from."""

    family: Family
    design: Design
    sample: Sample
    solution: Solution
    estimate: Estimate
    draws: Draws | None
    further_checks: bool  # whether to run the checks that may take a further fit


def all_doubts(fit: PointFit, cov: Array, further: Checks) -> Doubts:
    """`further` are the checks that followed the estimate.

    An implausible estimate joins the doubt that names its likely cause, if there is one.
    """
    family = fit.family
    design = fit.design
    estimate = fit.estimate
    if design.misplaced or any(doubt.code in _DISTORTING for doubt in design.doubts):
        further = tuple(x.quiet() if x.assumption.follows_data else x for x in further)
    dropped = design.reasons.counts()
    causes = (
        *design.misplaced,
        *doubts_of(check for check in further if check.assumption.explains),
        *family._selection_doubts(fit.sample.names, dropped, len(fit.sample)),
    )
    own = [*causes, *estimate.doubts]
    codes = {doubt.code for doubt in own}
    own += [doubt for doubt in doubts_of(estimate.checks + further) if doubt.code not in codes]
    if any(cause.code == QUANTITY_UNITS for cause in causes):
        own = [doubt for doubt in own if not _follows_from_units(doubt)]
    if symptoms := _implausible(family, fit.sample, estimate):
        if causes or estimate.explained:
            own[0] = own[0]._within("{symptoms} {doubt}", symptoms=symptoms)
        else:
            wording = "{symptoms} {cause} {remedy}"
            fields = {"symptoms": symptoms, "cause": ILL_SUITED, "remedy": family._remedy}
            own.append(Doubt("implausible-estimate", wording, **fields))
    explosive = () if "unit-root" in codes else _explosive(family, design, estimate)
    others = (doubt for doubt in design.doubts if doubt not in causes)
    return (*others, *own, *explosive, *_of_errors(fit, cov))


def _follows_from_units(doubt: Doubt) -> bool:
    """Quantities in mixed units fail any test of the model, and widen its standard errors."""
    return doubt.category is AssumptionWarning or doubt.code == "weak-identification"


def _implausible(family: Family, sample: Sample, estimate: Estimate) -> str:
    names = sample.names
    if not (estimate.mean_elasticities and names.real_inputs.any()):
        return ""
    pairs = zip(names.inputs, estimate.params.values, strict=False)
    real = {name: float(value) for name, value in pairs if name not in names.traits}
    most = max(family._imposed_returns or 1, 1) + 1e-12
    sentences = [odd_elasticities(real.items(), most)]
    # One input alone is a part of the technology, whose other inputs were taken out of output.
    if family._imposed_returns is None and len(real) > 1:
        sentences.append(implausible_scale(sum(real.values())))
    return " ".join(filter(None, sentences))


def _explosive(family: Family, design: Design, estimate: Estimate) -> Doubts:
    law = estimate.motion.law if estimate.motion else None
    if not (estimate.motion and law and law.persistence > _EXPLOSIVE):
        return ()
    # Near one, an estimate falls on either side.
    error = np.linalg.norm(estimate.motion.coefficients.influence[:, :1])
    if len(law.powers) == 2 and law.persistence - 2 * error < 1:
        return ()
    arguments = design.specification.needs.arguments
    place = "motion" if "motion" in arguments else "controls"
    remedy = family._remedy
    if not design.dated and place in arguments:
        remedy = f'If it has a trend, add {place}="C({quoted(design.time)})". {remedy}'
    wording = (
        "Productivity is explosive, with persistence {persistence:.3f}. The law of "
        "motion, and forecasts from it, are doubtful. {remedy}"
    )
    return (Doubt("explosive-productivity", wording, persistence=law.persistence, remedy=remedy),)


def _of_errors(fit: PointFit, cov: Array) -> Iterator[Doubt]:
    estimate = fit.estimate
    draws = fit.draws
    yield from _few_clusters(fit)
    failed: Doubts = ()
    if draws:
        harm = (
            ". The standard errors rest on the others and may be too small; so many failures "
            f"suggest weak identification. {fit.family._remedy}"
        )
        failed = failed_draws(draws.failed, len(draws.values), harm)
    yield from failed
    if not failed and estimate.converged and not np.isfinite(cov).all():
        wording = 'The standard errors could not be computed. Try cov="{other}", or fewer terms.'
        yield Doubt("no-standard-errors", wording, other="clustered" if draws else "bootstrap")
    if draws and (wild := draws.dominated(len(cov))):
        names = [f"{estimate.params.names[j]} ({sd:.3g})" for j, sd in wild.items()]
        wording = (
            "A few extreme draws dominate the bootstrap standard errors, a sign of weak "
            "identification. The draws' quartiles imply far smaller ones for {names}. "
            "Look at .draws before trusting either."
        )
        yield Doubt("extreme-draws", wording, names=listing(names))


def _few_clusters(fit: PointFit) -> Doubts:
    # A cluster with no influence, such as a firm seen once in fe, does not help.
    influence = fit.estimate.params.influence
    clusters = int((influence != 0).any(axis=1).sum()) or len(influence)
    if clusters >= FEW_CLUSTERS:
        return ()
    finer = fit.design.specification.cluster is not None and fit.design.firms > clusters
    remedy = "Leave out cluster= to cluster by firm." if finer else "Pool with similar firms."
    wording = (
        "Only {count} clusters inform the estimates. With fewer than {least}, "
        "clustered standard errors tend to be too small. {remedy}"
    )
    return (Doubt("few-clusters", wording, count=clusters, least=FEW_CLUSTERS, remedy=remedy),)
