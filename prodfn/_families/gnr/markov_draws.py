"""gnr's second stage on many bootstrap draws, each with its own level and weights on the rows.

The terms are many and a draw starts beside its root, so a few passes over the rows cost less than
the Gram matrix of monomials that `batched` uses. A pass finds the cross products that one point
needs. Their square root gives stand-in rows, on which all the draws take their steps together.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._core.arrays import Array, Ints, Mask, centered, columns
from ..._core.sample import Sample
from ..._core.search import ZERO, batched_levenberg_marquardt, polish
from ..._stages.control_function.draws.grams import ClusterGrams, dummies_of, is_regular
from ..._stages.markov.innovation import profiled
from ..._stages.markov.stage import MarkovStage


class MarkovDraws:
    def __init__(self, sample: Sample, stage: MarkovStage) -> None:
        assert stage.instruments is not None
        dummies = centered(dummies_of([sample.effects], slice(None))[0])
        # A line for each of a constant, the controls' dummies, the level and the terms.
        self._table = columns(np.ones(len(sample)), dummies, stage.net).T
        self._level = 1 + dummies.shape[1]
        ones = np.ones(len(sample))
        self._grams = ClusterGrams(self._table.T, sample.weights.times(ones), sample.cluster)
        pairs = stage.pairs.current, stage.pairs.previous
        dummies = dummies_of([sample.effects[rows] for rows in pairs], slice(None))[0]
        others = columns(np.ones(len(dummies)), centered(columns(dummies, stage.motion)))
        self.width = len(self._table) + others.shape[1] + stage.instruments.shape[1]
        self._law = _Law(
            *pairs,
            columns(others, stage.instruments).T,
            others.shape[1],
            stage.motion.shape[1],
            stage.degree,
            stage.exactly_identified,
        )

    def _tables(self, levels: Array) -> Iterator[Array]:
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
        """Maps from the table to each draw's variables of MarkovStage.problem, and their basis."""
        at = self._level
        effects = np.linalg.solve(gram[:, :at, :at], gram[:, :at, at:])
        net = gram[:, at:, at:] - gram[:, at:, :at] @ effects
        # With the level last, the factor's last line is its residual on the terms.
        inverse = np.linalg.inv(np.linalg.cholesky(np.roll(net, -1, axis=(1, 2))))
        basis = np.roll(inverse, 1, axis=(1, 2))
        return np.concatenate([-basis @ effects.transpose(0, 2, 1), basis], axis=2), basis

    def __call__(
        self, levels: Array, weights: Array, counts: Array, start: Array
    ) -> dict[int, tuple[Array, Array]]:
        """By draw, the root that `start` leads to, and the law's coefficients.

        `levels` and `weights` are (draws, N), and `counts` is (draws, clusters).
        """
        levels = levels - levels.mean(axis=1, keepdims=True)
        gram = self._gram(levels, weights, counts)
        if not len(draws := np.flatnonzero(is_regular(gram))):
            return {}
        maps, basis = self._standardized(gram[draws])
        law = self._law
        variables = map(np.matmul, maps, self._tables(levels[draws]))
        rows = [_Rows(law, v, weights[i]) for i, v in zip(draws, variables, strict=True)]
        if not len(kept := np.flatnonzero(law.regular(rows))):
            return {}

        def residuals(u: Array, which: Ints) -> tuple[Array, Array]:
            moments, slopes, _ = law.at(u, [rows[i] for i in kept[which]])
            moments[(moments**2).sum(axis=1) < ZERO] = 0  # a root, not worth a further pass
            return moments, slopes

        basis = basis[kept]
        sd = 1 / basis[:, :1, 0]
        origin = -sd * basis[:, 0, 1:]
        axes = sd[:, None] * basis[:, 1:, 1:].transpose(0, 2, 1)
        starts = np.linalg.solve(axes, (start - origin)[..., None])[..., 0]
        u, values, _ = batched_levenberg_marquardt(residuals, starts, steps=30 if law.exact else 80)
        solves = values < ZERO
        if not law.exact:
            u, _, solves = polish(residuals, u, values)
        b = origin + (axes @ u[..., None])[..., 0]
        units = sd ** np.r_[-np.arange(law.degree), np.ones(law.motion)]
        slopes = units * law.at(u, [rows[i] for i in kept])[2]
        return {int(draws[kept[i]]): (b[i], slopes[i]) for i in np.flatnonzero(solves)}


@dataclass(frozen=True)
class _Law:
    """What the draws share on the rows that have a lag."""

    current: Ints
    previous: Ints
    given: Array  # a line for each of the law's other regressors, and then for each instrument
    others: int  # how many those are: a constant, dummies, and last the `motion` terms
    motion: int
    degree: int
    exact: bool

    def regular(self, rows: Sequence[_Rows]) -> Mask:
        given = len(self.given)
        gram = np.array([each.gram for each in rows])
        own = np.r_[: self.others, given : gram.shape[1]]
        enough = np.array([each.count for each in rows]) > 2 * (gram.shape[1] + self.degree)
        return enough & is_regular(gram[:, :given, :given]) & is_regular(gram[:, own][..., own])

    def at(self, u: Array, rows: Sequence[_Rows]) -> tuple[Array, Array, Array]:
        """Each draw's moments at its point, their derivatives, and the law's coefficients."""
        degree = self.degree
        others = self.others
        given = len(self.given)
        c = np.hstack([np.ones((len(u), 1)), -u])
        cross = np.array([each.cross(point) for each, point in zip(rows, c, strict=True)])
        width = cross.shape[-1]
        gram = np.zeros((len(u), width, width))  # only the lower half is read
        gram[:, :-degree, :-degree] = [each.gram for each in rows]
        gram[:, -degree:] = (c[:, None, None] @ cross)[:, :, 0]
        # The instruments may be the terms themselves, so the matrix needs a trace of a ridge.
        # The factor's first columns span the other regressors, and the next the instruments.
        root = np.linalg.cholesky(gram * (1 + 1e-13 * np.eye(width)))
        inverse = np.linalg.inv(root)
        slopes = cross[:, :, 1:] @ inverse[:, None, others:].swapaxes(2, 3)
        slopes *= -np.arange(1, degree + 1)[:, None, None]
        now = root[:, given:-degree]
        powers = root[:, -degree:]
        xi, slopes, rho = profiled(c, now[..., others:], powers[..., others:], slopes)
        left = c[:, None] @ now - rho[:, None] @ powers
        motion = (left[..., :others] @ inverse[:, :others, others - self.motion : others])[:, 0]
        return xi[:, : given - others], slopes[..., : given - others], np.hstack([rho, motion])


class _Rows:
    """The rows with a lag that one draw holds, times the roots of their weights."""

    def __init__(self, law: _Law, variables: Array, weights: Array) -> None:
        self._law = law
        weights = weights[law.current]
        used = np.flatnonzero(weights > 0)
        given = len(law.given)
        # What is given, the current variables, and room for the powers of lagged productivity.
        self._lines = np.empty((given + len(variables) + law.degree, len(used)))
        fixed = self._lines[: -law.degree]
        law.given.take(used, axis=1, out=fixed[:given], mode="clip")  # which needs no buffer
        variables.take(law.current[used], axis=1, out=fixed[given:], mode="clip")
        fixed *= np.sqrt(weights[used] / weights.sum())
        self._before = variables.take(law.previous[used], axis=1, mode="clip")
        self.count = len(used)
        self.gram = fixed @ fixed.T
        self._first = (self._before * fixed[0]) @ fixed.T
        self._last = np.full(len(variables), np.nan), np.empty(0)

    def cross(self, c: Array) -> Array:
        """(degree, 1 + k, lines): sums of lagged productivity^p * lagged variable * line.

        The powers p start at zero. Times c, these are the next powers' products with the lines.
        """
        if (c == self._last[0]).all():
            return self._last[1]
        lines = self._lines
        before = self._before
        degree = self._law.degree
        lagged = c @ before
        powers = [0, *range(-degree, 0)]
        for lower, higher in pairwise(powers):
            np.multiply(lines[lower], lagged, out=lines[higher])
        scaled = lines[-degree:][: max(degree - 1, 1), None] * before
        later = (scaled.reshape(-1, len(lagged)) @ lines.T).reshape(-1, len(c), len(lines))
        # For p = 0, a line that is itself a power lends one factor to make p = 1.
        first = np.hstack([self._first, later[0][:, powers[:-1]]])
        self._last = c, np.concatenate([first[None], later])[:degree]
        return self._last[1]
