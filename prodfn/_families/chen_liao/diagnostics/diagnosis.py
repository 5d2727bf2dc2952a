"""All checks and doubts of a fit. A cause gives one doubt, however many groups share it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from ...._contract.estimate import Findings, ParameterBlock
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from ...._stages.products.listed_revenue import ListedRevenue
from ..gmm.estimates import Estimates
from ..options import ChenLiao
from .common_shocks import common_shocks_check
from .demand import demand_findings
from .precision import Precision
from .proposition_5 import proposition_5, proposition_5_findings
from .specification import increasing_returns, overidentification_findings
from .stability import explosive_productivity, transition_roots
from .units import units_doubts
from .unlisted import NO_RESALES, unlisted_findings


class Diagnosis:
    """What the data say against the estimates.

    `laws` are the coefficients of the laws of motion. `refused` has the cause for each common
    product set that could not be fitted alone.
    """

    def __init__(
        self,
        family: ChenLiao,
        estimates: Estimates,
        laws: ParameterBlock,
        refused: Mapping[str, str],
        listed: ListedRevenue,
    ) -> None:
        self._family = family
        self._estimates = estimates
        self._refused = refused
        self._listed = listed
        self._proposition_5 = [proposition_5(fit) for fit in estimates.fits]
        self.laws = laws
        self.precision = Precision(estimates, self._proposition_5)
        self.roots = transition_roots(estimates, laws.influence)

    @cached_property
    def findings(self) -> Findings:
        family = self._family
        estimates = self._estimates
        search = Findings(doubts=self._not_converged() + self._refused_sets())
        demand = demand_findings(family, estimates, self.precision.at_bound)
        if not any(check.assumption == NO_RESALES for check in demand.checks):
            demand += unlisted_findings(estimates, self._listed)
        causes = (
            Findings(doubts=units_doubts(family, estimates) + self._listed.doubts())
            + demand
            + Findings.of(common_shocks_check(estimates))
        )
        precision = Findings(doubts=self.precision.doubts(family))
        identification = proposition_5_findings(estimates.by_label(self._proposition_5))
        symptoms = (
            overidentification_findings(family, estimates)
            + Findings(doubts=increasing_returns(family, estimates))
            + Findings(doubts=explosive_productivity(self.roots))
        )
        if causes.doubts:  # any of them would account for the symptoms, which then get no warning
            quiet = tuple(check.quiet() for check in symptoms.checks)
            symptoms = Findings(symptoms.diagnostics, checks=quiet)
        return search + causes + precision + symptoms + identification

    def _not_converged(self) -> Doubts:
        if self._estimates.converged:
            return ()
        wording = "The search did not converge, so the criterion is flat. See confidence_set()."
        return (Doubt("not-converged", wording),)

    def _refused_sets(self) -> Doubts:
        if not self._refused:
            return ()
        doubt = Doubt(
            "thin-product",
            "The product set {sets} cannot carry technologies of its own, and has joined the "
            "rest. {cause}. With {pooled}, all sets are treated alike.",
            sets=listing(self._refused),
            cause=next(iter(self._refused.values())),
            pooled=self._family._call(pool_sets=True),
        )
        return (doubt,)
