"""One group's GMM estimate: the global search, and the linearization that inference needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._core.arrays import Array, centered
from ..._core.linear import require_independent, solve_least_squares
from ..._core.minimize import Minimum, Objective, descend, squares
from ..._core.sample import Sample
from ..._core.search import lattice
from ..._errors import DataError
from ..._inference.gmm import OVERIDENTIFIED, covariance, spare
from ..._inference.hypothesis import Test
from .demand import DemandFit
from .groups import Group
from .markets import EstimatedMarket, observed_market
from .moments import Moments, stacked
from .slopes import Changes, jacobian, technology_moves, weighted_moments
from .technology import Layout

_STARTS = 6
_LEAST_VARIANCE = 0.02  # of a combination of moments, where one is usual


@dataclass(frozen=True)
class Linear:
    """The moments near a point, net of what the law of motion's coefficients absorb."""

    moments: Array  # (M,)
    contributions: Array  # (G, M), with each cluster's effect through the demand estimates
    slopes: Array  # (M, p)
    law_influence: Array  # (G, m) with the technology held fixed
    law_slopes: Array  # (m, p)

    def influence(self) -> tuple[Array, Array]:
        """On the point, and on the law of motion."""
        # The ridge turns a direction that nothing identifies into a huge standard error.
        gram = self.slopes.T @ self.slopes + 1e-8 * np.eye(self.slopes.shape[1])
        own = -self.contributions @ np.linalg.solve(gram, self.slopes.T).T
        return own, self.law_influence + own @ self.law_slopes.T

    def overidentification(self) -> Test | None:
        """Hansen's test, with no degree of freedom for a combination that the model makes exact."""
        left = spare(self.slopes)
        # Centered contributions would reject most true models that have few clusters a moment.
        variances, axes = np.linalg.eigh(covariance(self.contributions @ left))
        distances = (self.moments @ left @ axes) ** 2 / np.maximum(variances, _LEAST_VARIANCE)
        df = int((variances > _LEAST_VARIANCE).sum())
        return Test(OVERIDENTIFIED, float(distances.sum()), df) if df else None


class GroupFit:
    def __init__(
        self,
        sample: Sample,
        group: Group,
        layout: Layout,
        center: Array,
        demand: DemandFit | None,
        start: Array | None,
    ) -> None:
        self.group, self.layout, self._box = group, layout, layout.box
        self.clusters = int(sample.cluster.max()) + 1
        self.market = EstimatedMarket(sample, group, demand) if demand else None
        market = self.market(self.market.point) if self.market else observed_market(sample, group)
        self.moments = moments = Moments(sample, group, layout, center, market)
        self.rivals: list[Minimum] = []
        if start is None:
            self._require_identifiable(sample)
            moments.weigh_at(self.starts(1)[0])
            start, *others = (found.point for found in self.search(self.starts(_STARTS)))
            moments.weigh_at(start)
            self.rivals = self.search([start, *others]) if others else []
            start = self.rivals.pop(0).point if others else start
        moments.weigh_at(start)
        self.best = descend(self._criterion, start, self._box, tolerance=1e-10, steps=200)
        self.point, self.state = self.best.point, moments.state(self.best.point)

    @property
    def _criterion(self) -> Objective:
        return squares(weighted_moments(self.moments))

    def _require_identifiable(self, sample: Sample) -> None:
        group, names, moments = self.group, sample.names, self.moments
        rows = group.rows[group.made]
        terms = np.hstack([sample.inputs[rows, moments.free :], sample.controls[rows]])
        within = "" if len(rows) == len(sample) else "the product set"
        require_independent(centered(terms), terms, names.state + names.controls, within)
        state = moments.state(self.starts(1)[0])
        extra = sum(map(len, state.moments)) - sum(map(len, state.laws)) - len(self._box)
        ranks = [np.linalg.matrix_rank(s) < s.shape[1] for s in state.slopes]
        if extra < 0 or any(ranks):
            raise DataError(
                "The moments cannot identify the technology and the law of motion: the instruments "
                "are too few, or terms are constant or collinear. Check that outputs and inputs "
                "vary, and that instruments= has the state inputs and the lagged inputs."
            )

    def starts(self, count: int) -> list[Array]:
        """Free elasticities from the spending shares, and the others spread over their range."""
        layout, market = self.layout, self.moments.market
        free = solve_least_squares(market.weights, np.exp(market.log_shares))
        states = layout.inputs - self.moments.free
        grid = lattice(count, layout.products * (states + 1)).reshape(count, layout.products, -1)
        return [
            layout.point(
                np.hstack([free.clip(0.02, 1.2), 0.01 + 0.7 * cell[:, 1:] ** 2]),
                0.9 * 10 ** (cell[:, 0] - 0.5),
                np.zeros(len(layout.control_scales)),
            ).clip(*self._box.T)
            for cell in grid
        ]

    def search(self, starts: list[Array]) -> list[Minimum]:
        """The distinct local minima, roughly and lowest first."""
        f, box = self._criterion, self._box
        found = [descend(f, start, box, tolerance=1e-4, steps=40) for start in starts]
        kept: list[Minimum] = []
        for one in sorted(found, key=lambda one: one.value):
            if all(abs(one.point - other.point).max() > 0.05 for other in kept):
                kept.append(one)
        return kept

    def linearize(self, point: Array, updated: bool = False) -> Linear:
        moments = self.moments
        state = moments.state(point)
        scales = moments.updated_scales(state) if updated else moments.scales
        count = sum(map(len, state.moments))

        def both(changes: Changes) -> Array:
            return np.hstack([stacked(changes.moments, scales), *changes.laws])

        by_law = [s / scale for s, scale in zip(state.slopes, scales[moments.free :], strict=True)]
        shares = np.zeros((count - sum(map(len, by_law)), 0))
        absorbed = block_diag(shares, *by_law)
        own = moments.contributions(state, scales, self.clusters)
        on_law = own @ np.linalg.pinv(absorbed).T
        total = np.hstack([own - on_law @ absorbed.T, on_law])
        if (market := self.market) is not None:
            total += (
                market.influence @ jacobian(moments, state, market.moves, len(market.point), both).T
            )
        slopes = jacobian(moments, state, technology_moves(moments, point), len(point), both)
        away = np.eye(count) - absorbed @ np.linalg.pinv(absorbed)
        return Linear(
            stacked(state.moments, scales),
            total[:, :count] @ away,
            away @ slopes[:count],
            total[:, count:],
            slopes[count:],
        )
