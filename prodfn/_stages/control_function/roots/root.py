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

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import dist

import numpy as np

from ...._core.affine import Affine
from ...._core.arrays import Array, Mask
from ...._core.technology import Terms
from ...._core.weights import EQUAL, Weights
from ...._diagnostics.errors import DataError, FormulaError
from ...._diagnostics.wording import suggestion
from ...markov.stage import Candidate

_SLACK = 0.05  # how far outside [0, 1] an admissible mean elasticity may lie
_MOST_SPREAD = 0.35  # an elasticity spread evenly over all of [0, 1] has 0.29
_FAR = 1.0  # a draw fails if its root lies this much further outside the admissible range
_CHANCE = 3  # standard errors of a correlation, which chance seldom exceeds
_DRAW_STARTS = 16
# In the economies of Ackerberg, Caves and Frazer, hiring has a correlation above 0.4 with the
# true root's productivity, and seldom above 0.1 with the spurious root's.
_LEAST_FREE_CORRELATION = 0.2
_LEAST_STATE_SHARE = 0.12  # of returns to scale; the spurious root gives the state inputs none


@dataclass(frozen=True)
class Spread:
    """The largest standard deviation over rows of a translog's elasticities, from its terms."""

    hessians: Array  # (k, terms, k): how each input's elasticity moves with the inputs, by term
    covariance: Array  # (k, k) of the inputs

    @classmethod
    def of(cls, terms: Terms, x: Array, weights: Weights = EQUAL) -> Spread | None:
        """For the inputs x (N, k). None under Cobb-Douglas, whose elasticities are constant."""
        k = x.shape[1]
        if len(terms.powers) == k:
            return None
        # The terms' gradients are affine in the inputs, so a unit step gives their slope exactly.
        points = terms.center + np.vstack([np.zeros(k), np.eye(k)])
        gradients = np.array([terms.slopes(points, j).T for j in range(k)])
        hessians = gradients[..., 1:] - gradients[..., :1]
        return cls(hessians, np.atleast_2d(np.cov(x.T, aweights=weights.values)))

    def __call__(self, values: Array) -> float:
        """With H the technology's Hessian, input j's elasticity has variance H_j Cov(x) H_j'."""
        hessian = values[: self.hessians.shape[1]] @ self.hessians
        variances = ((hessian @ self.covariance) * hessian).sum(axis=1)
        return float(np.sqrt(variances.max()))


@dataclass(frozen=True)
class ParameterMap:
    """What a second stage's coefficients b say about the technology."""

    names: tuple[str, ...]
    values: Affine  # b to the parameters with those names
    elasticities: Callable[[Array], Array]  # b to the mean elasticities that this stage finds
    free: Mask  # the sample's free inputs that are among those, where they come first
    spread: Spread | None = None

    def distance_to(self, request: Mapping[str, float]) -> Callable[[Root], float]:
        """How far a root is from the values in root=."""
        for name in request:
            if name not in self.names:
                advice = suggestion(name, self.names)
                raise FormulaError(f"{name!r} in root= is no parameter. {advice}")
        place = [self.names.index(name) for name in request]
        wanted = list(request.values())
        return lambda root: float(np.linalg.norm(self.values(root.b)[place] - wanted))


@dataclass(frozen=True)
class Root:
    """A point where the search came to rest. Correlations are given the state inputs."""

    candidate: Candidate
    elasticities: Array
    correlation: float  # of productivity and the proxy; NaN where there is no proxy
    noise: float  # a correlation this small tells nothing
    spread: float = field(default=0.0, kw_only=True)  # the largest s.d. of an elasticity over rows
    # The correlation of its productivity with the sum of the free inputs.
    free_correlation: float = field(default=np.nan, kw_only=True)
    state_share: float = field(default=np.nan, kw_only=True)  # of returns to scale
    # The elasticities of the roots that the data tell apart from this one.
    others: tuple[Array, ...] = field(default=(), kw_only=True)

    @property
    def b(self) -> Array:
        return self.candidate.b

    @property
    def admissible(self) -> bool:
        """Whether it describes a technology, with a productivity that the proxy could reveal."""
        return self.proxy_rises and not self.excess

    @property
    def proxy_rises(self) -> bool:
        """Whether the proxy rises with its productivity beyond chance. True if there is none."""
        return bool(np.isnan(self.correlation) or self.correlation > self.noise)

    @property
    def excess(self) -> float:
        """How far the elasticities' means and spread lie outside the admissible range."""
        return self._excess_of_means + max(self.spread - _MOST_SPREAD, 0)

    @cached_property
    def _excess_of_means(self) -> float:
        beyond_unit_interval = abs(self.elasticities - 0.5) - 0.5
        return float(np.maximum(beyond_unit_interval - _SLACK, 0).sum())

    @property
    def ignored_by_free_inputs(self) -> bool:
        """The first mark of the labor first-order condition: hiring ignores this productivity."""
        return self.free_correlation < _LEAST_FREE_CORRELATION

    @property
    def is_wage(self) -> bool:
        """Whether it also has the second mark: the state inputs get almost none of the returns."""
        return self.ignored_by_free_inputs and self.state_share < _LEAST_STATE_SHARE

    @property
    def spurious(self) -> bool:
        """Whether the proxy or the spread of its elasticities rules it out."""
        varies_wildly = self.spread > _MOST_SPREAD
        proxy_falls = self.correlation < -self.noise
        proxy_is_the_only_fault = not self.proxy_rises and not self.excess
        return varies_wildly or proxy_falls or proxy_is_the_only_fault

    def faults(self) -> list[str]:
        """Why it is not admissible, in words."""
        faults = []
        if self._excess_of_means:
            faults.append("a mean elasticity lies outside [0, 1]")
        if self.spread > _MOST_SPREAD:
            faults.append("its elasticities vary wildly across firms")
        if not self.proxy_rises:
            faults.append("the proxy does not rise with its productivity")
        return faults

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
        """Among a bootstrap draw's roots, the one that stands for this root."""
        roots = [other for other in found if other.candidate.solves]
        if not roots:
            raise _failed_draw("The moment conditions have no root")
        if not self.spurious:
            roots = [other for other in roots if not other.spurious]
        roots = [other for other in roots if self._is_nearest(other)]
        if not roots:
            raise _failed_draw("Only the spurious root exists")
        # Roots a little outside the admissible range count: dropping them would narrow the
        # intervals. One far outside is no technology, and alone would decide the standard errors.
        roots = [other for other in roots if other.excess <= self.excess + _FAR]
        if not roots:
            raise _failed_draw("Every root lies far outside the admissible range")
        return min(roots, key=lambda other: (not other.admissible, abs(other.b - self.b).sum()))


def chance_correlation(rows: int) -> float:
    """The correlation that unrelated variables seldom exceed on so many rows: 3 / sqrt(N)."""
    return float(_CHANCE / np.sqrt(rows))


def _failed_draw(reason: str) -> DataError:
    return DataError(f"{reason}.", reason=reason)


def fewer(starts: Array) -> Array:
    """An even selection of the fit's starts, for a bootstrap draw's global search."""
    return starts[:: max(len(starts) // _DRAW_STARTS, 1)]
