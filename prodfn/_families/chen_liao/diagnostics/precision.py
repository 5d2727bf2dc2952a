"""Estimates whose standard errors mislead: weak, at a bound, or with a rival minimum."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...._diagnostics.check import Test
from ...._diagnostics.doubt import Doubt, Doubts
from ...._diagnostics.wording import listing
from ..gmm.estimates import Estimates
from ..options import ChenLiao
from .proposition_5 import supports

# A state input's standard error beyond these is weak: with Proposition 5's support, and without.
_WIDE = 0.1
_WIDE_UNSUPPORTED = 0.05
_ZERO = 5e-4  # an elasticity below it is at its bound
_FAR_BEYOND = 3.0  # standard errors
_CLOSE_FIT = 6.0  # a local minimum this little above the best is a rival
_MINOR = 0.1  # of the rows


class Precision:
    def __init__(self, estimates: Estimates, proposition_5: Sequence[Test | None]) -> None:
        """`proposition_5` has each group's test."""
        self._estimates = estimates
        self.at_bound = _at_bound(estimates)
        self.weak = _weak(estimates, proposition_5)

    def doubts(self, family: ChenLiao) -> Doubts:
        """A group with a weak state input gets that doubt alone, since it explains the others."""
        weak = set(self.weak) if self._serve_many_rows(self.weak) else set()
        names_by_group = self._estimates.names_by_group
        others = [i for i, names in enumerate(names_by_group) if weak.isdisjoint(names)]
        weak_doubts = (self._weak_doubt(family),) if weak else ()
        return self._bound_doubts(others) + weak_doubts + self._rival_doubts(others)

    def _serve_many_rows(self, names: Collection[str]) -> bool:
        """Among many products and sets, a few small ones are always imprecise, and show it."""
        wanted = set(names)
        table = self._estimates.table
        rows = sum(row.rows for row in table.rows if not wanted.isdisjoint(row.names))
        return rows > _MINOR * len(self._estimates.sample)

    def _bound_doubts(self, groups: list[int]) -> Doubts:
        names_by_group = self._estimates.names_by_group
        bound = [name for i in groups for name in names_by_group[i] if name in self.at_bound]
        if bound and not self._serve_many_rows(bound):
            bound = self._far_beyond_bound()
        if not bound:
            return ()
        wording = (
            "The search stops at a bound for {names}, where an interval is one-sided and a "
            "p-value is not valid. The model may not suit these firms. See "
            'profile_bounds("{first}").'
        )
        return (Doubt("at-bound", wording, names=listing(bound), first=bound[0]),)

    def _far_beyond_bound(self) -> list[str]:
        """The parameters that one Gauss-Newton step with no bounds would take far beyond theirs."""
        estimates = self._estimates
        far = []
        for fit, linear, names in zip(
            estimates.fits, estimates.linear, estimates.names_by_group, strict=True
        ):
            bound = [i for i, name in enumerate(names) if name in self.at_bound]
            if not bound:
                continue
            step = replace(linear, contributions=linear.moments).influence()
            moves = abs(fit.layout.jacobian(fit.point)[bound] @ step)
            for i, move in zip(bound, moves, strict=True):
                if move > _FAR_BEYOND * estimates.errors[names[i]]:
                    far.append(names[i])
        return far

    def _weak_doubt(self, family: ChenLiao) -> Doubt:
        wording = (
            "Capital is weakly identified: the data say little about {names}. A state input needs "
            "variation of its own, apart from past productivity. Use profile_bounds() or "
            "confidence_set(), not the standard errors."
        )
        doubt = Doubt("weak-identification", wording, names=listing(self.weak))
        if len(self._estimates.fits) == 1:
            return doubt
        pooled = family._call(pool_sets=True)
        return doubt._within("{doubt} Or let the sets share technologies: {pooled}.", pooled=pooled)

    def _rival_doubts(self, groups: list[int]) -> Doubts:
        estimates = self._estimates
        rivaled = [i for i in groups if estimates.fits[i].rival < _CLOSE_FIT]
        names = [name for i in rivaled for name in estimates.names_by_group[i]]
        if not self._serve_many_rows(names):
            return ()
        wording = (
            "Another local minimum fits about as well for {sets}, and the standard errors ignore "
            "it. See identified_set() and confidence_set()."
        )
        sets = listing(estimates.labels[i] for i in rivaled)
        return (Doubt("several-roots", wording, sets=sets),)


def _at_bound(estimates: Estimates) -> dict[str, str]:
    """Which end of its range, "lower" or "upper", each estimate at a bound has reached."""
    ranges = estimates.ranges
    tolerance = np.where(ranges == 0, _ZERO, 1e-5 * abs(ranges))
    near = abs(estimates.values()[:, None] - ranges) < tolerance
    return {estimates.names[i]: ("lower", "upper")[side] for i, side in np.argwhere(near)}


def _weak(estimates: Estimates, proposition_5: Sequence[Test | None]) -> list[str]:
    """The state inputs' coefficients whose standard errors are wide."""
    weak = []
    for fit, names, test in zip(
        estimates.fits, estimates.names_by_group, proposition_5, strict=True
    ):
        wide = _WIDE if test is None or supports(test) else _WIDE_UNSUPPORTED
        state_inputs = range(fit.moments.free, fit.layout.inputs)
        for name, column in zip(names, fit.layout.entries[:, 0], strict=False):
            if column in state_inputs and estimates.errors[name] > wide:
                weak.append(name)
    return weak
