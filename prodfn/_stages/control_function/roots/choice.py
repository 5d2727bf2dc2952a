"""The root that a fit reports, and what it says about the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._contract.estimate import Diagnostics, Findings, RootRow
from ...._contract.family import Family
from ...._core.arrays import Array
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from .root import ParameterMap, Root


@dataclass(frozen=True)
class RootChoice:
    """The outcome of a search. `root` is the estimate, even if it only minimizes the criterion."""

    root: Root
    found: tuple[Root, ...]  # everything that the search found
    parameters: ParameterMap
    tied: tuple[Root, ...] = ()  # admissible roots that the data cannot tell from it
    better: Root | None = None  # a point whose productivity the proxy follows more closely
    requested: bool = False

    @property
    def roots(self) -> list[Root]:
        """The points found that solve the moment conditions."""
        return [root for root in self.found if root.candidate.solves]

    def table(self) -> tuple[RootRow, ...]:
        """The rows of `res.roots`, with the chosen one first."""
        return tuple(
            {
                **dict(
                    zip(self.parameters.names, self.parameters.values(root.b).tolist(), strict=True)
                ),
                "criterion": root.candidate.criterion,
                "innovation_sd": root.candidate.innovation_sd,
                "proxy_correlation": root.correlation,
                "admissible": root.admissible,
                "chosen": root is self.root,
                "reason": self._reason(root),
            }
            for root in sorted(self.roots, key=lambda root: (root is not self.root, *root.b))
        )

    def _reason(self, root: Root) -> str:
        if not root.admissible:
            return listing(root.faults())
        if self.requested:
            return "nearest to root=" if root is self.root else "admissible, and not requested"
        if not self.root.candidate.solves:
            return "admissible, but it looks like the labor first-order condition"
        if root is self.root:
            alone = sum(other.admissible for other in self.roots) == 1
            return "the only admissible root" if alone else "the best admissible root"
        if any(root is other for other in self.tied):
            return "admissible, and about as good"
        if root.correlation < self.root.correlation:
            return "admissible, but the proxy follows its productivity less closely"
        return "admissible, but another fits better"

    def diagnostics(self) -> Diagnostics:
        admissible = sum(root.admissible for root in self.roots)
        return {"roots": len(self.roots), "admissible_roots": admissible}

    def doubts(self, family: Family, errors: Array) -> Doubts:
        """At most one, the gravest. `errors` are the standard errors of the parameters."""
        if not self.root.candidate.solves:
            return (self._not_converged(family),)
        if not self.root.admissible:
            return (self._inadmissible(family),)
        if self.better is not None:
            return (self._outdone(self.better, family),)
        if self.root.is_wage and not self.tied:
            return (_looks_spurious(family),)
        if rivals := self._tied_outside_intervals(errors):
            return (self._several(rivals, family),)
        return ()

    def merged(self, own: Doubts, instruments: Findings) -> Findings:
        """The doubts about the root, and then the findings on the instruments.

        Instruments' strength and validity mean nothing at a point that is no technology.
        """
        if not self.root.admissible:
            checks = tuple(check.quiet().without_power() for check in instruments.checks)
            instruments = Findings(instruments.diagnostics, (), checks)
        return Findings(doubts=own) + instruments

    def _not_converged(self, family: Family) -> Doubt:
        if any(root.admissible for root in self.roots):
            found = "no admissible root but the spurious one"
        elif self.roots:
            found = "no admissible root"
        else:
            found = "no root"
        return Doubt(
            "not-converged",
            "The fit did not converge: the moment conditions have {found}. The estimates "
            "only minimize the criterion, and have no analytic standard errors. {remedy}",
            found=found,
            remedy=family._remedy,
        )

    def _inadmissible(self, family: Family) -> Doubt:
        if any(root.admissible for root in self.roots):
            problem = "The requested root is not admissible"
        else:
            problem = "No admissible root exists"
        return Doubt(
            "inadmissible-root",
            "{problem}. The estimates solve the moment conditions, but "
            "{faults}, so they do not describe a technology. {remedy}",
            problem=problem,
            faults=listing(self.root.faults()),
            remedy=family._remedy,
        )

    def _outdone(self, better: Root, family: Family) -> Doubt:
        remedy = family._remedy
        if self.requested and better.candidate.solves:
            remedy = "Leave out root= to report that one."
        return Doubt(
            "spurious-root",
            "This may be the spurious root. The moments also {hold} at mean elasticities "
            "{elasticities}, where the proxy follows productivity more closely (a correlation of "
            "{better:.2f} against {own:.2f}). {remedy}",
            hold="hold" if better.candidate.solves else "nearly hold",
            elasticities=_format(better),
            better=better.correlation,
            own=self.root.correlation,
            remedy=remedy,
        )

    def _tied_outside_intervals(self, errors: Array) -> list[Root]:
        """A root inside the intervals adds nothing to the doubt that they already show."""
        values = self.parameters.values
        own = values(self.root.b)
        half_widths = 2 * errors
        return [root for root in self.tied if not (abs(values(root.b) - own) <= half_widths).all()]

    def _several(self, rivals: list[Root], family: Family) -> Doubt:
        remedy = family._remedy
        if family._takes("root"):
            call = family._call(root=self._request(rivals[0]))
            remedy = f"Fit {call} to report the next. {remedy}"
        return Doubt(
            "several-roots",
            "Several roots are admissible, and the data cannot tell them apart. The standard "
            "errors ignore the others, with mean elasticities {elasticities}. {remedy}",
            elasticities=listing(map(_format, rivals), 3),
            remedy=remedy,
        )

    def _request(self, root: Root) -> dict[str, float]:
        """A short value of root= that picks this one: the first parameter that sets it apart."""
        own = self.parameters.values(root.b)
        others = [self.parameters.values(other.b) for other in self.roots if other is not root]
        gaps = abs(np.reshape(others, (-1, len(own))) - own).min(axis=0, initial=np.inf)
        sets_apart = gaps >= min(0.05, gaps.max())
        j = int(np.argmax(sets_apart))
        digits = 2 if gaps[j] > 0.02 else 8
        return {self.parameters.names[j]: round(float(own[j]), digits)}


def _looks_spurious(family: Family) -> Doubt:
    return Doubt(
        "spurious-root",
        "This may be the spurious root. The free inputs take nearly all of the returns and do not "
        "rise with its productivity, as when a root is their first-order condition. {remedy}",
        remedy=family._remedy,
    )


def _format(root: Root) -> str:
    return "(" + ", ".join(f"{value:.3f}" for value in root.elasticities) + ")"
