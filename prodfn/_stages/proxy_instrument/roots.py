"""The choice among the local minima, of which there are usually several.

Any series with an autoregression of its own can pass for productivity: the wage, by labor's
first-order condition, or the price of capital. So the estimate is, among the admissible minima that
Hansen's test does not reject, the one whose productivity the proxy follows most closely.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, columns
from ..._core.linear import full_rank
from ..._diagnostics.check import REJECTED, Test
from ..control_function.roots.assessor import RootAssessor
from ..control_function.roots.choice import RootChoice
from ..control_function.roots.root import ParameterMap, Root
from ..dynamic_gmm.equation import DynamicGMM, DynamicMinimum
from ..dynamic_gmm.inference import hansen_test
from ..dynamic_gmm.search import nearest_minimum, on_bound, profiled_minima
from ..markov.stage import Candidate
from .equation import QuasiDifferenced

_SAME_POINT = 1e-3
_EXACT = 1e-6  # the Sargan statistic below which exactly identified moments count as solved


@dataclass(frozen=True)
class TwoStepMinimum:
    """One minimum of two-step GMM, with the weights that it led to."""

    equation: DynamicGMM
    minimum: DynamicMinimum
    first_step: Array  # the point of two-stage least squares that it came from
    root: Root
    hansen: Test | None

    @property
    def rejected(self) -> bool:
        return self.hansen is not None and self.hansen.pvalue < REJECTED


@dataclass(frozen=True)
class MinimumChoice:
    best: TwoStepMinimum
    found: tuple[TwoStepMinimum, ...]
    choice: RootChoice  # the same, for the table of roots and the doubts about them


class MinimumFinder:
    def __init__(self, model: QuasiDifferenced) -> None:
        self._model = model
        sample = model.sample
        real = sample.names.real_inputs
        beta = model.restriction.values
        free = real[: len(sample.names.free)]
        self._parameters = ParameterMap(model.names, beta, beta.rows(np.flatnonzero(real)), free)

    @cached_property
    def assess(self) -> RootAssessor:
        sample = self._model.sample
        y, x = self._model.restriction(sample.output, columns(sample.inputs, sample.controls))
        return RootAssessor(
            sample, sample.weights.centered(columns(y, x)), self._parameters, proxy=True
        )

    def choose(self, request: Mapping[str, float] | None = None) -> MinimumChoice:
        """`request` holds values by name, and overrules the choice with the nearest minimum."""
        found = self._all_minima()
        roots = tuple(each.root for each in found)
        best = max(found, key=_rank)
        if request is not None:
            distance = self._parameters.distance_to(request)
            solved = [each for each in found if each.root.candidate.solves]
            best = min(solved or found, key=lambda each: distance(each.root))
        tied = tuple(
            each.root
            for each in found
            if each is not best
            and _standing(each) == _standing(best)
            and abs(each.root.correlation - best.root.correlation) < self.assess.least_gap
        )
        choice = RootChoice(best.root, roots, self._parameters, tied, requested=request is not None)
        return MinimumChoice(best, found, choice)

    def refit(self, earlier: Root, first_step: Array) -> MinimumChoice:
        """The counterpart of an earlier minimum in a bootstrap draw: nearby, or else anywhere."""
        best = self.near(first_step)
        if not best.root.continues(earlier):
            found = (best, *self._all_minima())
            root = earlier.counterpart([each.root for each in found])
            best = next(each for each in found if each.root is root)
        return MinimumChoice(best, (best,), RootChoice(best.root, (best.root,), self._parameters))

    def near(self, start: Array) -> TwoStepMinimum:
        """The minimum that a point (rho, b, gamma) leads to."""
        return self._two_step(nearest_minimum(self._model.equation, start))

    def _all_minima(self) -> tuple[TwoStepMinimum, ...]:
        found: list[TwoStepMinimum] = []
        for first in profiled_minima(self._model.equation):
            new = self._two_step(first)
            gaps = (abs(new.minimum.point - old.minimum.point).max() for old in found)
            if all(gap > _SAME_POINT for gap in gaps):
                found.append(new)
        return tuple(found)

    def _two_step(self, first: DynamicMinimum) -> TwoStepMinimum:
        model = self._model
        equation, minimum = model.two_step(first)
        solves = (
            minimum.converged
            and not on_bound(minimum)
            and full_rank(equation.moments.regressors(minimum.point))
            and (equation.excess_instruments > 0 or minimum.sargan < _EXACT)
        )
        errors = equation.rows.errors(minimum.point)
        b = equation.rows.split(minimum.point)[1]
        candidate = Candidate(b, minimum.sargan / len(errors), float(errors.std()), solves)
        hansen = hansen_test(equation, minimum, model.cluster, model.clusters) if solves else None
        return TwoStepMinimum(equation, minimum, first.point, self.assess(candidate), hansen)


def _standing(found: TwoStepMinimum) -> tuple[bool, ...]:
    """Higher is better. The first-order condition passes any test, so its marks come before one."""
    root = found.root
    tests = (not root.is_wage, not found.rejected) if root.admissible else ()
    return root.admissible, root.candidate.solves, *tests


def _rank(found: TwoStepMinimum) -> tuple[tuple[bool, ...], float]:
    """Of inadmissible minima, the one nearest to admissible comes first."""
    return _standing(found), float(np.nan_to_num(found.root.correlation)) - found.root.excess
