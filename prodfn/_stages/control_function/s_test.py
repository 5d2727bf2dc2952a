"""A confidence set: the points that Stock and Wright's (2000) S test does not reject.

    S(b) = m(b)' V(b)^-1 m(b),   m(b) = the sum of the innovation times the instruments

S weighs the moments by their clustered covariance at the point under test, so it is chi-squared
there however weak the instruments are. The spurious root satisfies the moments too. Only the rule
that picks the estimate can exclude it: the proxy must rise with productivity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.special import chdtri

from ..._contract.family import Family
from ..._core.arrays import Array, Mask
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.search import lattice
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import FormulaError
from ..._inference.explore import Seed, explore
from ..._inference.region import Region
from .roots.assessor import RootAssessor
from .roots.choice import RootChoice

_LOWEST_ELASTICITY = -0.5  # the search covers at least these
_HIGHEST_ELASTICITY = 1.5
_ELASTICITY_REACH = 0.3  # and this much around the estimate
_POINTS_A_COEFFICIENT = 40
_DESCENTS = 5  # from the best of those points, if the test rejects them all

TestedFamily = TypeVar("TestedFamily", bound=Family)


@dataclass(frozen=True)
class MomentsUnderTest:
    """What a family supplies. The coefficients are beta = restriction.values(b)."""

    names: tuple[str, ...]
    beta: Array  # the estimate
    restriction: Restriction
    choice: RootChoice
    assess: RootAssessor
    degrees_of_freedom: int
    # From b to V^-1/2 m(b), whose squares add up to S, and V^-1/2 dm/db.
    standardized: Callable[[Array], tuple[Array, Array]]


def search_box(sample: Sample, beta: Array) -> Array:
    """(p, 2): elasticities from -0.5 to 1.5, and room around the estimate for every term."""
    output_sd = sample.output.std()
    second_order = len(beta) - len(sample.names.inputs + sample.names.controls)
    reach = np.r_[
        output_sd / sample.inputs.std(axis=0),
        np.ones(second_order),
        output_sd / sample.controls.std(axis=0),
    ]
    real = np.flatnonzero(sample.names.real_inputs)
    reach[real] = _ELASTICITY_REACH
    low = beta - reach
    high = beta + reach
    low[real] = np.minimum(low[real], _LOWEST_ELASTICITY)
    high[real] = np.maximum(high[real], _HIGHEST_ELASTICITY)
    return np.column_stack([low, high])


@dataclass(frozen=True)
class STest(Generic[TestedFamily]):
    """The test at level `alpha`. With `admissible`, the proxy must rise with productivity too."""

    moments_of: Callable[[TestedFamily, Sample], MomentsUnderTest]
    family: TestedFamily
    sample: Sample
    alpha: float
    admissible: bool

    @cached_property
    def moments(self) -> MomentsUnderTest:
        return self.moments_of(self.family, self.sample)

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out the moments, which are made again when they are needed."""
        return {name: value for name, value in vars(self).items() if name != "moments"}

    @cached_property
    def critical_value(self) -> float:
        return float(chdtri(self.moments.degrees_of_freedom, self.alpha))

    def __call__(self, points: Array) -> Mask:
        """Which of these values of beta (B, p) the test accepts."""
        restriction = self.moments.restriction
        finite = np.isfinite(points).all(axis=1)
        obey_restriction = (abs(restriction.gaps()(points)) < 1e-6).all(axis=1)
        accepted = np.zeros(len(points), dtype=bool)
        for i in np.flatnonzero(finite & obey_restriction):
            accepted[i] = self._accepts(points[i, restriction.kept])
        return accepted

    def _accepts(self, b: Array) -> bool:
        return self._statistic(b) <= self.critical_value

    def _s(self, b: Array) -> float:
        moments, _ = self.moments.standardized(b)
        return float((moments**2).sum())

    def _statistic(self, b: Array) -> float:
        """S, raised above the critical value where the proxy rules b out."""
        if self.admissible:
            shortfall = self.moments.assess.proxy_shortfall(b)
            if shortfall > 0:
                # It rises with the shortfall, to lead the optimizer back to where the proxy passes.
                return max(self.critical_value * (1 + 1e-9 + 10 * shortfall), self._s(b))
        return self._s(b)

    def region(self, progress: bool | None) -> Region:
        """Invert the test: find some points that it accepts, and explore outward from them."""
        moments = self.moments
        beta_box = search_box(self.sample, moments.beta)
        box = beta_box[moments.restriction.kept]
        if not len(box):
            raise FormulaError("returns_to_scale fixes every coefficient, which leaves no set.")

        points = self._first_points(box)
        statistics = np.array([self._statistic(b) for b in points])
        accepted = statistics <= self.critical_value
        members = list(points[accepted])
        if not members:
            members = self._accepted_minima(points[np.argsort(statistics)[:_DESCENTS]], box)
        if not members:
            return self._empty_region()

        found = explore(
            self._statistic,
            self.critical_value,
            [self._seed(b) for b in members],
            box,
            moments.restriction.values,
            "Confidence set",
            progress,
        )
        names = moments.names
        region = Region.spanning(names, found.values, beta_box, found.pieces, self, self.alpha)
        if accepted[0]:  # the estimate
            return region
        doubt = Doubt(
            "set-excludes-estimate",
            "The set excludes the estimate itself, so the model probably does not suit the data. "
            "{remedy}",
            remedy=self.family._remedy,
        )
        return replace(region, doubts=(*region.doubts, doubt))

    def _first_points(self, box: Array) -> Array:
        """The estimate, any other roots and local minima in the box, and a lattice over it."""
        choice = self.moments.choice
        low, high = box.T
        roots = [choice.root.b, *(root.b for root in choice.found if root is not choice.root)]
        in_box = [b for b in roots if ((low <= b) & (b <= high)).all()]
        unit_cube = lattice(_POINTS_A_COEFFICIENT * len(box), len(box))
        return np.vstack([*in_box, low + unit_cube * (high - low)])

    def _accepted_minima(self, starts: Array, box: Array) -> list[Array]:
        from scipy.optimize import minimize

        minima = [minimize(self._s, b, bounds=box, tol=1e-6).x for b in starts]
        return [b for b in minima if self._accepts(b)]

    def _seed(self, b: Array) -> Seed:
        """A member of the set, with the curvature of S around it."""
        _, jacobian = self.moments.standardized(b)
        return Seed(b, jacobian.T @ jacobian)

    def _empty_region(self) -> Region:
        names = self.moments.names
        doubt = Doubt(
            "empty-set",
            "The confidence set is empty: the test rejects every point that was tried, with "
            "elasticities from {low} to {high}. The model does not suit these data. {remedy}",
            low=_LOWEST_ELASTICITY,
            high=_HIGHEST_ELASTICITY,
            remedy=self.family._remedy,
        )
        no_bounds = dict.fromkeys(names, (np.nan, np.nan))
        return Region(names, np.zeros((0, len(names))), no_bounds, self, self.alpha, (doubt,))
