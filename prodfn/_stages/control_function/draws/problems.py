"""The second stages of many bootstrap draws, each searched on its own Gram matrix.

The algebra and its symbols are those of `markov.concentrated_law`. Here no variable is held as
rows. Each is a vector of weights on W columns: the M monomials of lagged v, and then v itself,
which has 1 + k. With G for a draw's Gram matrix of those columns, the cross product of two
variables a and b is a G b'.

There are B points u, and `draw` (B,) says which draw each belongs to.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ...._core.arrays import Array, Ints, Mask, row_blocks, transposed
from ...._core.polynomial import exponents, term_count
from ...._core.search import ZERO, batched_levenberg_marquardt, polish
from ...markov.concentrated_law import ConcentratedLaw
from ...markov.coordinates import omega_weights
from ...markov.criterion_from_gram import power_weights
from .grams import is_regular, ridged_cholesky, solvable

_CELLS_A_BLOCK = 2**17
_CELLS_A_CALL = 2000  # copying so many numbers takes as long as one more call to numpy


class DrawProblems:
    """`gram` (draws, ., .) is that of `PairGrams`, whose last columns are `others`.

    `regular` marks the draws that are far from singular, and only those may be searched.
    """

    def __init__(self, gram: Array, others: int, k: int, degree: int, instrumented: bool) -> None:
        monomials = term_count(k + 1, degree)
        width = monomials + k + 1
        v = slice(monomials, width)
        extra = slice(width, None)  # the instruments or the shock

        # Take out the others, the first of which is the constant, and turn sums into means.
        rows = np.maximum(gram[:, -others, -others], 1)
        own = gram[:, -others:, -others:]
        cross = gram[:, -others:, :-others]
        self.regular = is_regular(own)
        on_others = transposed(np.linalg.solve(solvable(own, self.regular), cross))
        gram = (gram[:, :-others, :-others] - on_others @ cross) / rows[:, None, None]

        self.regular &= is_regular(gram[:, v, v]) & is_regular(gram[:, extra, extra])
        self.regular &= rows > 2 * gram.shape[1]
        gram[~self.regular] = np.eye(gram.shape[1])
        self._gram = gram[:, :width, :width].copy()  # G
        self._on_others = on_others[:, :width]  # (draws, W, others) each column's coefficients
        power = exponents(k + 1, degree).sum(axis=1)
        self._in_power = (power == np.arange(1, degree + 1)[:, None]).astype(float)  # (P, M)

        # (draws, W, q): from a variable's weights to its part in the residuals
        self._shock: Array | None = None
        if instrumented:
            # The orthonormal moments are L^-1 Z'xi, where L L' = Z'Z.
            root = np.linalg.cholesky(gram[:, extra, extra])
            self._to_residuals = transposed(np.linalg.solve(root, gram[:, extra, :width])).copy()
        else:
            # A square root of the Gram matrix holds stand-in rows of each column and of the shock.
            root = ridged_cholesky(gram)
            self._to_residuals = root[:, :width]
            self._shock = root[:, -1]

    def _innovation(self, u: Array, draw: Ints) -> tuple[Array, Array]:
        """The weights of xi and then of d xi, stacked as (B, 1 + k, W), and rho (B, P)."""
        points, k = u.shape
        degree, m = self._in_power.shape
        c = omega_weights(u)
        w_and_dw = power_weights(c, degree)  # (B, 1 + k, M)
        d_w = w_and_dw[:, 1:]

        # H_p has the weights w on the monomials of degree p, and omega has c on v.
        h_and_omega = np.zeros((points, degree + 1, m + k + 1))
        h = h_and_omega[:, :-1]
        np.multiply(w_and_dw[:, :1], self._in_power, out=h[..., :m])
        h_and_omega[:, -1, m:] = c
        times_gram = _times(h_and_omega, self._gram, draw)
        h_gram = times_gram[:, :-1]
        omega_gram = times_gram[:, -1]

        # rho = (H G H')^-1 H G omega'
        cross = h_and_omega @ transposed(h_gram)
        law = ConcentratedLaw(h_h=cross[:, :-1], h_omega=cross[:, -1])

        # xi = omega - rho'H and D = d omega - rho' dH. Both have -rho_p on the monomials of degree
        # p, times w for xi and dw for D. On v, xi has c, and D has dc / du = (0, -I).
        stacked = np.zeros((points, 1 + k, m + k + 1))
        np.multiply(w_and_dw, (-law.rho @ self._in_power)[:, None], out=stacked[..., :m])
        xi = stacked[:, 0]
        direct = stacked[:, 1:]
        xi[:, m:] = c
        direct[..., m + 1 :] = -np.eye(k)

        # d rho = (H G H')^-1 (H G D' + dH G xi'), where dH_p has dw on the monomials of degree p.
        h_direct = h_gram @ transposed(direct)
        xi_gram = law.xi(omega_gram[:, :m], h_gram[..., :m])
        dh_xi = (xi_gram[:, None] * self._in_power) @ transposed(d_w)
        d_rho = law.d_rho(h_direct, dh_xi)

        # d xi = D - (d rho)'H, which takes the place of D.
        law.d_xi(direct, d_rho, h, out=direct)
        return stacked, law.rho

    def law(self, u: Array, draw: Ints) -> tuple[Array, Array]:
        """The coefficients of the powers of lagged productivity, and of the other columns."""
        stacked, rho = self._innovation(u, draw)
        xi = stacked[:, :1]
        return rho, (xi @ self._on_others[draw])[:, 0]

    def residuals(self, u: Array, draw: Ints) -> tuple[Array, Array]:
        """Z'xi or xi + shock (B, q), and their Jacobian (B, k, q)."""
        step = max(_CELLS_A_BLOCK // self._gram.shape[1] // (u.shape[1] + 1), 1)
        blocks = []
        for some in row_blocks(len(u), step):
            stacked, _ = self._innovation(u[some], draw[some])
            blocks.append(_times(stacked, self._to_residuals, draw[some]))
        both = np.concatenate(blocks)
        shock = 0 if self._shock is None else self._shock[draw]
        return both[:, 0] + shock, both[:, 1:]

    def search(
        self, starts: Array, draw: Ints, exact: bool, rounds: int = 10
    ) -> tuple[Array, Mask]:
        """Where each start leads in its draw, and whether that solves the problem.

        If the problem is `exact`ly identified that takes a root, and otherwise a strict minimum.
        """
        if not len(starts):
            return starts, np.zeros(0, dtype=bool)

        def residuals(u: Array, start: Ints) -> tuple[Array, Array]:
            return self.residuals(u, draw[start])

        steps = 30 if exact else 10
        points, values, settled = batched_levenberg_marquardt(residuals, starts, steps)
        if exact:
            return points, values < ZERO
        points, _, converged = polish(residuals, points, values)
        # Newton's method finishes most of the slow descents, and the others get more steps.
        slow = ~settled & ~converged
        if rounds > 1 and slow.any():
            points[slow], converged[slow] = self.search(points[slow], draw[slow], False, rounds - 1)
        return points, converged


def _times(x: Array, matrices: Array, draw: Ints) -> Array:
    """x @ matrices[draw], with one product for each run of the same draw if runs are long."""
    changes = np.flatnonzero(draw[1:] != draw[:-1]) + 1
    if len(changes) * _CELLS_A_CALL > len(draw) * matrices[0].size:
        return x @ matrices[draw]
    rows = x.shape[1]
    flat = x.reshape(-1, x.shape[2])
    out = np.empty((len(flat), matrices.shape[2]))
    edges = [0, *(changes * rows).tolist(), len(flat)]
    owners = [draw[0], *draw[changes].tolist()]
    for (start, end), owner in zip(pairwise(edges), owners, strict=True):
        np.dot(flat[start:end], matrices[owner], out=out[start:end])
    return out.reshape(len(x), rows, -1)
