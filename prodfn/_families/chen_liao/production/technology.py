"""The lines' production functions, and the allocation of inputs that (8) implies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, take
from ...._core.ces import aggregate_elasticities, log_aggregate
from ...._records import record
from ..allocation.solver import Portfolios, fractions

_LEAST_FRACTION = 1e-150
_LEAST_CURVATURE = 1e-3  # for the kernel, which loses digits near Cobb-Douglas


@dataclass(frozen=True)
class LineProduction:
    """What is done on each of N product lines."""

    fractions: Array  # (N, k)
    used: Array  # (N, k) log inputs, from the firms' geometric means
    log_output: Array  # (N,) at productivity zero
    elasticities: Array  # (N, k)


@record("chen_liao technologies")
@dataclass(frozen=True)
class Technologies:
    """J CES functions of k inputs, each divided by its geometric mean.

    With a `nest`, the function is Cobb-Douglas in a CES bundle of those inputs and in the others.
    """

    shares: Array  # (J, k)
    returns_to_scale: Array  # (J,)
    substitution: Array  # (J,)
    nest: tuple[int, ...] = ()

    @property
    def elasticities(self) -> Array:
        """(J, k), at the geometric means."""
        return self.shares * self.returns_to_scale[:, None]

    def bundle(self) -> tuple[list[int] | slice, Array, Array]:
        """The inputs in the CES bundle, its elasticity (J,), and their shares in it."""
        inner = list(self.nest) or slice(None)
        scale = self.elasticities[:, inner].sum(axis=1)
        return inner, scale, self.elasticities[:, inner] / scale[:, None]

    def allocation(self, firms: Portfolios, x: Array, weights: Array) -> Array:
        """(8). x (F, k) are log totals, and `weights` (N,) revenue shares over markups."""
        inner, scale, shares = self.bundle()
        bundled = fractions(
            firms, x[:, inner], weights * scale[firms.kind], shares, self.substitution
        )
        if not self.nest:
            return bundled
        split = firms.parts(take(self.elasticities, firms.kind) * weights[:, None])
        split[:, inner] = bundled
        return split

    def lines(
        self, firms: Portfolios, x: Array, split: Array, compiled: bool = False
    ) -> LineProduction:
        """Given the fractions (N, k) of the totals. `compiled` is for where numba is loaded."""
        used = take(x, firms.owner)
        g = 1 - 1 / self.substitution
        if compiled and not self.nest and abs(g).min() > _LEAST_CURVATURE:
            from ..allocation.ces_kernel import produce

            own = take(self.elasticities, firms.kind)
            output = np.empty(len(used))
            parts = np.ascontiguousarray(split.T)
            work = np.zeros((3, len(used)))
            produce(parts, _LEAST_FRACTION, g[firms.kind], used.T, own.T, output, work)
            return LineProduction(split, used, output, own)
        used = used + np.log(np.maximum(split, _LEAST_FRACTION))
        return LineProduction(split, used, *self.output(firms.kind, used))

    def output(self, kind: Ints, used: Array) -> tuple[Array, Array]:
        """Log output at productivity zero (N,), and its elasticities (N, k)."""
        own = take(self.elasticities, kind)
        output = (own * used).sum(axis=1)
        if (self.substitution == 1).all():
            return output, own
        inner, scale, shares = self.bundle()
        scale = scale[kind]
        shares = take(shares, kind)
        g = (1 - 1 / self.substitution)[kind]
        x = used[:, inner]
        output = output + scale * (log_aggregate(x, shares, g) - (shares * x).sum(axis=1))
        own[:, inner] = scale[:, None] * aggregate_elasticities(x, shares, g)
        return output, own
