"""The second stages of many bootstrap draws, each from its own Gram matrix."""

from __future__ import annotations

import numpy as np

from ...._core.arrays import Array, Ints, Mask, row_blocks
from ...._core.polynomial import exponents, term_count
from ...._core.search import ZERO, batched_levenberg_marquardt, polish
from ...markov.innovation import power_weights
from ...markov.real_rows import ridged_inverse
from .grams import is_regular

_CELLS_A_BLOCK = 2**17


class Problems:
    """The innovation is a weighted sum of the columns: lagged v's monomials, and then v."""

    def __init__(self, gram: Array, others: int, k: int, degree: int, instrumented: bool) -> None:
        """After those come the instruments or the shock, then `others` columns to take out."""
        count = np.maximum(gram[:, [-others], -others, None], 1)
        cross = gram[:, -others:, :-others]
        self.regular = is_regular(own := gram[:, -others:, -others:])
        normal = np.where(self.regular[:, None, None], own, np.eye(others))
        on_others = np.linalg.solve(normal, cross).transpose(0, 2, 1)
        gram = (gram[:, :-others, :-others] - on_others @ cross) / count
        lagged = term_count(k + 1, degree)
        width = lagged + k + 1
        now = slice(lagged, width)
        extra = slice(width, None)
        self.regular &= is_regular(gram[:, now, now]) & is_regular(gram[:, extra, extra])
        self.regular &= count[:, 0, 0] > 2 * gram.shape[1]
        gram[~self.regular] = np.eye(gram.shape[1])
        self._gram = gram[:, :width, :width].copy()
        self._on_others = on_others[:, :width]
        power = exponents(k + 1, degree).sum(axis=1)
        self._in_power = (power == np.arange(1, degree + 1)[:, None]) * 1.0
        self._shock: Array | None = None
        # From those weights to the residuals: orthonormal moments, or else stand-in rows.
        if instrumented:
            root = np.linalg.cholesky(gram[:, extra, extra])
            self._map = np.linalg.solve(root, gram[:, extra, :width]).transpose(0, 2, 1).copy()
        else:
            root = np.linalg.cholesky(gram * (1 + 1e-13 * np.eye(gram.shape[1])))
            self._map = root[:, :width]
            self._shock = root[:, -1]

    def _weights(self, u: Array, which: Ints) -> tuple[Array, Array]:
        """Those of the innovation and its derivatives (B, 1 + k, columns), and the law (B, P)."""
        c = np.hstack([np.ones((len(u), 1)), -u])
        degree, m = self._in_power.shape
        weights = power_weights(c, degree)
        k = u.shape[1]
        basis = np.zeros((len(u), degree + 1, m + k + 1))  # each power, and then productivity
        np.multiply(weights[:, :1], self._in_power, out=basis[:, :-1, :m])
        basis[:, -1, m:] = c
        moved = _times(basis, self._gram, which)
        powers = moved[:, :-1].transpose(0, 2, 1)
        cross = basis @ powers
        projector = ridged_inverse(cross[:, :-1])
        rho = cross[:, -1:] @ projector
        out = np.zeros((len(u), k + 1, m + k + 1))
        np.multiply(weights, (-rho[:, 0] @ self._in_power)[:, None], out=out[..., :m])
        out[:, 0, m:] = c
        out[:, 1:, m + 1 :] = -np.eye(k)
        left = moved[:, -1:, :m] - rho @ moved[:, :-1, :m]
        pull = out[:, 1:] @ powers + weights[:, 1:] @ (left * self._in_power).transpose(0, 2, 1)
        out[:, 1:] -= (pull @ projector) @ basis[:, :-1]
        return out, rho[:, 0]

    def law(self, u: Array, which: Ints) -> tuple[Array, Array]:
        """The coefficients of the powers of lagged productivity, and of the other columns."""
        weights, rho = self._weights(u, which)
        return rho, (weights[:, :1] @ self._on_others[which])[:, 0]

    def _residuals(self, u: Array, which: Ints) -> tuple[Array, Array]:
        step = max(_CELLS_A_BLOCK // self._gram.shape[1] // (u.shape[1] + 1), 1)
        blocks = [(u[some], which[some]) for some in row_blocks(len(u), step)]
        both = np.concatenate([_times(self._weights(*b)[0], self._map, b[1]) for b in blocks])
        return both[:, 0] + (0 if self._shock is None else self._shock[which]), both[:, 1:]

    def search(
        self, starts: Array, which: Ints, exact: bool, rounds: int = 10
    ) -> tuple[Array, Mask]:
        """Where each start leads in the draw `which`, and whether that solves the problem."""
        if not len(starts):
            return starts, which > 0

        def residuals(u: Array, start: Ints) -> tuple[Array, Array]:
            return self._residuals(u, which[start])

        points, values, settled = batched_levenberg_marquardt(
            residuals, starts, steps=30 if exact else 10
        )
        if exact:
            return points, values < ZERO
        points, _, converged = polish(residuals, points, values)
        # Newton's method finishes most of the slow descents, and the others get more steps.
        if rounds > 1 and (slow := ~settled & ~converged).any():
            points[slow], converged[slow] = self.search(
                points[slow], which[slow], False, rounds - 1
            )
        return points, converged


def _times(x: Array, matrices: Array, which: Ints) -> Array:
    """x @ matrices[which], with one product for each run of the same matrix if runs are long."""
    ends = np.flatnonzero(which[1:] != which[:-1]) + 1
    if len(ends) * 2000 > len(which) * matrices[0].size:
        return x @ matrices[which]
    flat = x.reshape(-1, x.shape[2])
    rows = x.shape[1]
    out = np.empty((len(flat), matrices.shape[2]))
    edges = [0, *(ends * rows).tolist(), len(flat)]
    for start, end, i in zip(edges, edges[1:], [which[0], *which[ends].tolist()], strict=False):
        np.dot(flat[start:end], matrices[i], out=out[start:end])
    return out.reshape(len(x), rows, -1)
