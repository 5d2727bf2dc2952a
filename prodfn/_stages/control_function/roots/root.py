"""The roots of a second stage's moment conditions, and what sets them apart.

The moments of acf hold at more than one point. One root lies near (returns to scale, 0): it is
the labor first-order condition, and what it calls productivity is the wage. If wages are Markov
it satisfies every further moment too, and its innovation is often the smaller one, so no
criterion can reject it. Economics can: the proxy follows true productivity closely, and the wage
hardly at all. A translog has further roots with huge second-order terms, which the spread of
their elasticities across firms gives away.

With more instruments than coefficients, a "root" is a local minimum of the criterion.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import dist

import numpy as np

from ...._core.affine import Affine
from ...._core.arrays import Array, Mask
from ...._core.technology import Terms
from ...._core.weights import EQUAL, Weights
from ...._diagnostics.errors import DataError
from ...markov.stage import Candidate

_SLACK = 0.05  # how far outside [0, 1] an admissible mean elasticity may lie
_MOST_SPREAD = 0.35  # an elasticity spread evenly over all of [0, 1] has 0.29
_FAR = 1.0
# In the economies of Ackerberg, Caves and Frazer, hiring has a correlation above 0.4 with the
# true root's productivity, and seldom above 0.1 with the spurious root's.
_LEAST_RESPONSE = 0.2
_LEAST_STATE_SHARE = 0.12


@dataclass(frozen=True)
class Spread:
    """The largest standard deviation over rows of a translog's elasticities, from its terms."""

    hessians: Array  # (k, terms, k): how each input's elasticity moves with the inputs, by term
    covariance: Array  # (k, k) of the inputs

    @classmethod
    def of(cls, terms: Terms, x: Array, weights: Weights = EQUAL) -> Spread | None:
        if len(terms.powers) == (k := x.shape[1]):
            return None
        points = terms.center + np.vstack([np.zeros(k), np.eye(k)])
        slopes = np.array([terms.slopes(points, j).T for j in range(k)])
        return cls(
            slopes[..., 1:] - slopes[..., :1], np.atleast_2d(np.cov(x.T, aweights=weights.values))
        )

    def __call__(self, values: Array) -> float:
        moves = values[: self.hessians.shape[1]] @ self.hessians
        return float(np.sqrt(((moves @ self.covariance) * moves).sum(axis=1).max()))


@dataclass(frozen=True)
class Reading:
    """What a second stage's coefficients b say about the technology."""

    names: tuple[str, ...]
    values: Affine  # b to the parameters with those names
    elasticities: Callable[[Array], Array]  # b to the mean elasticities that this stage finds
    free: Mask  # the sample's free inputs that are among those, where they come first
    spread: Spread | None = None


@dataclass(frozen=True)
class Root:
    """A point where the search came to rest. Correlations are given the state inputs."""

    candidate: Candidate
    elasticities: Array
    correlation: float  # of productivity and the proxy; NaN where there is no proxy
    noise: float  # a correlation this small tells nothing
    spread: float = field(default=0.0, kw_only=True)  # the largest s.d. of an elasticity over rows
    response: float = field(default=np.nan, kw_only=True)  # its correlation with the free inputs
    state_share: float = field(default=np.nan, kw_only=True)  # of returns to scale
    # The elasticities of the roots that the data tell apart from this one.
    others: tuple[Array, ...] = field(default=(), kw_only=True)

    @property
    def b(self) -> Array:
        return self.candidate.b

    @property
    def excess(self) -> float:
        """How far the elasticities lie outside the admissible range."""
        return self._outside + max(self.spread - _MOST_SPREAD, 0)

    @cached_property
    def _outside(self) -> float:
        return float(np.maximum(abs(self.elasticities - 0.5) - 0.5 - _SLACK, 0).sum())

    @property
    def rises(self) -> bool:
        return not self.correlation <= self.noise

    @property
    def admissible(self) -> bool:
        return self.rises and not self.excess

    @property
    def unheeded(self) -> bool:
        """Whether firms' free inputs fail to follow this productivity."""
        return self.response < _LEAST_RESPONSE

    @property
    def is_wage(self) -> bool:
        """Whether it has both marks of the labor first-order condition."""
        return self.unheeded and self.state_share < _LEAST_STATE_SHARE

    @property
    def spurious(self) -> bool:
        """Whether the proxy or the spread of its elasticities rules it out."""
        wild = self.spread > _MOST_SPREAD
        return wild or self.correlation < -self.noise or not (self.rises or self.excess)

    def faults(self) -> list[str]:
        faults = ["a mean elasticity lies outside [0, 1]"] if self._outside else []
        faults += ["its elasticities vary wildly across firms"] * (self.spread > _MOST_SPREAD)
        return faults + ([] if self.rises else ["the proxy does not rise with its productivity"])

    def _is_nearest(self, drawn: Root) -> bool:
        """Whether a draw's root is nearer to this one than to any that was told apart from it."""
        at = drawn.elasticities
        return all(dist(at, self.elasticities) <= dist(at, other) for other in self.others)

    def continues(self, earlier: Root) -> bool:
        """Whether a bootstrap draw may stop at this point, reached from the original root."""
        sensible = self.admissible or (
            not earlier.admissible and self.excess <= earlier.excess + _FAR
        )
        return self.candidate.solves and sensible and earlier._is_nearest(self)

    def counterpart(self, found: Sequence[Root]) -> Root:
        """The one that stands for this root in a bootstrap draw."""
        if not (roots := [other for other in found if other.candidate.solves]):
            raise _failed_draw("The moment conditions have no root")
        roots = [other for other in roots if self.spurious or not other.spurious]
        if not (roots := [other for other in roots if self._is_nearest(other)]):
            raise _failed_draw("Only the spurious root exists")
        # Roots a little outside the admissible range count: dropping them would narrow the
        # intervals. One far outside is no technology, and alone would decide the standard errors.
        if not (roots := [other for other in roots if other.excess <= self.excess + _FAR]):
            raise _failed_draw("Every root lies far outside the admissible range")
        return min(roots, key=lambda other: (not other.admissible, abs(other.b - self.b).sum()))


def _failed_draw(reason: str) -> DataError:
    return DataError(f"{reason}.", reason=reason)


def fewer(starts: Array) -> Array:
    """The starts of a bootstrap draw's global search."""
    return starts[:: max(len(starts) // 16, 1)]
