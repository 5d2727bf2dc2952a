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
from functools import cached_property

import numpy as np

from ...._core.absorb import Absorber
from ...._core.arrays import Array, columns, determines, take
from ...._core.linear import Blocks, whitening
from ...._core.sample import Sample
from ...._diagnostics.check import REJECTED
from ...._diagnostics.errors import FormulaError
from ...._diagnostics.wording import suggestion
from ...markov.stage import Candidate, MarkovStage
from .choice import RootChoice
from .root import ParameterMap, Root, chance_correlation, fewer

_LEAST_GAP = 0.05  # between two roots' proxy correlations, to tell them apart in any sample
_WAGE_PENALTY = 0.15  # the proxy's noise lends the spurious root some correlation
_AS_GOOD = 10.83  # criteria that differ by less, times the rows, pass for equal at the 0.1% level

# The p-value of further moment conditions at b, or NaN if they cannot be tested.
TieBreaker = Callable[[Array], float]


class RootFinder:
    """Finds and judges the roots of one second stage. `proxy` says if the sample has a proxy."""

    def __init__(
        self, stage: MarkovStage, sample: Sample, parameters: ParameterMap, *, proxy: bool
    ) -> None:
        self._stage = stage
        self._sample = sample
        self._parameters = parameters
        self._proxied = sample.proxied
        self._noise = chance_correlation(int(self._proxied.sum()))
        self._gap = max(_LEAST_GAP, self._noise)  # merits that differ by less are tied
        self._checks_proxy = proxy and sample.names.proxies[0] not in sample.names.state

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
        distance = None if request is None else self._distance_to(request)
        found = tuple(map(self._assess, self._stage.search(starts)))
        if any(root.admissible and root.candidate.solves for root in found):
            choice = self._among_admissible_roots(found, pvalue)
        else:
            choice = RootChoice(self._without_admissible_root(found), found, self._parameters)
        if distance and choice.roots:
            choice = self._overruled(choice, min(choice.roots, key=distance))
        return self._remembering_others(choice)

    def refit(self, earlier: Root, starts: Callable[[], Array]) -> RootChoice:
        """The counterpart of an earlier root in a bootstrap draw: nearby, or else anywhere."""
        root = self._assess(self._stage.search(earlier.b[None])[0])
        if not root.continues(earlier):
            found = map(self._assess, self._stage.search(fewer(starts())))
            root = earlier.counterpart([root, *found])
        return RootChoice(root, (root,), self._parameters)

    def proxy_shortfall(self, b: Array) -> float:
        """How far the proxy is from rising with productivity. NaN if there is none to check."""
        return float(self._noise - self._correlations(b)[0])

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

    def _distance_to(self, request: Mapping[str, float]) -> Callable[[Root], float]:
        names = self._parameters.names
        values = self._parameters.values
        for name in request:
            if name not in names:
                raise FormulaError(f"{name!r} in root= is no parameter. {suggestion(name, names)}")
        place = [names.index(name) for name in request]
        return lambda root: float(np.linalg.norm(values(root.b)[place] - list(request.values())))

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

    # What is measured at each root.

    def _assess(self, candidate: Candidate) -> Root:
        b = candidate.b
        parameters = self._parameters
        elasticities = parameters.elasticities(b)
        with_proxy, with_free_inputs = self._correlations(b)
        of_state = elasticities[parameters.free.sum() :]
        return Root(
            candidate,
            elasticities,
            float(with_proxy),
            self._noise,
            spread=parameters.spread(parameters.values(b)) if parameters.spread else 0.0,
            free_correlation=float(with_free_inputs),
            state_share=float(of_state.sum() / elasticities.sum()) if len(of_state) else np.nan,
        )

    def _correlations(self, b: Array) -> Array:
        """(2,): productivity's partial correlations with the proxy and with the free inputs.

        Each is NaN where the sample has no such thing.
        """
        if not self._checks_proxy:
            return np.full(2, np.nan)
        gram = self._productivity_gram(b)
        return gram[:2, 2] / np.sqrt(np.diag(gram)[:2] * gram[2, 2])

    def _productivity_gram(self, b: Array) -> Array:
        """(3, 3): the Gram matrix of the proxy, the free inputs' sum and productivity."""
        # Productivity is level - terms'b, so one Gram matrix of those columns serves every b.
        proxy_and_inputs = np.eye(2, len(b) + 3)
        omega = np.r_[0, 0, 1, -b]
        combinations = np.vstack([proxy_and_inputs, omega])
        return combinations @ self._gram @ combinations.T

    @cached_property
    def _gram(self) -> Array:
        return self._with_inputs(self._stage.net)

    def _with_inputs(self, x: Array) -> Array:
        """The Gram matrix of the proxy, the free inputs' sum and x (N, q).

        It is net of the state inputs, the controls and any period effects of the first stage. Its
        other terms stay, since taking out a wage would leave nothing of the spurious root's own.
        """
        sample = self._sample
        if not self._proxied.all():
            rows = np.flatnonzero(self._proxied)
            sample = sample.copies(rows)
            x = take(x, rows)
        effects = sample.effects
        if any(determines(codes, sample.time) for codes in sample.shifter_effects.T):
            effects = np.column_stack([effects, sample.time])
        given = (sample.state, sample.controls)
        parts = (*given, sample.proxies[:, :1], sample.free @ self._parameters.free)
        center = np.hstack([part.mean(axis=0) for part in parts])

        def make(rows: slice) -> Array:
            return columns(columns(*(part[rows] for part in parts)) - center, x[rows])

        gram = Blocks(make, Absorber(effects, sample.weights)).gram()[0]
        # With c the given columns and v the others: v'v - v'c (c'c)^-1 c'v.
        count = sum(part.shape[1] for part in given)
        explained = gram[count:, :count] @ whitening(gram[:count, :count])
        return gram[count:, count:] - explained @ explained.T


def _near_misses(found: Sequence[Root]) -> list[Root]:
    """The admissible points where the search came to rest without solving the moments."""
    return [root for root in found if root.admissible and not root.candidate.solves]
