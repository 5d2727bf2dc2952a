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
from .._data.design.design import Design
from .._diagnostics.wording import listing, quoted
from .._inference.bootstrap import Draws
from .._inference.gmm import FEW_CLUSTERS


@dataclass(frozen=True)
class PointFit:
    """All that a point estimate's results are made from."""

    family: Family
    design: Design
    sample: Sample
    solution: Solution
    estimate: Estimate
    draws: Draws | None


def all_doubts(fit: PointFit, cov: Array) -> tuple[str, ...]:
    """An implausible estimate joins the doubt that names its likely cause, if there is one."""
    family = fit.family
    design = fit.design
    estimate = fit.estimate
    causes = design.misplaced + fit.solution.omissions(estimate, np.sqrt(np.diag(cov)), design.time)
    causes += (
        *family._selection_doubts(fit.sample.names, design.reasons.counts(), len(fit.sample)),
    )
    own = [*causes, *estimate.doubts]
    if symptoms := _implausible(family, fit.sample, estimate):
        if causes or estimate.explained:
            own[0] = f"{symptoms} {own[0]}"
        else:
            own.append(f"{symptoms} {ILL_SUITED} {family._remedy}")
    explosive = _explosive(family, design, estimate)
    others = (doubt for doubt in design.doubts if doubt not in causes)
    return (*others, *own, *explosive, *_of_errors(fit, cov))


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


def _explosive(family: Family, design: Design, estimate: Estimate) -> Iterator[str]:
    law = estimate.motion.law if estimate.motion else None
    if estimate.motion and law and law.persistence > 1.02:
        # Near one, an estimate falls on either side.
        error = np.linalg.norm(estimate.motion.coefficients.influence[:, :1])
        if len(law.powers) == 2 and law.persistence - 2 * error < 1:
            return
        place = "motion" if "motion" in design.specification.needs.arguments else "controls"
        trend = not design.dated and place in design.specification.needs.arguments
        yield (
            f"Productivity is explosive, with persistence {law.persistence:.3f}. The law of "
            "motion, and forecasts from it, are doubtful. "
            + (f'If it has a trend, add {place}="C({quoted(design.time)})". ' if trend else "")
            + family._remedy
        )


def _of_errors(fit: PointFit, cov: Array) -> Iterator[str]:
    family = fit.family
    design = fit.design
    estimate = fit.estimate
    draws = fit.draws
    # A cluster with no influence, such as a firm seen once in fe, does not help.
    influence = estimate.params.influence
    clusters = int((influence != 0).any(axis=1).sum()) or len(influence)
    if clusters < FEW_CLUSTERS:
        finer = design.specification.cluster is not None and design.firms > clusters
        yield (
            f"Only {clusters} clusters inform the estimates. With fewer than {FEW_CLUSTERS}, "
            "clustered standard errors tend to be too small. "
            + ("Leave out cluster= to cluster by firm." if finer else "Pool with similar firms.")
        )
    if draws and draws.many_failed:
        yield (
            f"{draws.failed} of {len(draws.values)} bootstrap draws failed. The standard errors "
            "rest on the others and may be too small; so many failures suggest weak "
            f"identification. {family._remedy}"
        )
    elif estimate.converged and not np.isfinite(cov).all():
        other = "clustered" if draws else "bootstrap"
        yield f'The standard errors could not be computed. Try cov="{other}", or fewer terms.'
    if draws and (wild := draws.dominated(len(cov))):
        names = [f"{estimate.params.names[j]} ({sd:.3g})" for j, sd in wild.items()]
        yield (
            "A few extreme draws dominate the bootstrap standard errors, a sign of weak "
            f"identification. The draws' quartiles imply far smaller ones for {listing(names)}. "
            "Look at .draws before trusting either."
        )
