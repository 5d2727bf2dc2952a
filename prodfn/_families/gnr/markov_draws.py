"""gnr's second stage on many bootstrap draws, each with its own level and weights on the rows.

The terms are many and a draw starts beside its root, so a few passes over the rows cost less than
the Gram matrix of monomials that acf's draws use. A pass finds the cross products that one point
needs. Their square root gives stand-in rows, on which all the draws take their steps together.

The algebra and its symbols are those of `markov.concentrated_law`. Arrays over rows are held
transposed, with a variable in each of their own rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._core.arrays import Array, Ints, Mask, centered, columns, transposed
from ..._core.sample import Sample
from ..._core.search import ZERO, batched_levenberg_marquardt, polish
from ..._stages.control_function.draws.grams import (
    ClusterGrams,
    dummies_of,
    is_regular,
    law_regressors,
    ridged_cholesky,
)
from ..._stages.markov.concentrated_law import innovation
from ..._stages.markov.coordinates import Coordinates, omega_weights
from ..._stages.markov.stage import MarkovStage


class MarkovDraws:
    def __init__(self, sample: Sample, stage: MarkovStage) -> None:
        assert stage.instruments is not None
        ones = np.ones(len(sample))
        dummies = centered(dummies_of([sample.effects], slice(None))[0])
        # (., N): a constant, the controls' dummies, the level and the terms
        self._table = columns(ones, dummies, stage.net).T
        self._level = 1 + dummies.shape[1]  # its place in the table
        self._grams = ClusterGrams(self._table.T, sample.weights.times(ones), sample.cluster)
        self._exact = stage.exactly_identified
        others = law_regressors(sample, stage)
        self._design = _LawDesign(
            current=stage.pairs.current,
            previous=stage.pairs.previous,
            given=columns(others, stage.instruments).T,
            others=others.shape[1],
            motion=stage.kept_motion.width,
            degree=stage.degree,
        )
        self.width = len(self._table) + len(self._design.given)

    def __call__(
        self, levels: Array, weights: Array, counts: Array, start: Array
    ) -> dict[int, tuple[Array, Array]]:
        """By draw, the root b that `start` leads to, and the law's coefficients.

        `levels` and `weights` are (draws, N), and `counts` is (draws, clusters).
        """
        levels = levels - levels.mean(axis=1, keepdims=True)
        gram = self._gram(levels, weights, counts)
        draws = np.flatnonzero(is_regular(gram))
        if not len(draws):
            return {}
        maps, basis = self._standardized(gram[draws])
        variables = map(np.matmul, maps, self._tables(levels[draws]))
        rows = [
            _DrawRows(self._design, v, weights[draw])
            for draw, v in zip(draws, variables, strict=True)
        ]
        kept = np.flatnonzero(self._design.regular(rows))
        if not len(kept):
            return {}
        rows = [rows[i] for i in kept]
        draws = draws[kept]

        coordinates = _coordinates(basis[kept])
        u, solves = self._search(coordinates.to_u(start), rows)
        b = coordinates.to_b(u)
        _, _, rho, gamma = self._design.at(u, rows)
        law = coordinates.law_in_units(rho, gamma)
        return {int(draws[i]): (b[i], law[i]) for i in np.flatnonzero(solves)}

    def _tables(self, levels: Array) -> Iterator[Array]:
        """The table with each draw's level in turn. It is one array, written over."""
        table = self._table.copy()
        for level in levels:
            table[self._level] = level
            yield table

    def _gram(self, levels: Array, weights: Array, counts: Array) -> Array:
        """The means of the table's cross products in each draw, with its own level."""
        gram = self._grams(counts)
        weighted = weights * levels
        at = self._level
        gram[:, at] = gram[:, :, at] = weighted @ self._table.T
        gram[:, at, at] = np.einsum("bn,bn->b", weighted, levels)
        return gram / gram[:, :1, :1]

    def _standardized(self, gram: Array) -> tuple[Array, Array]:
        """Each draw's map from the table to v, standardized, and the basis within that map.

        The basis (B, 1 + k, 1 + k) takes the level and the terms, net of effects, to the level's
        residual on the terms and then the terms, all orthonormal.
        """
        at = self._level
        effects = np.linalg.solve(gram[:, :at, :at], gram[:, :at, at:])
        net = gram[:, at:, at:] - gram[:, at:, :at] @ effects
        # With the level last, the inverse factor's last row makes its residual on the terms.
        level_last = np.roll(net, -1, axis=(1, 2))
        basis = np.roll(np.linalg.inv(np.linalg.cholesky(level_last)), 1, axis=(1, 2))
        return np.concatenate([-basis @ transposed(effects), basis], axis=2), basis

    def _search(self, starts: Array, rows: Sequence[_DrawRows]) -> tuple[Array, Mask]:
        """Where each draw's start u (B, k) leads, and whether that solves its problem."""

        def residuals(u: Array, which: Ints) -> tuple[Array, Array]:
            moments, jacobian, _, _ = self._design.at(u, [rows[i] for i in which])
            moments[(moments**2).sum(axis=1) < ZERO] = 0  # a root, not worth a further pass
            return moments, jacobian

        steps = 30 if self._exact else 80
        u, values, _ = batched_levenberg_marquardt(residuals, starts, steps)
        if self._exact:
            return u, values < ZERO
        u, _, converged = polish(residuals, u, values)
        return u, converged


def _coordinates(basis: Array) -> Coordinates:
    """From bases whose first row is (1, -origin) / sd, and whose others are (0, axes') / sd."""
    sd = 1 / basis[:, :1, 0]
    return Coordinates(-sd * basis[:, 0, 1:], sd[:, None] * transposed(basis[:, 1:, 1:]), sd)


@dataclass(frozen=True)
class _LawDesign:
    """What the draws share on the n rows that have a lag."""

    current: Ints
    previous: Ints
    given: Array  # (., n) the law's other regressors, and then the instruments
    others: int  # how many those regressors are: a constant, dummies, and last the motion terms
    motion: int  # how many motion terms
    degree: int

    def regular(self, rows: Sequence[_DrawRows]) -> Mask:
        """Which draws have rows enough, and instruments and v that are far from singular."""
        given = len(self.given)
        gram = np.array([each.gram for each in rows])
        counts = np.array([each.count for each in rows])
        without_instruments = np.r_[: self.others, given : gram.shape[1]]
        return (
            (counts > 2 * (gram.shape[1] + self.degree))
            & is_regular(gram[:, :given, :given])
            & is_regular(gram[:, without_instruments][..., without_instruments])
        )

    def at(self, u: Array, rows: Sequence[_DrawRows]) -> tuple[Array, Array, Array, Array]:
        """At each draw's point: Z'xi, its Jacobian, rho, and the motion terms' coefficients."""
        degree = self.degree
        others = self.others
        given = len(self.given)
        c = omega_weights(u)
        cross = np.array([each.cross(point) for each, point in zip(rows, c, strict=True)])

        # The Gram matrix of X = (given, v, H), of which only the lower half is read.
        width = cross.shape[-1]
        gram = np.zeros((len(u), width, width))
        gram[:, :-degree, :-degree] = [each.gram for each in rows]
        gram[:, -degree:] = (c[:, None, None] @ cross)[:, :, 0]

        # Its factor L holds X in an orthonormal basis. The first directions span the law's other
        # regressors, so dropping them takes those out. The next ones span the instruments.
        root = ridged_cholesky(gram)
        inverse = np.linalg.inv(root)
        v = root[:, given:-degree]
        h = root[:, -degree:]
        net = slice(others, None)

        # dH_p = -p (lagged omega)^(p - 1) lagged terms, which in that basis is dH_p X' L'^-1.
        d_h = cross[:, :, 1:] @ transposed(inverse[:, None, net])
        d_h *= -np.arange(1, degree + 1)[:, None, None]
        xi, d_xi, rho = innovation(c, v[..., net], h[..., net], d_h)

        # The other regressors' coefficients are those of omega - rho'H on them.
        residual = c[:, None] @ v - rho[:, None] @ h
        gamma = residual[..., :others] @ inverse[:, :others, others - self.motion : others]
        instruments = slice(given - others)
        return xi[:, instruments], d_xi[..., instruments], rho, gamma[:, 0]


class _DrawRows:
    """X = (given, v, H) on the rows with a lag that one draw holds, times their weights' roots."""

    def __init__(self, design: _LawDesign, v: Array, weights: Array) -> None:
        self._degree = design.degree
        weights = weights[design.current]
        used = np.flatnonzero(weights > 0)
        self.count = len(used)
        given = len(design.given)
        self._x = np.empty((given + len(v) + design.degree, len(used)))
        fixed = self._x[: -design.degree]  # all but H, which changes with the point
        design.given.take(used, axis=1, out=fixed[:given], mode="clip")  # which needs no buffer
        v.take(design.current[used], axis=1, out=fixed[given:], mode="clip")
        fixed *= np.sqrt(weights[used] / weights.sum())
        self._lagged_v = v.take(design.previous[used], axis=1, mode="clip")
        self.gram = fixed @ fixed.T
        self._lagged_v_fixed = (self._lagged_v * fixed[0]) @ fixed.T
        self._last_c = np.full(len(v), np.nan)
        self._last_cross = np.empty(0)

    def cross(self, c: Array) -> Array:
        """(degree, 1 + k, len(X)): the means of (lagged omega)^p lagged v X', from p = 0.

        Times c, these are H X'. Without the level, they give dH X'.
        """
        if (c == self._last_c).all():
            return self._last_cross
        x = self._x
        degree = self._degree
        lagged_omega = c @ self._lagged_v
        powers = [0, *range(-degree, 0)]  # their places in X, from the constant up
        for lower, higher in pairwise(powers):
            np.multiply(x[lower], lagged_omega, out=x[higher])
        scaled = x[-degree:][: max(degree - 1, 1), None] * self._lagged_v
        from_one = (scaled.reshape(-1, self.count) @ x.T).reshape(-1, len(c), len(x))
        # For p = 0 the part with H needs no pass: each power lends one factor to make p = 1.
        at_zero = np.hstack([self._lagged_v_fixed, from_one[0][:, powers[:-1]]])
        self._last_c = c
        self._last_cross = np.concatenate([at_zero[None], from_one])[:degree]
        return self._last_cross
