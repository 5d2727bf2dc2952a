"""The root that a fit reports, and what it says about the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._contract.estimate import Diagnostics, Findings, RootRow
from ...._contract.family import Family
from ...._core.arrays import Array
from ...._diagnostics.doubt import Doubts
from ...._diagnostics.wording import listing
from .root import Reading, Root


@dataclass(frozen=True)
class RootChoice:
    root: Root
    found: tuple[Root, ...]  # everything that the search found
    reading: Reading
    tied: tuple[Root, ...] = ()  # admissible roots that the data cannot tell from it
    better: Root | None = None  # a point whose productivity the proxy follows more closely
    requested: bool = False

    @property
    def roots(self) -> list[Root]:
        return [root for root in self.found if root.candidate.solves]

    def table(self) -> tuple[RootRow, ...]:
        return tuple(
            {
                **dict(zip(self.reading.names, self.reading.values(root.b).tolist(), strict=True)),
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

    def doubts(self, family: Family, errors: Array) -> tuple[str, ...]:
        """`errors` are the standard errors of the reading's values."""
        root = self.root
        remedy = family._remedy
        if not root.candidate.solves:
            found = "no admissible root" if self.roots else "no root"
            if any(other.admissible for other in self.roots):
                found = "no admissible root but the spurious one"
            return (
                f"The fit did not converge: the moment conditions have {found}. The estimates "
                f"only minimize the criterion, and have no analytic standard errors. {remedy}",
            )
        if not root.admissible:
            others = any(other.admissible for other in self.roots)
            start = (
                "The requested root is not admissible" if others else "No admissible root exists"
            )
            return (
                f"{start}. The estimates solve the moment conditions, but "
                f"{listing(root.faults())}, so they do not describe a technology. {remedy}",
            )
        if self.better is not None or (root.is_wage and not self.tied):
            return (
                f"This may be the spurious root. {self._signs()} {self._way_to_better(family)}",
            )
        # A root inside the intervals adds nothing to the doubt that they already show.
        own = self.reading.values(root.b)
        rivals = [
            r for r in self.tied if not (abs(self.reading.values(r.b) - own) <= 2 * errors).all()
        ]
        if not rivals:
            return ()
        way = self._call(family, rivals[0])
        return (
            "Several roots are admissible, and the data cannot tell them apart. The standard "
            f"errors ignore the others, with mean elasticities {listing(map(_format, rivals), 3)}. "
            + (f"Fit {way} to report the next. " if way else "")
            + remedy,
        )

    def merged(self, own: Doubts, instruments: Findings) -> Findings:
        """Instruments' strength and validity mean nothing at a point that is no technology."""
        if not self.root.admissible:
            checks = tuple(check.quiet().without_power() for check in instruments.checks)
            instruments = Findings(instruments.diagnostics, (), checks)
        return Findings(doubts=own) + instruments

    def _signs(self) -> str:
        root = self.root
        better = self.better
        if better is None:
            return (
                "The free inputs take nearly all of the returns and do not rise with its "
                "productivity, as when a root is their first-order condition."
            )
        holds = "hold" if better.candidate.solves else "nearly hold"
        return (
            f"The moments also {holds} at mean elasticities {_format(better)}, where the proxy "
            f"follows productivity more closely (a correlation of {better.correlation:.2f} "
            f"against {root.correlation:.2f})."
        )

    def _way_to_better(self, family: Family) -> str:
        if self.requested and self.better is not None and self.better.candidate.solves:
            return "Leave out root= to report that one."
        return family._remedy

    def _call(self, family: Family, root: Root) -> str:
        return family._call(root=self._request(root)) if family._takes("root") else ""

    def _request(self, root: Root) -> dict[str, float]:
        """A short value of root= that picks this one: the first parameter that sets it apart."""
        own = self.reading.values(root.b)
        others = [self.reading.values(other.b) for other in self.roots if other is not root]
        gaps = abs(np.reshape(others, (-1, len(own))) - own).min(axis=0, initial=np.inf)
        j = int(np.argmax(gaps >= min(0.05, gaps.max())))
        digits = 2 if gaps[j] > 0.02 else 8
        return {self.reading.names[j]: round(float(own[j]), digits)}


def _format(root: Root) -> str:
    return "(" + ", ".join(f"{value:.3f}" for value in root.elasticities) + ")"
