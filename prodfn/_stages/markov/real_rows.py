"""The second stage's criterion from the data themselves, for when monomials would be too many.

The innovation's derivatives would fill (k, n) numbers for each point and each power. The search
needs only their cross products, so those are summed a block of rows at a time.
"""

from __future__ import annotations

import numpy as np

from ..._core.absorb import ALL, Absorber
from ..._core.arrays import Array, columns, row_blocks
from ..._core.linear import Blocks, Columns, Regression, orthonormal

_CELLS_A_BLOCK = 2**19


class RealRows:
    """`now` gives productivity's variables, and then the instruments or else the shock."""

    def __init__(
        self,
        now: Columns,
        before: Columns,
        motion: Array,
        absorber: Absorber,
        degree: int,
        moments: bool,
    ) -> None:
        self._others = Regression.on(motion, absorber, "the law of motion")
        self._before = before(ALL).T
        self._motion = motion
        self._degree = degree
        self._root = absorber.weights.root(np.ones(absorber.rows)) / np.sqrt(absorber.rows)
        self._now, extra = np.split(self._net(now(ALL).T), [len(self._before)])
        # What xi is multiplied with. Being net, it needs nothing taken out of xi's derivatives.
        self._extra = orthonormal(extra.T).T if moments else extra
        self._moments = moments
        self._extra_terms = self._extra @ self._now[1:].T

    def _net(self, x: Array) -> Array:
        flat = x.reshape(-1, x.shape[-1]).T
        others = self._others
        left = others.residuals(flat) if others.width else others.absorber.demean(flat)
        return left.T.reshape(x.shape) * self._root

    def _fit(self, c: Array) -> tuple[Array, Array, Array, Array, Array]:
        """xi (B, n), the net powers and their slopes (B, P, n), their inverse Gram, and the law."""
        lagged = c @ self._before
        raw = np.ones((len(c), 1 + self._degree, lagged.shape[1]))
        for power in range(self._degree):
            np.multiply(raw[:, power], lagged, out=raw[:, power + 1])
        powers = self._net(raw[:, 1:])
        omega = c @ self._now
        projector, rho = law_of(powers, omega)
        slopes = raw[:, :-1] * np.arange(1, 1 + self._degree)[:, None]
        return omega - (rho[:, None] @ powers)[:, 0], powers, slopes, projector, rho

    def innovation(self, c: Array) -> Array:
        return self._fit(c)[0]

    def _with_lags(self, x: Array, scale: Array) -> Array:
        """(B, q, k): the cross products of x (q, n), times each scale (B, n), with lagged terms."""
        step = max(_CELLS_A_BLOCK // (len(scale) * x.shape[-2]), 512)
        total = np.zeros((len(scale), x.shape[-2], len(self._before) - 1))
        for rows in row_blocks(len(self._root), step):
            total += _cross(x[..., rows] * scale[:, None, rows], self._before[1:, rows])
        return total

    def __call__(self, c: Array) -> tuple[Array, Array]:
        """Residuals and their derivatives. For least squares, a few rows stand in for them."""
        xi, powers, slopes, projector, rho = self._fit(c)
        slope = (rho[:, None] @ slopes)[:, 0]
        terms = self._now[1:]
        on_powers = self._with_lags(powers, slope * self._root) - _cross(powers, terms)
        response = projector @ (on_powers - self._with_lags(slopes, xi * self._root))
        if self._moments:
            direct = self._with_lags(self._extra, slope * self._root) - self._extra_terms
            through = _cross(powers, self._extra).transpose(0, 2, 1) @ response
            return xi @ self._extra.T, (direct - through).transpose(0, 2, 1)
        r = (xi + self._extra)[:, None]
        direct = self._with_lags(r, slope * self._root) - _cross(r, terms)
        gradient = (direct - r @ powers.transpose(0, 2, 1) @ response)[:, 0]
        half = response.transpose(0, 2, 1) @ (
            powers @ powers.transpose(0, 2, 1) @ response / 2 - on_powers
        )
        normal = np.array([self._direct_gram(each) for each in slope])
        return _few_rows((r**2).sum(axis=2), gradient, normal + half + half.transpose(0, 2, 1))

    def _direct_gram(self, slope: Array) -> Array:
        """That of xi's derivatives while the law stays as it is."""

        def make(rows: slice) -> Array:
            direct = slope[rows] * self._before[1:, rows]
            direct -= self._now[1:, rows] / self._root[rows]
            return columns(direct.T, self._motion[rows]) if self._others.width else direct.T

        gram = Blocks(make, self._others.absorber, keep=False).gram()[0]
        return partialed(gram, len(self._before) - 1) / len(slope)


def _cross(x: Array, y: Array) -> Array:
    """x (B, q, n) times y (k, n) transposed, with one pass over y."""
    return (x.reshape(-1, x.shape[2]) @ y.T).reshape(*x.shape[:2], len(y))


def ridged_inverse(normal: Array) -> Array:
    """Of Gram matrices (B, P, P), with a trace of a ridge so that none is singular."""
    return np.linalg.inv(normal + (1e-15 * normal + 1e-300) * np.eye(normal.shape[1]))


def law_of(powers: Array, omega: Array) -> tuple[Array, Array]:
    """The inverse Gram matrix of the powers (B, P, n), and omega's (B, n) coefficients on them."""
    projector = ridged_inverse(powers @ powers.transpose(0, 2, 1))
    return projector, (projector @ (powers @ omega[..., None]))[..., 0]


def partialed(gram: Array, m: int) -> Array:
    """The Gram matrix of the first m columns, net of the others."""
    if m == len(gram):
        return gram
    return gram[:m, :m] - gram[:m, m:] @ np.linalg.solve(gram[m:, m:], gram[m:, :m])


def _few_rows(value: Array, gradient: Array, normal: Array) -> tuple[Array, Array]:
    """r (B, 1 + k) and J (B, k, 1 + k) with these r'r (B, 1), Jr and JJ'."""
    size = np.sqrt(value)
    first = (gradient / size.clip(1e-150))[..., None]
    rest = normal - first * first.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(rest), rest, 0))
    slopes = np.concatenate([first, vectors * np.sqrt(values.clip(0))[:, None]], axis=2)
    return size * np.eye(1, slopes.shape[2]), slopes
