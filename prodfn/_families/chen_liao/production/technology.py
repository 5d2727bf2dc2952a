"""The lines' production functions, and the allocation of inputs that (8) implies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, columns, take
from ...._core.ces import aggregate_elasticities, log_aggregate
from ...._records import record
from ..allocation.solver import Portfolios, fractions

_LEAST_FRACTION = 1e-150
_LEAST_CURVATURE = 1e-3  # for the kernel, which loses digits near Cobb-Douglas


@dataclass(frozen=True)
class LineProduction:
    """What each of N product lines uses and makes."""

    fractions: Array  # (N, k) X_j / X
    used: Array  # (N, k) log X_j, from the firms' mean log inputs
    log_output: Array  # (N,) f_j(X_j), which is log output at productivity zero
    elasticities: Array  # (N, k) gamma_jx


@record("chen_liao technologies")
@dataclass(frozen=True)
class Technologies:
    """J CES functions of k inputs, each input divided by its geometric mean.

        f_j(X) = (nu_j / g_j) log sum_x beta_jx X_x^g_j,    g_j = 1 - 1 / theta_j

    theta = 1 is Cobb-Douglas. With a `nest`, the function is Cobb-Douglas in a CES bundle of those
    inputs and in the others.
    """

    shares: Array  # (J, k) beta
    returns_to_scale: Array  # (J,) nu
    substitution: Array  # (J,) theta
    nest: tuple[int, ...] = ()

    @property
    def elasticities(self) -> Array:
        """(J, k): gamma at the geometric means, which is nu beta."""
        return self.shares * self.returns_to_scale[:, None]

    def bundle(self) -> tuple[list[int] | slice, Array, Array]:
        """The inputs in the CES bundle, its elasticity (J,), and their shares in it."""
        inner = list(self.nest) or slice(None)
        nu = self.elasticities[:, inner].sum(axis=1)
        return inner, nu, self.elasticities[:, inner] / nu[:, None]

    def allocation(self, firms: Portfolios, x: Array, weights: Array) -> Array:
        """(N, k): the allocation (8), X_j / X = s_j a_j gamma_jx / sum_i s_i a_i gamma_ix.

        x (F, k) are the firms' log totals, and `weights` (N,) are s_j a_j. Within a CES bundle
        gamma depends on the allocation itself, and `fractions` solves for both.
        """
        inner, nu, beta = self.bundle()
        bundled = fractions(firms, x[:, inner], weights * nu[firms.kind], beta, self.substitution)
        if not self.nest:
            return bundled
        split = firms.parts(take(self.elasticities, firms.kind) * weights[:, None])
        split[:, inner] = bundled
        return split

    def lines(
        self, firms: Portfolios, x: Array, split: Array, compiled: bool = False
    ) -> LineProduction:
        """What the lines make of their fractions `split` (N, k) of the log totals x (F, k).

        `compiled` allows a faster way to the same, for where numba is loaded already.
        """
        totals = take(x, firms.owner)
        g = 1 - 1 / self.substitution
        if compiled and not self.nest and abs(g).min() > _LEAST_CURVATURE:
            from ..allocation.ces_kernel import compiled_production

            at_means = take(self.elasticities, firms.kind)
            used, log_output, gamma = compiled_production(
                totals, split, _LEAST_FRACTION, g[firms.kind], at_means
            )
        else:
            used = totals + np.log(np.maximum(split, _LEAST_FRACTION))
            log_output, gamma = self.output(firms.kind, used)
        return LineProduction(split, used, log_output, gamma)

    def output(self, kind: Ints, used: Array) -> tuple[Array, Array]:
        """f_j(X_j) (N,) and gamma_jx (N, k), at the log inputs `used`."""
        gamma = take(self.elasticities, kind)
        cobb_douglas = (gamma * used).sum(axis=1)
        if (self.substitution == 1).all():
            return cobb_douglas, gamma
        inner, nu, beta = self.bundle()
        nu = nu[kind]
        beta = take(beta, kind)
        g = (1 - 1 / self.substitution)[kind]
        x = used[:, inner]
        # The bundle's CES index takes the place of its Cobb-Douglas one.
        log_output = cobb_douglas + nu * (log_aggregate(x, beta, g) - (beta * x).sum(axis=1))
        gamma[:, inner] = nu[:, None] * aggregate_elasticities(x, beta, g)
        return log_output, gamma


def by_revenue_shares(revenue_shares: Array, inputs: int) -> Array:
    """(N, k): X_j / X = s_j for every input, the usual shortcut in place of (8)."""
    return columns(*[revenue_shares] * inputs)
