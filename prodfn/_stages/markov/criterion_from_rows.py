"""The second stage's criterion from the data's own rows, for when monomials would be too many.

The innovation's derivatives would fill (k, n) numbers for each point and each power. The search
needs only their cross products, so those are summed a block of rows at a time.

The symbols are those of `concentrated_law`. With x for the k terms and g for the law's polynomial,

    dH_p = -p (lagged omega)^(p - 1) lagged x
    D    = g'(lagged omega) lagged x - x
"""

from __future__ import annotations

import numpy as np

from ..._core.absorb import ALL, Absorber
from ..._core.arrays import Array, columns, row_blocks, transposed
from ..._core.linear import Blocks, Columns, Regression, orthonormal, partialed
from .concentrated_law import ConcentratedLaw

_CELLS_A_BLOCK = 2**17  # few enough to stay in the processor's cache


class RowCriterion:
    """`now` gives v, and then the instruments if `instrumented`, or else the shock."""

    def __init__(
        self,
        now: Columns,
        before: Columns,
        motion: Array,
        absorber: Absorber,
        degree: int,
        instrumented: bool,
    ) -> None:
        self._on_motion = Regression.on(motion, absorber, "the law of motion")
        self._motion = motion
        self._degree = degree
        self._instrumented = instrumented
        self._root_weights = absorber.weights.root(np.ones(absorber.rows)) / np.sqrt(absorber.rows)
        self._lagged_v = np.ascontiguousarray(before(ALL).T)
        self._v, extra = np.split(self._net(now(ALL).T), [len(self._lagged_v)])
        # Z or the shock. Being net, it needs nothing taken out of what it is multiplied with.
        self._extra = np.ascontiguousarray(orthonormal(extra.T).T) if instrumented else extra
        self._extra_x = self._extra @ self._v[1:].T
        self.cells_a_point = degree * absorber.rows

    def innovation(self, c: Array) -> Array:
        return self._regress(c)[1]

    def residuals(self, c: Array) -> tuple[Array, Array]:
        """Z'xi (B, q) and its Jacobian (B, k, q). For xi + shock, a few rows stand in."""
        law, xi, h, h_prime = self._regress(c)
        g_prime = (law.rho[:, None] @ h_prime)[:, 0]
        x = self._v[1:]
        h_direct = self._with_lagged_x(h, g_prime) - _cross(h, x)
        dh_xi = -self._with_lagged_x(h_prime, xi)
        d_rho = law.d_rho(h_direct, dh_xi)

        if self._instrumented:
            z = self._extra
            z_direct = self._with_lagged_x(z, g_prime) - self._extra_x
            return xi @ z.T, law.d_xi(transposed(z_direct), d_rho, _cross(h, z))

        r = (xi + self._extra)[:, None]
        r_direct = self._with_lagged_x(r, g_prime) - _cross(r, x)
        gradient = law.d_xi(transposed(r_direct), d_rho, h @ transposed(r))[..., 0]
        # d xi d xi' = D D' + A + A', where A = (d rho)' (H H' d rho / 2 - H D').
        direct_direct = np.array([self._direct_gram(each) for each in g_prime])
        a = transposed(d_rho) @ (h @ transposed(h) @ d_rho / 2 - h_direct)
        return _stand_ins((r**2).sum(axis=2), gradient, direct_direct + a + transposed(a))

    def _regress(self, c: Array) -> tuple[ConcentratedLaw, Array, Array, Array]:
        """The law, xi (B, n), H (B, P, n), and the powers' derivatives in lagged omega."""
        lagged_omega = c @ self._lagged_v
        powers = np.ones((len(c), 1 + self._degree, lagged_omega.shape[1]))  # from the zeroth
        for p in range(self._degree):
            np.multiply(powers[:, p], lagged_omega, out=powers[:, p + 1])
        h = self._net(powers[:, 1:])
        h_prime = powers[:, :-1] * np.arange(1, 1 + self._degree)[:, None]
        omega = c @ self._v
        law = ConcentratedLaw.of_rows(h, omega)
        return law, law.xi(omega, h), h, h_prime

    def _net(self, y: Array) -> Array:
        """y (..., n) net of the effects and the motion terms, times the roots of the weights."""
        flat = y.reshape(-1, y.shape[-1]).T
        if self._on_motion.width:
            flat = self._on_motion.residuals(flat)
        else:
            flat = self._on_motion.absorber.demean(flat)
        return np.multiply(flat.T.reshape(y.shape), self._root_weights, order="C")

    def _with_lagged_x(self, y: Array, scale: Array) -> Array:
        """(B, q, k): the sum over rows of y (q, n) or (B, q, n), times scale (B, n) lagged x."""
        scale = scale * self._root_weights
        lagged_x = self._lagged_v[1:]
        if y.ndim == 2:
            return _weighted_products(y, lagged_x, scale)
        return _cross(y * scale[:, None], lagged_x)

    def _direct_gram(self, g_prime: Array) -> Array:
        """(k, k): D D' at one point, net of the effects and the motion terms."""

        def make(rows: slice) -> Array:
            direct = g_prime[rows] * self._lagged_v[1:, rows]
            direct -= self._v[1:, rows] / self._root_weights[rows]
            return columns(direct.T, self._motion[rows]) if self._on_motion.width else direct.T

        gram = Blocks(make, self._on_motion.absorber, keep=False).gram()[0]
        return partialed(gram, len(self._v) - 1) / len(g_prime)


def _cross(x: Array, y: Array) -> Array:
    """x (B, q, n) times y (k, n) transposed, with one pass over y."""
    return (x.reshape(-1, x.shape[2]) @ y.T).reshape(*x.shape[:2], len(y))


def _weighted_products(y: Array, x: Array, scale: Array) -> Array:
    """(B, q, k): the sum over rows of y (q, n) times x (k, n), for each scale (B, n).

    Where the points are many, the products of y and x are formed once for all of them.
    """
    points = len(scale)
    total = np.zeros((points, len(y) * len(x)))
    step = max(_CELLS_A_BLOCK // (len(y) * min(points, len(x))), 64)
    for rows in row_blocks(scale.shape[1], step):
        if 2 * points > len(x):
            products = (y[:, None, rows] * x[:, rows]).reshape(total.shape[1], -1)
            total += scale[:, rows] @ products.T
        else:
            total += _cross(scale[:, None, rows] * y[:, rows], x[:, rows]).reshape(points, -1)
    return total.reshape(points, len(y), len(x))


def _stand_ins(r_r: Array, j_r: Array, j_j: Array) -> tuple[Array, Array]:
    """r (B, 1 + k) and J (B, k, 1 + k) with these r'r (B, 1), J r (B, k) and J J' (B, k, k).

    All of r goes in its first entry, which fixes J's first column. The other columns are a square
    root of what remains of J J'.
    """
    length = np.sqrt(r_r)
    first = (j_r / length.clip(1e-150))[..., None]
    rest = j_j - first * transposed(first)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(rest), rest, 0))
    jacobian = np.concatenate([first, vectors * np.sqrt(values.clip(0))[:, None]], axis=2)
    return length * np.eye(1, jacobian.shape[2]), jacobian
