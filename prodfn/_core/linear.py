"""Least squares that reduces a rank-deficient design and never holds a large one in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from .._diagnostics.errors import DataError
from .._diagnostics.wording import listing
from .absorb import Absorber
from .arrays import Array, Ints, add_group_sums, centered, columns, row_blocks, summing_block
from .factored import Factored
from .weights import EQUAL, Weights

_RANK_TOLERANCE = 1e-10  # share of a column's sum of squares that the earlier ones must leave
LEAST_SINGULAR_VALUE = 1e-6  # of a Jacobian that has full rank, with columns of length one
_CELLS_A_BLOCK = 2**18
_ROWS_A_BLOCK = 2048  # at least
_MOST_CELLS_KEPT = 2**23
_FEW_COLUMNS = 16

Columns = Callable[[slice], Array]  # a tall matrix, as a function from rows to their block


def independent(gram: Array, scale: Array | None = None) -> Ints:
    """The columns that are not combinations of earlier ones.

    `scale` is each column's sum of squares before anything was projected out of it.
    """
    return _cholesky(gram, scale)[0]


def _cholesky(gram: Array, scale: Array | None) -> tuple[Ints, Array]:
    """The independent columns, and the upper triangular U with U'U for their Gram matrix."""
    if not len(gram):
        return np.arange(0), gram
    scale = gram.diagonal() if scale is None else scale
    least = np.where(scale > 0, _RANK_TOLERANCE * scale, np.inf)
    # A pivot's square is the part of a column that the earlier ones leave. Mostly all pass.
    factor, failed = dpotrf(gram.T)
    if not failed and (factor.diagonal() ** 2 > least).all():
        return np.arange(len(gram)), factor
    kept: list[int] = []
    factor = np.zeros(gram.shape)
    for j in range(len(gram)):  # the same factor by rows, passing over the columns that fail
        above = factor[: len(kept)]
        row = gram[j:, j] - above[:, j] @ above[:, j:]
        if row[0] > least[j]:
            factor[len(kept), j:] = row / row[0] ** 0.5
            kept.append(j)
    return np.array(kept, dtype=np.intp), factor[: len(kept), kept]


def variation(x: Array) -> Array:
    """Sums of squares about the mean, with a floor that exposes a constant column's rounding."""
    mean = x.mean(axis=0)
    deviations = (x[rows] - mean for rows in row_blocks(len(x)))
    squares = sum(np.einsum("i...,i...->...", block, block) for block in deviations)
    return floored(np.asarray(squares), mean * len(x) ** 0.5)


def floored(variance: Array, mean: Array) -> Array:
    """A variance raised to well above the rounding that a column with this mean carries."""
    return variance + 1e-14 * mean**2


def gram(x: Array) -> Array:
    return x.T @ x


def whitening(gram: Array, scale: Array | None = None) -> Array:
    """T (k, rank) with T' gram T the identity."""
    kept, factor = _cholesky(gram, scale)
    transform = np.zeros((len(gram), len(kept)))
    if len(kept):
        transform[kept] = dtrtri(factor)[0]
    return transform


def partialed(gram: Array, m: int) -> Array:
    """The Gram matrix of the first m columns, net of the others: A - B D^-1 B'."""
    if m == len(gram):
        return gram
    return gram[:m, :m] - gram[:m, m:] @ np.linalg.solve(gram[m:, m:], gram[m:, :m])


def solve_least_squares(x: Array, y: Array) -> Array:
    """numpy's solution, without the lines that LAPACK prints before it fails on a NaN."""
    if not np.isfinite(x).all():
        raise np.linalg.LinAlgError("The design is not finite.")
    return np.linalg.lstsq(x, y, rcond=None)[0]


def orthonormal(x: Array, scale: Array | None = None, weights: Weights = EQUAL) -> Array:
    """An orthonormal basis of the columns of x, each contiguous in memory."""
    return (whitening(weights.gram(x), scale).T @ x.T).T


def require_independent(left: Array, raw: Array, names: Sequence[str], given: str = "") -> None:
    """Refuse collinear terms by name. `left` is `raw` net of what `given` describes."""
    gram = left.T @ left
    scale = variation(raw)
    kept = independent(gram, scale)
    if len(kept) == len(names):
        return
    j = min(set(range(len(names))) - set(kept.tolist()))  # the first redundant term
    others: list[str] = []
    if gram[j, j] <= _RANK_TOLERANCE * scale[j]:
        constant = not given or len(raw) * raw[:, j].var() <= _RANK_TOLERANCE * scale[j]
        cause = "is constant" if constant else f"is collinear with {given}"
    else:
        # Each earlier term's part in this one, from regressing this one on them.
        parts = np.linalg.solve(gram[:j, :j], gram[:j, j]) * np.sqrt(np.diag(gram)[:j])
        others = [names[int(i)] for i in np.flatnonzero(abs(parts) > 1e-6 * gram[j, j] ** 0.5)]
        cause = f"is collinear with {listing(others)}"
        if given:
            cause += f", given {given}"
    problem = f"{names[j]} {cause}, so its coefficient cannot be estimated"
    raise DataError(
        f"{problem}. Remove the term, or check how its column was built.",
        reason="A term is constant or collinear" if name_levels([names[j], *others]) else problem,
    )


def name_levels(names: Sequence[str]) -> bool:
    """Whether any of these columns' names holds a category's level, as C(region)[north] does.

    A level is a value from the table, which an error's `reason` must not quote.
    """
    return any("[" in name for name in names)


def require_rows(rows: int, parameters: int, what: str) -> None:
    if rows <= parameters + 1:
        raise DataError(
            f"Too few rows: {what} has {parameters:,} parameters and only {rows:,} usable rows. "
            "Add data, or use fewer terms or a lower degree.",
            reason="Too few rows",
        )


class Blocks:
    """A tall matrix made a block of rows at a time, and kept only if it is small."""

    def __init__(self, make: Columns, absorber: Absorber, keep: bool = True) -> None:
        self.make = make
        self._absorber = absorber
        if 0 < absorber.rows <= _ROWS_A_BLOCK:
            self._slices = [slice(0, absorber.rows)]
            block = make(self._slices[0])
            self._kept: list[Array] | None = [block]
            self.width = block.shape[1]
            return
        self.width = make(slice(0, 1)).shape[1]
        step = max(_CELLS_A_BLOCK // max(self.width, 16), absorber.levels, _ROWS_A_BLOCK)
        self._slices = row_blocks(absorber.rows, step)
        small = keep and absorber.rows * self.width <= _MOST_CELLS_KEPT
        self._kept = [make(rows) for rows in self._slices] if small else None

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        return zip(self._slices, self._kept or map(self.make, self._slices), strict=True)

    def gram(self, visit: Callable[[slice, Array], None] | None = None) -> tuple[Array, Array]:
        """X'X net of the absorbed effects, and its diagonal before they were taken out.

        `visit` sees each block on the way.
        """
        raw = np.zeros((self.width, self.width))
        totals = np.zeros((self._absorber.levels, self.width))
        for rows, block in self:
            raw += self._absorber.weights[rows].gram(block)
            totals += self._absorber.totals(block, rows)
            if visit:
                visit(rows, block)
        # X'WX - (D'WX)'(D'WD)^-1 D'WX, for the effects' dummies D
        self.effects = self._absorber.solve(totals)
        return raw - totals.T @ self.effects, np.diag(raw)

    def net(self, rows: slice, block: Array) -> Array:
        """A block net of the effects, once `gram` has found them."""
        return block - self._absorber.spread(self.effects, rows)


def clearly_independent(parts: Sequence[Array], absorber: Absorber) -> bool:
    """Whether these matrices' columns pass `require_independent` with room, in one pass."""
    center = np.hstack([part[:2048].mean(axis=0) for part in parts])

    def make(rows: slice) -> Array:
        return columns(*(part[rows] for part in parts)) - center

    net, raw = Blocks(make, absorber, keep=False).gram()
    return len(independent(net, 100 * floored(raw, center * absorber.rows**0.5))) == len(net)


class Regression:
    """Regressions of any outcome on one design X (N, K), roughly centered, and absorbed effects.

    A column that earlier ones span gets the coefficient zero and is missing from `kept`. The
    coefficients of an `outcome` (N,) known in advance cost no pass of their own: they are `own`.
    """

    def __init__(
        self, make: Columns, absorber: Absorber, what: str, outcome: Array | None = None
    ) -> None:
        self.absorber = absorber
        self._blocks = Blocks(make, absorber)
        self.width = self._blocks.width
        require_rows(absorber.rows, self.width + absorber.most_parameters, what)
        cross = np.zeros(self.width)

        def add(rows: slice, block: Array) -> None:
            if outcome is not None:
                cross[:] += block.T @ absorber.weights[rows].times(outcome[rows])

        transform = whitening(*self._blocks.gram(add))
        self.kept = np.flatnonzero(transform.any(axis=1))
        self._inverse = transform @ transform.T
        if outcome is not None:
            self.own = self._solve(cross, absorber.totals(outcome[:, None]))

    @classmethod
    def on(cls, x: Array, absorber: Absorber, what: str) -> Regression:
        x = centered(x)
        return cls(lambda rows: x[rows], absorber, what)

    def coefficients(self, y: Array) -> Array:
        """(K,) for a vector, (K, q) for a matrix."""
        weighted = self.absorber.weights.times(y)
        cross = sum(block.T @ weighted[rows] for rows, block in self._blocks)
        return self._solve(np.asarray(cross), self.absorber.totals(y.reshape(len(y), -1)))

    def _solve(self, cross: Array, totals: Array) -> Array:
        """The coefficients, from X'Wy and from D'Wy for the effects' dummies D."""
        return self._inverse @ (cross - (self._blocks.effects.T @ totals).reshape(cross.shape))

    def cluster_effects(
        self, wrt: Array | Factored, residual: Array, cluster: Ints, clusters: int
    ) -> Array:
        """(G, q): each cluster's effect on wrt'(fitted values), for wrt (N, q).

        With the effects' dummies among the columns of X, it is the sum over the cluster's rows of

            residual_i w_i x_i' (X'WX)^-1 X'wrt
        """
        absorber = self.absorber
        if isinstance(wrt, Factored):
            cross = sum(block.T @ wrt.left[rows] for rows, block in self._blocks) @ wrt.right
            totals = absorber.sparse_totals(wrt.left) @ wrt.right
        else:
            cross = sum(block.T @ wrt[rows] for rows, block in self._blocks)
            totals = absorber.totals(absorber.weights.over(wrt))
        coefficients = self._solve(np.asarray(cross), totals)
        effects = absorber.solve(totals) - self._blocks.effects @ coefficients

        residual = absorber.weights.times(residual)
        out = np.zeros((clusters, wrt.shape[1]), order="F")
        for rows, block in self._blocks:
            if wrt.shape[1] <= max(self.width, _FEW_COLUMNS):
                fitted = (coefficients.T @ block.T).T
                fitted += absorber.spread(effects, rows)
                fitted *= residual[rows, None]
                add_group_sums(out, fitted, cluster[rows])
            else:  # it costs less to sum over the rows first
                own, sums = summing_block(residual[rows], cluster[rows])
                out[own] += (sums @ block) @ coefficients
                out[own] += (sums @ absorber.dummies(rows)) @ effects
        return out

    def times(self, coefficients: Array) -> Array:
        """X coefficients."""
        out = np.empty((*coefficients.shape[1:], self.absorber.rows))
        for rows, block in self._blocks:
            out[..., rows] = coefficients.T @ block.T
        return out.T

    def residuals(self, y: Array) -> Array:
        return self.absorber.demean(y - self.times(self.coefficients(y)))

    def weights(self, wrt_coefficients: Array) -> Array:
        """X (X'WX)^-1 wrt_coefficients: how each row's weighted outcome moves q functions."""
        return self.absorber.demean(self.times(self._inverse @ wrt_coefficients))


def left_inverse(a: Array) -> Array:
    """(A'A)^-1 A', whatever the units of A's columns."""
    q, r = np.linalg.qr(a)
    return np.linalg.solve(r, q.T)


def singular_values(jacobian: Array) -> Array:
    """The singular values of a Jacobian whose columns are scaled to length one, lowest first."""
    products = gram(jacobian)
    lengths = np.sqrt(np.maximum(np.diag(products), 1e-300))
    return np.sqrt(np.maximum(np.linalg.eigvalsh(products / np.outer(lengths, lengths)), 0))


def full_rank(jacobian: Array) -> bool:
    return bool(np.isfinite(jacobian).all() and singular_values(jacobian)[0] > LEAST_SINGULAR_VALUE)
