"""acf's confidence set: the points that Stock and Wright's (2000) S test does not reject.

S weighs the moments by their clustered covariance at the point under test, with the first stage
and the law of motion carried in, so it is chi-squared there however weak the instruments are.
The spurious root satisfies the moments too. Only the rule that picks the estimate can exclude it:
the proxy must rise with productivity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from ..._core.arrays import Array, Mask
from ..._core.linear import whitening
from ..._core.sample import Sample
from ..._core.search import lattice
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import FormulaError
from ..._inference.explore import Seed, explore
from ..._inference.gmm import covariance
from ..._inference.region import Region
from .estimator import ACF, ACFSolution


@dataclass(frozen=True)
class STest:
    family: ACF
    sample: Sample
    alpha: float
    admissible: bool

    @cached_property
    def solution(self) -> ACFSolution:
        return ACFSolution(self.family, self.sample)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "solution"}

    @cached_property
    def level(self) -> float:
        return float(chdtri(self.solution.moment_count, self.alpha))

    def _standardized(self, b: Array) -> tuple[Array, Array]:
        """The moments, whose squares add up to S, and their Jacobian, in standard errors."""
        try:
            near = self.solution.moments(b)
        except np.linalg.LinAlgError:
            return np.full(1, np.inf), np.full((1, len(b)), np.nan)
        root = whitening(covariance(near.moments)).T
        return root @ near.moments.sum(axis=0), root @ near.slopes

    def _statistic(self, b: Array) -> float:
        if self.admissible and (short := self.solution.proxy_shortfall(b)) > 0:
            # It rises from the level, to lead the optimizer back to where the proxy passes.
            return max(self.level * (1 + 1e-9 + 10 * short), self._s(b))
        return self._s(b)

    def _s(self, b: Array) -> float:
        return float((self._standardized(b)[0] ** 2).sum())

    def __call__(self, points: Array) -> Mask:
        restriction = self.solution.restriction
        allowed = np.isfinite(points).all(axis=1) & (abs(restriction.gaps()(points)) < 1e-6).all(1)
        pairs = zip(np.asarray(allowed), points[:, restriction.kept], strict=True)
        return np.array([ok and self._statistic(b) <= self.level for ok, b in pairs])

    def region(self, progress: bool | None) -> Region:
        solution = self.solution
        level = self.level
        names = solution.names
        restriction = solution.restriction
        if not len(box := solution.search_box()[restriction.kept]):
            raise FormulaError("returns_to_scale fixes every coefficient, which leaves no set.")
        spread = box[:, 0] + lattice(40 * len(box), len(box)) * np.ptp(box, axis=1)
        near = [b for b in solution.candidates if (np.clip(b, *box.T) == b).all()]
        points = np.vstack([*near, spread])
        values = np.array([self._statistic(b) for b in points])
        inside = list(points[values <= level])
        if not inside:
            from scipy.optimize import minimize

            best = points[np.argsort(values)[:5]]
            ends = [minimize(self._s, b, bounds=box, tol=1e-6).x for b in best]
            inside = [b for b in ends if self._statistic(b) <= level]
        if not inside:
            doubt = Doubt(
                "empty-set",
                "The confidence set is empty: the test rejects every point that was tried, with "
                "elasticities from -0.5 to 1.5. The model does not suit these data. {remedy}",
                remedy=self.family._remedy,
            )
            nowhere = dict.fromkeys(names, (np.nan, np.nan))
            return Region(names, np.zeros((0, len(names))), nowhere, self, self.alpha, (doubt,))
        slopes = [self._standardized(b)[1] for b in inside]
        seeds = [Seed(b, s.T @ s) for b, s in zip(inside, slopes, strict=True)]
        found = explore(
            self._statistic, level, seeds, box, restriction.values, "Confidence set", progress
        )
        limits = solution.search_box()
        region = Region.spanning(names, found.values, limits, found.pieces, self, self.alpha)
        if values[0] <= level:
            return region
        doubt = Doubt(
            "set-excludes-estimate",
            "The set excludes the estimate itself, so the model probably does not suit the data. "
            "{remedy}",
            remedy=self.family._remedy,
        )
        return replace(region, doubts=(*region.doubts, doubt))
