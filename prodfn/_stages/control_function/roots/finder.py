"""Searching for the second stage's roots, and the rule that picks one.

1. Keep the admissible roots (`Root.admissible`).
2. Choose the one whose productivity the proxy follows most closely (`_merit`).
3. Count against a root that it looks like the labor first-order condition (`_WAGE_PENALTY`).
4. Let the fit of the moments break a tie, but never in favor of such a root (`_contenders`).

`_without_admissible_root` says what is reported where the first step leaves nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...._core.arrays import Array
from ...._core.sample import Sample
from ...._diagnostics.check import REJECTED
from ...markov.stage import MarkovStage
from .assessor import RootAssessor
from .choice import RootChoice
from .root import ParameterMap, Root, fewer

_WAGE_PENALTY = 0.15  # the proxy's noise lends the spurious root some correlation
_AS_GOOD = 10.83  # criteria that differ by less, times the rows, pass for equal at the 0.1% level

# The p-value of further moment conditions at b, or NaN if they cannot be tested.
TieBreaker = Callable[[Array], float]


class RootFinder:
    """Finds and judges the roots of one second stage."""

    def __init__(self, stage: MarkovStage, assess: RootAssessor) -> None:
        self._stage = stage
        self.assess = assess
        self._sample = assess.sample
        self._parameters = assess.parameters
        self._gap = assess.least_gap

    @classmethod
    def of(
        cls, stage: MarkovStage, sample: Sample, parameters: ParameterMap, *, proxy: bool
    ) -> RootFinder:
        """`proxy` says if the sample has a proxy."""
        return cls(stage, RootAssessor(sample, stage.net, parameters, proxy=proxy))

    def choose(
        self,
        starts: Array,
        pvalue: TieBreaker | None = None,
        request: Mapping[str, float] | None = None,
    ) -> RootChoice:
        """Search from all the starts (B, k), and choose among what they lead to.

        `pvalue` tests further moments at b, to break a tie. `request` holds values by name, and
        overrules the choice with the root nearest to them.
        """
        distance = None if request is None else self._parameters.distance_to(request)
        found = tuple(map(self.assess, self._stage.search(starts)))
        if any(root.admissible and root.candidate.solves for root in found):
            choice = self._among_admissible_roots(found, pvalue)
        else:
            choice = RootChoice(self._without_admissible_root(found), found, self._parameters)
        if distance and choice.roots:
            choice = self._overruled(choice, min(choice.roots, key=distance))
        return self._remembering_others(choice)

    def refit(self, earlier: Root, starts: Callable[[], Array]) -> RootChoice:
        """The counterpart of an earlier root in a bootstrap draw: nearby, or else anywhere."""
        root = self.assess(self._stage.search(earlier.b[None])[0])
        if not root.continues(earlier):
            found = map(self.assess, self._stage.search(fewer(starts())))
            root = earlier.counterpart([root, *found])
        return RootChoice(root, (root,), self._parameters)

    # The rule.

    def _merit(self, root: Root) -> float:
        """How closely the proxy follows this productivity. Zero for all where there is none."""
        merit = float(np.nan_to_num(root.correlation))
        return merit - _WAGE_PENALTY if root.is_wage else merit

    def _clearly_better(self, root: Root, other: Root) -> bool:
        return self._merit(root) > self._merit(other) + self._gap

    def _j_statistic(self, root: Root) -> float:
        """The criterion times the rows with a lag: about chi-squared where the moments hold."""
        return np.count_nonzero(self._sample.back) * root.candidate.criterion

    def _among_admissible_roots(
        self, found: tuple[Root, ...], pvalue: TieBreaker | None
    ) -> RootChoice:
        roots = [root for root in found if root.admissible and root.candidate.solves]
        best, *tied = self._contenders(roots, pvalue)
        miss = self._better_near_miss(best, found) if best.ignored_by_free_inputs else None
        if miss is not None and best.is_wage:
            return RootChoice(miss, found, self._parameters)
        return RootChoice(best, found, self._parameters, tuple(tied), better=miss)

    def _contenders(self, roots: Sequence[Root], pvalue: TieBreaker | None) -> list[Root]:
        """The best of these roots, and then those that the data cannot tell from it.

        The spurious root fits any moments at least as well as the true one, so fit decides only
        among roots that cannot be the spurious one.
        """
        unmarked = [root for root in roots if not root.ignored_by_free_inputs]
        best_fit = min(map(self._j_statistic, unmarked), default=np.inf)
        fitting = [
            root
            for root in roots
            if root.ignored_by_free_inputs or self._j_statistic(root) < best_fit + _AS_GOOD
        ]
        best_merit = max(map(self._merit, fitting))
        tied = [root for root in fitting if self._merit(root) > best_merit - self._gap]
        if len(tied) > 1 and not any(root.ignored_by_free_inputs for root in tied):
            if not self._stage.exactly_identified:
                return sorted(tied, key=self._j_statistic)
            if pvalue:
                not_rejected = [root for root in tied if not pvalue(root.b) < REJECTED]
                tied = not_rejected or tied
        return sorted(tied, key=lambda r: (-round(self._merit(r), 6), r.candidate.innovation_sd))

    def _better_near_miss(self, best: Root, found: Sequence[Root]) -> Root | None:
        """A point where the moments nearly hold, and whose productivity the proxy clearly prefers.

        Sampling error can leave the true root a near miss, and the spurious one alone.
        """
        misses = [
            miss
            for miss in _near_misses(found)
            if self._j_statistic(miss) < self._j_statistic(best) + _AS_GOOD
            and self._clearly_better(miss, best)
        ]
        return max(misses, key=self._merit, default=None)

    def _without_admissible_root(self, found: Sequence[Root]) -> Root:
        """The least bad of what the search found, which comes lowest criterion first."""
        roots = [root for root in found if root.candidate.solves]
        if plausible := [root for root in roots if not root.spurious]:
            return min(plausible, key=self._implausibility)
        # A near miss at a sensible point says more than an exact root at the spurious one.
        if misses := _near_misses(found):
            return misses[0]
        if roots and self._stage.exactly_identified:
            # The criterion is zero at all of them, so their order by it is only rounding.
            return min(roots, key=self._implausibility)
        return roots[0] if roots else found[0]

    def _implausibility(self, root: Root) -> tuple[bool, float, float]:
        """Ranks inadmissible roots: by the proxy's sign, the elasticities' excess, then merit."""
        return not root.proxy_rises, root.excess, -self._merit(root)

    # The user's request, and what a bootstrap draw needs.

    def _overruled(self, by_rule: RootChoice, requested: Root) -> RootChoice:
        """The choice of the requested root, which notes any that is clearly better."""
        better = None
        if requested is by_rule.root:
            better = by_rule.better
        elif by_rule.root.admissible and self._clearly_better(by_rule.root, requested):
            better = by_rule.root
        return RootChoice(requested, by_rule.found, self._parameters, better=better, requested=True)

    def _remembering_others(self, choice: RootChoice) -> RootChoice:
        """Mark on the chosen root those that a bootstrap draw must not slip to."""
        chosen = choice.root
        others = [
            root.elasticities
            for root in choice.found
            if root.ignored_by_free_inputs != chosen.ignored_by_free_inputs
            and (root.candidate.solves or root.is_wage)
            and abs(self._merit(root) - self._merit(chosen)) > self._gap
        ]
        marked = replace(chosen, others=tuple(others))
        found = tuple(marked if root is chosen else root for root in choice.found)
        return replace(choice, root=marked, found=found)


def _near_misses(found: Sequence[Root]) -> list[Root]:
    """The admissible points where the search came to rest without solving the moments."""
    return [root for root in found if root.admissible and not root.candidate.solves]
