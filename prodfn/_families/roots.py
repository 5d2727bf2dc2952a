"""Choosing among the roots of the second stage's moment conditions.

The moments of acf hold at more than one point. One root lies near (returns to scale, 0): it is
the labor first-order condition, and what it calls productivity is the wage. If wages are Markov
it satisfies every further moment too, so no criterion can reject it. Economics can: a root is
admissible if its mean elasticities lie in about [0, 1] and the proxy rises with its productivity,
given the state inputs alone. A translog has further roots with huge second-order terms, which the
spread of their elasticities across firms gives away.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._core.absorb import Absorber
from .._core.arrays import Array, columns
from .._core.linear import Blocks, whitening
from .._core.markov import Candidate, MarkovStage
from .._core.sample import Sample
from .._core.technology import Terms
from .._errors import DataError, listing
from .._inference.hypothesis import REJECTED

_SLACK = 0.05  # how far outside [0, 1] an admissible mean elasticity may lie
_MOST_SPREAD = 0.35  # an elasticity spread evenly over all of [0, 1] has 0.29
_FAR = 1.0


@dataclass(frozen=True)
class Root:
    candidate: Candidate
    elasticities: Array
    correlation: float  # of productivity and the proxy; NaN where there is no proxy
    noise: float  # a correlation this small tells nothing
    spread: float = field(default=0.0, kw_only=True)  # the largest s.d. of an elasticity over rows

    @property
    def b(self) -> Array:
        return self.candidate.b

    @property
    def excess(self) -> float:
        """How far the elasticities lie outside the admissible range."""
        return self._outside + max(self.spread - _MOST_SPREAD, 0)

    @property
    def _outside(self) -> float:
        return float(np.maximum(abs(self.elasticities - 0.5) - 0.5 - _SLACK, 0).sum())

    @property
    def rises(self) -> bool:
        return not self.correlation <= self.noise

    @property
    def admissible(self) -> bool:
        return self.rises and not self.excess

    @property
    def spurious(self) -> bool:
        """Whether it looks like the labor first-order condition, or a translog's extra root."""
        wild = self.spread > _MOST_SPREAD
        return wild or self.correlation < -self.noise or not (self.rises or self.excess)

    def continues(self, earlier: Root) -> bool:
        """Whether a bootstrap draw may stop at this point, reached from the original root."""
        return self.candidate.solves and (
            self.admissible or (not earlier.admissible and self.excess <= earlier.excess + _FAR)
        )

    def counterpart(self, found: Sequence[Root]) -> Root:
        """The one that stands for this root in a bootstrap draw."""
        if not (roots := [other for other in found if other.candidate.solves]):
            raise DataError("The moment conditions have no root.")
        if not (roots := [other for other in roots if self.spurious or not other.spurious]):
            raise DataError("Only the spurious root exists.")
        # Roots a little outside the admissible range count: dropping them would narrow the
        # intervals. One far outside is no technology, and alone would decide the standard errors.
        if not (roots := [other for other in roots if other.excess <= self.excess + _FAR]):
            raise DataError("Every root lies far outside the admissible range.")
        return min(roots, key=lambda other: (not other.admissible, abs(other.b - self.b).sum()))

    def faults(self) -> list[str]:
        faults = ["a mean elasticity lies outside [0, 1]"] if self._outside else []
        faults += ["its elasticities vary wildly across firms"] * (self.spread > _MOST_SPREAD)
        return faults + ([] if self.rises else ["the proxy does not rise with its productivity"])


@dataclass(frozen=True)
class Choice:
    """The root to report, among everything that the search found."""

    root: Root
    found: tuple[Root, ...]

    @property
    def roots(self) -> list[Root]:
        return [root for root in self.found if root.candidate.solves]

    def table(self, names: Sequence[str]) -> tuple[dict[str, Any], ...]:
        return tuple(
            {
                **dict(zip(names, root.b.tolist(), strict=True)),
                "criterion": root.candidate.criterion,
                "innovation_sd": root.candidate.innovation_sd,
                "proxy_correlation": root.correlation,
                "admissible": root.admissible,
                "chosen": root is self.root,
                "reason": self._reason(root),
            }
            for root in sorted(self.roots, key=lambda root: (root is not self.root, root.b[0]))
        )

    def _reason(self, root: Root) -> str:
        if not root.admissible:
            return listing(root.faults())
        if sum(other.admissible for other in self.roots) == 1:
            return "the only admissible root"
        return "admissible, and " + ("fits best" if root is self.root else "another fits better")

    def diagnostics(self) -> dict[str, Any]:
        admissible = sum(root.admissible for root in self.roots)
        return {"roots": len(self.roots), "admissible_roots": admissible}

    def doubts(self) -> tuple[str, ...]:
        admissible = [root for root in self.roots if root.admissible]
        remedy = "Try another proxy, degree or instruments, or another family."
        if not self.root.candidate.solves:
            found = "no admissible root" if self.roots else "no root"
            return (
                f"The fit did not converge: the moment conditions have {found}. The estimates "
                f"only minimize the criterion, and have no analytic standard errors. {remedy}",
            )
        if not admissible:
            return (
                "No admissible root exists. The estimates solve the moment conditions, but "
                f"{listing(self.root.faults())}, so they do not describe a technology. {remedy}",
            )
        if len(admissible) > 1:
            others = [_format(root.elasticities) for root in admissible if root is not self.root]
            return (
                f"Several roots are admissible. The one that fits best is reported, and the "
                f"standard errors ignore the others, with mean elasticities {listing(others, 3)}.",
            )
        return ()


def fewer(starts: Array) -> Array:
    """The starts of a bootstrap draw's global search."""
    return starts[:: max(len(starts) // 16, 1)]


def _format(values: Array) -> str:
    return "(" + ", ".join(f"{value:.3f}" for value in values) + ")"


@dataclass(frozen=True)
class Spread:
    """The largest standard deviation over rows of a translog's elasticities, as a function of b."""

    hessians: Array  # (k, terms, k): how each input's elasticity moves with the inputs, by term
    covariance: Array  # (k, k) of the inputs

    @classmethod
    def of(cls, terms: Terms, x: Array) -> Spread | None:
        if len(terms.powers) == (k := x.shape[1]):
            return None
        points = terms.center + np.vstack([np.zeros(k), np.eye(k)])
        slopes = np.array([terms.slopes(points, j).T for j in range(k)])
        return cls(slopes[..., 1:] - slopes[..., :1], np.atleast_2d(np.cov(x.T)))

    def __call__(self, b: Array) -> float:
        moves = b[: self.hessians.shape[1]] @ self.hessians
        return float(np.sqrt(((moves @ self.covariance) * moves).sum(axis=1).max()))


class RootFinder:
    """`elasticities` maps b to mean elasticities. `proxy` says if the sample has one."""

    def __init__(
        self,
        stage: MarkovStage,
        sample: Sample,
        elasticities: Callable[[Array], Array],
        *,
        proxy: bool,
        spread: Spread | None = None,
    ) -> None:
        self._stage, self._sample, self._elasticities = stage, sample, elasticities
        self._spread = spread
        self._noise = 3 / np.sqrt(len(sample))
        self._checks_proxy = proxy and sample.names.third[0] not in sample.names.state

    def _with_proxy(self, x: Array) -> Array:
        """The Gram matrix of the proxy and x (N, q), given the state inputs and the controls."""
        sample, count = self._sample, len(self._sample.names.state + self._sample.names.controls)
        parts = sample.state, sample.controls, sample.third[:, :1]
        center = np.concatenate([part.mean(axis=0) for part in parts])

        def make(rows: slice) -> Array:
            return columns(columns(*(part[rows] for part in parts)) - center, x[rows])

        gram = Blocks(make, Absorber(sample.effects)).gram()[0]
        explained = gram[count:, :count] @ whitening(gram[:count, :count])
        return gram[count:, count:] - explained @ explained.T

    @cached_property
    def _gram(self) -> Array:
        return self._with_proxy(self._stage.net)

    def _productivity_gram(self, b: Array) -> Array:
        """(2, 2): that of the proxy and productivity."""
        picks = np.array([np.eye(len(b) + 2)[0], np.r_[0, 1, -b]])
        return picks @ self._gram @ picks.T

    def _correlation(self, b: Array) -> float:
        if not self._checks_proxy:
            return np.nan
        gram = self._productivity_gram(b)
        return float(gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1]))

    def proxy_shortfall(self, b: Array) -> float:
        """How far the proxy is from rising with productivity. NaN if there is none to check."""
        return self._noise - self._correlation(b)

    def _assess(self, candidate: Candidate) -> Root:
        b = candidate.b
        spread = self._spread(b) if self._spread else 0.0
        return Root(
            candidate, self._elasticities(b), self._correlation(b), self._noise, spread=spread
        )

    def choose(self, starts: Array, pvalue: Callable[[Array], float] | None = None) -> Choice:
        """Search globally. `pvalue` tests further moments at b, to break a tie."""
        found = tuple(map(self._assess, self._stage.search(starts)))
        roots = [root for root in found if root.candidate.solves]
        if admissible := [root for root in roots if root.admissible]:
            return Choice(self._best(admissible, pvalue), found)
        if plausible := [root for root in roots if not root.spurious]:
            return Choice(min(plausible, key=lambda root: (not root.rises, root.excess)), found)
        # A near miss at a sensible point says more than an exact root at the spurious one.
        near = [root for root in found if root.admissible]
        return Choice((near or roots or found)[0], found)

    def _best(self, roots: list[Root], pvalue: Callable[[Array], float] | None) -> Root:
        if len(roots) == 1 or not self._stage.exactly_identified:
            return roots[0]
        if pvalue is None or not self._checks_proxy:
            return min(roots, key=lambda root: root.candidate.innovation_sd)
        tested = [(float(np.nan_to_num(pvalue(root.b), nan=1.0)), root) for root in roots]
        if standing := [root for p, root in tested if p > REJECTED]:
            return min(standing, key=lambda root: root.candidate.innovation_sd)
        return max(tested, key=lambda pair: pair[0])[1]

    def follow(self, earlier: Root, starts: Callable[[], Array]) -> Choice:
        """The counterpart of an earlier root in a bootstrap draw: nearby, or else anywhere."""
        root = self._assess(self._stage.search(earlier.b[None])[0])
        if not root.continues(earlier):
            found = map(self._assess, self._stage.search(fewer(starts())))
            root = earlier.counterpart([root, *found])
        return Choice(root, (root,))
