"""Searching for the second stage's roots, and the rule that picks one."""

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
from .root import Reading, Root, fewer

_LEAST_GAP = 0.05  # between two roots' proxy correlations, to tell them apart in any sample
_WAGE_PENALTY = 0.15  # the proxy's noise lends the spurious root some correlation
_AS_GOOD = 10.83  # criteria that differ by less, times the rows, pass for equal at the 0.1% level


class RootFinder:
    """`proxy` says if the sample has one."""

    def __init__(
        self, stage: MarkovStage, sample: Sample, reading: Reading, *, proxy: bool
    ) -> None:
        self._stage = stage
        self._sample = sample
        self._reading = reading
        self._proxied = sample.proxied
        self._noise = 3 / np.sqrt(np.count_nonzero(self._proxied))
        self._gap = max(_LEAST_GAP, self._noise)
        self._checks_proxy = proxy and sample.names.proxies[0] not in sample.names.state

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
        given = (sample.state, sample.controls)
        effects = sample.effects
        if any(determines(codes, sample.time) for codes in sample.shifter_effects.T):
            effects = np.column_stack([effects, sample.time])
        parts = *given, sample.proxies[:, :1], sample.free @ self._reading.free
        count = sum(part.shape[1] for part in given)
        center = np.hstack([part.mean(axis=0) for part in parts])

        def make(rows: slice) -> Array:
            return columns(columns(*(part[rows] for part in parts)) - center, x[rows])

        gram = Blocks(make, Absorber(effects, sample.weights)).gram()[0]
        explained = gram[count:, :count] @ whitening(gram[:count, :count])
        return gram[count:, count:] - explained @ explained.T

    @cached_property
    def _gram(self) -> Array:
        return self._with_inputs(self._stage.net)

    def _productivity_gram(self, b: Array) -> Array:
        """(3, 3): that of the proxy, the free inputs' sum and productivity."""
        picks = np.vstack([np.eye(2, len(b) + 3), np.r_[0, 0, 1, -b]])
        return picks @ self._gram @ picks.T

    def _correlations(self, b: Array) -> Array:
        """Of productivity with the proxy and with the free inputs. NaN for what is not there."""
        if not self._checks_proxy:
            return np.full(2, np.nan)
        gram = self._productivity_gram(b)
        return gram[:2, 2] / np.sqrt(np.diag(gram)[:2] * gram[2, 2])

    def proxy_shortfall(self, b: Array) -> float:
        """How far the proxy is from rising with productivity. NaN if there is none to check."""
        return float(self._noise - self._correlations(b)[0])

    def _assess(self, candidate: Candidate) -> Root:
        b = candidate.b
        reading = self._reading
        elasticities = reading.elasticities(b)
        correlation, response = self._correlations(b)
        state = elasticities[reading.free.sum() :]
        return Root(
            candidate,
            elasticities,
            float(correlation),
            self._noise,
            spread=reading.spread(reading.values(b)) if reading.spread else 0.0,
            response=float(response),
            state_share=float(state.sum() / elasticities.sum()) if len(state) else np.nan,
        )

    def _merit(self, root: Root) -> float:
        """How closely the proxy follows this productivity. Zero for all where there is none."""
        return float(np.nan_to_num(root.correlation)) - _WAGE_PENALTY * root.is_wage

    def _misfit(self, root: Root) -> float:
        """About chi-squared where the moments hold."""
        return np.count_nonzero(self._sample.back) * root.candidate.criterion

    def choose(
        self,
        starts: Array,
        pvalue: Callable[[Array], float] | None = None,
        request: Mapping[str, float] | None = None,
    ) -> RootChoice:
        """Search globally.

        `pvalue` tests further moments at b, to break a tie. `request` holds values by name, and
        overrules the choice with the root nearest to them.
        """
        distance = None if request is None else self._distance(request)
        found = tuple(map(self._assess, self._stage.search(starts)))
        choice = self._by_rule(found, pvalue)
        if distance and (roots := choice.roots):
            root = min(roots, key=distance)
            passed = (
                choice.root.admissible and self._merit(choice.root) > self._merit(root) + self._gap
            )
            better = choice.better if root is choice.root else choice.root if passed else None
            choice = RootChoice(root, found, self._reading, (), better, requested=True)
        return self._remembering_others(choice)

    def _distance(self, request: Mapping[str, float]) -> Callable[[Root], float]:
        names = self._reading.names
        values = self._reading.values
        for name in request:
            if name not in names:
                raise FormulaError(f"{name!r} in root= is no parameter. {suggestion(name, names)}")
        place = [names.index(name) for name in request]
        return lambda root: float(np.linalg.norm(values(root.b)[place] - list(request.values())))

    def _by_rule(
        self, found: tuple[Root, ...], pvalue: Callable[[Array], float] | None
    ) -> RootChoice:
        roots = [root for root in found if root.candidate.solves]
        near = [root for root in found if root.admissible and not root.candidate.solves]
        if admissible := [root for root in roots if root.admissible]:
            best, *tied = self._contenders(admissible, pvalue)
            # Sampling error can leave the true root a near miss, and the spurious one alone.
            misses = [
                miss
                for miss in near
                if best.unheeded
                and self._misfit(miss) < self._misfit(best) + _AS_GOOD
                and self._merit(miss) > self._merit(best) + self._gap
            ]
            miss = max(misses, key=self._merit, default=None)
            if miss is not None and best.is_wage:
                return RootChoice(miss, found, self._reading)
            return RootChoice(best, found, self._reading, tuple(tied), miss)
        if plausible := [root for root in roots if not root.spurious]:
            best = min(plausible, key=self._implausibility)
            return RootChoice(best, found, self._reading)
        # A near miss at a sensible point says more than an exact root at the spurious one.
        if near:
            return RootChoice(near[0], found, self._reading)
        if roots and self._stage.exactly_identified:
            # The criterion is zero at all of them, so their order by it is only rounding.
            return RootChoice(min(roots, key=self._implausibility), found, self._reading)
        return RootChoice((roots or found)[0], found, self._reading)

    def _implausibility(self, root: Root) -> tuple[bool, float, float]:
        """Ranks inadmissible roots: by the proxy's sign, the elasticities' excess, then merit."""
        return not root.rises, root.excess, -self._merit(root)

    def _contenders(
        self, roots: Sequence[Root], pvalue: Callable[[Array], float] | None
    ) -> list[Root]:
        """The best of these roots, and then those that the data cannot tell from it.

        The spurious root fits any moments at least as well as the true one, so fit decides only
        among roots that cannot be the spurious one.
        """
        least = min((self._misfit(root) for root in roots if not root.unheeded), default=np.inf)
        roots = [root for root in roots if root.unheeded or self._misfit(root) < least + _AS_GOOD]
        most = max(map(self._merit, roots))
        roots = [root for root in roots if self._merit(root) > most - self._gap]
        if len(roots) > 1 and not any(root.unheeded for root in roots):
            if not self._stage.exactly_identified:
                return sorted(roots, key=self._misfit)
            if pvalue:
                roots = [root for root in roots if not pvalue(root.b) < REJECTED] or roots
        return sorted(roots, key=lambda r: (-round(self._merit(r), 6), r.candidate.innovation_sd))

    def _remembering_others(self, choice: RootChoice) -> RootChoice:
        """Mark on the chosen root those that a bootstrap draw must not slip to."""
        own = self._merit(choice.root)
        others = [
            root.elasticities
            for root in choice.found
            if root.unheeded != choice.root.unheeded
            and (root.candidate.solves or root.is_wage)
            and abs(self._merit(root) - own) > self._gap
        ]
        root = replace(choice.root, others=tuple(others))
        found = tuple(root if each is choice.root else each for each in choice.found)
        return replace(choice, root=root, found=found)

    def refit(self, earlier: Root, starts: Callable[[], Array]) -> RootChoice:
        """The counterpart of an earlier root in a bootstrap draw: nearby, or else anywhere."""
        root = self._assess(self._stage.search(earlier.b[None])[0])
        if not root.continues(earlier):
            found = map(self._assess, self._stage.search(fewer(starts())))
            root = earlier.counterpart([root, *found])
        return RootChoice(root, (root,), self._reading)
