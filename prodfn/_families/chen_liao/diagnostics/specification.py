"""Signs that the model is wrong: rejected moments, and an allocation that is no maximum."""

from __future__ import annotations

import numpy as np

from ...._contract.estimate import Findings
from ...._diagnostics.check import Test
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from ...._inference.gmm import OVERIDENTIFIED
from ...._stages.instruments import OVERIDENTIFICATION
from ..gmm.estimates import Estimates
from ..gmm.group_fit import GroupFit
from ..options import ChenLiao


def overidentification_findings(family: ChenLiao, estimates: Estimates) -> Findings:
    """The check shows the groups' summed test, and fails if one rejects at Bonferroni's level."""
    by_set = estimates.by_label([linear.overidentification() for linear in estimates.linear])
    if not by_set:
        return Findings()
    statistic = sum(test.statistic for test in by_set.values())
    df = sum(test.df for test in by_set.values())
    level = OVERIDENTIFICATION.level / len(estimates.fits)
    rejected = [label for label, test in by_set.items() if test.pvalue < level]
    doubt = _rejection(family, estimates, rejected) if rejected else None
    check = OVERIDENTIFICATION.judged(Test(OVERIDENTIFIED, statistic, df), doubt)
    return Findings({"overidentification_by_set": by_set}) + Findings.of(check)


def _rejection(family: ChenLiao, estimates: Estimates, sets: list[str]) -> Doubt:
    if family.technology == "ces":
        wider_model = family._call(motion_degree=3)
    else:
        wider_model = family._call(technology="ces", nest=None)
    return Doubt(
        OVERIDENTIFICATION.code,
        "The over-identification test rejects the model for {sets}. Try {years}other instruments "
        "or {wider_model}.",
        sets=listing(sets, 3),
        years="" if estimates.sample.names.controls else 'controls="C(year)", ',
        wider_model=wider_model,
    )


def increasing_returns(family: ChenLiao, estimates: Estimates) -> Doubts:
    """(8) is a maximum only if returns to scale are below the markup."""
    if family.allocation != "optimal":
        return ()
    labels = dict.fromkeys(label for fit in estimates.fits for label in _increasing(fit))
    if not labels:
        return ()
    doubt = Doubt(
        "no-optimum",
        "Revenue has increasing returns for {products}, so a firm would specialize, and the "
        "allocation need not maximize its profit. Compare with {by_revenue}.",
        products=listing(labels),
        by_revenue=family._call(allocation="revenue-shares"),
    )
    return (doubt,)


def _increasing(fit: GroupFit) -> list[str]:
    """The kinds whose returns reach the markup on most of their multi-product lines."""
    firms = fit.group.firms
    returns = fit.technologies.returns_to_scale[firms.kind] * fit.moments.market.inverse_markup
    beside_others = firms.sizes[firms.owner] > 1
    increasing = np.bincount(firms.kind, (returns >= 1) & beside_others)
    lines = np.bincount(firms.kind, beside_others)
    return [fit.labels[j] for j in np.flatnonzero(2 * increasing > lines)]
