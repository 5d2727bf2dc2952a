"""How a firm's outputs and spending respond when one of its lines changes, at given total inputs.

With m the change in a line's log marginal revenue products at its old inputs, p that in the firm's
log shadow prices and c the line's cost shares, (8) moves its log inputs by

    theta (m - p) + (1 - theta) c'(m - p),

and so its log output by gamma'(m - p). The prices keep each input's uses adding up to its total,
and spending moves with them. Arrays have n kinds of change first, and the N lines last.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array
from ..allocation.solver import Portfolios
from ..production.moments import MomentState


@dataclass(frozen=True)
class Responses:
    """The derivatives in each of n changes on each of N lines."""

    outputs: Array  # (n, pairs): of the first line's log output, when the second changes
    spending: Array  # (n, k, N): of the firm's log spending on each input


@dataclass(frozen=True)
class FirmChoices:
    """The firms' allocations at one trial technology."""

    firms: Portfolios
    state: MomentState
    optimal: bool  # whether (8) allocates the inputs, and not the revenue shares

    def to_technology(self, curved: bool) -> Responses:
        """The responses to the k log elasticities at the means and, if `curved`, to log theta."""
        used = self.state.lines.used.T
        k, lines = used.shape
        at_means = self.state.technologies.elasticities.T.take(self.firms.kind, axis=1)
        # Under Cobb-Douglas, a log elasticity moves its own input's log marginal product alone.
        m = np.eye(k + 1 if curved else k, k)[:, :, None] * np.ones(lines)
        d_output = at_means * used
        if curved:
            m, d_output = self._with_curvature(m, d_output, at_means)
        return self._reallocated(m, d_output)

    def _with_curvature(self, m: Array, d_output: Array, at_means: Array) -> tuple[Array, Array]:
        """The Cobb-Douglas changes, corrected for the CES bundle and with those in log theta.

        The bundle adds nu I to log output, where I = log(sum_x beta_x X_x^g) / g. Write b_x for
        nu beta_x, the elasticity at the means. With d_x = log X_x - I, z_x = g d_x and
        h(z) = (exp(z) - 1) / z, the elasticity is gamma_x = b_x exp(z_x), and

            d f / d log b_x = b_x (I + d_x h(z_x))
            d log gamma_y / d log b_x = 1[x = y] - beta_x (exp(z_x) - 1)
            d I / d g = sum_x beta_x d_x^2 h'(z_x),  with d g / d log theta = 1 / theta
            d log gamma_y / d g = d_y - g dI/dg
        """
        technologies = self.state.technologies
        lines = self.state.lines
        kind = self.firms.kind
        k = len(at_means)
        members, nu_by_kind, _ = technologies.bundle()
        inner = np.arange(k)[members]
        nu = nu_by_kind[kind]
        theta = technologies.substitution[kind]
        g = 1 - 1 / theta
        beta = at_means[inner] / nu
        outside_bundle = np.delete(d_output, inner, axis=0).sum(axis=0)
        index = (lines.log_output - outside_bundle) / nu
        d = lines.used.T[inner] - index
        expm1_z, h, h_prime = _exponential_ratios(g * d)
        d_index_d_g = (beta * d**2 * h_prime).sum(axis=0)

        d_output[inner] = at_means[inner] * (index + d * h)
        d_output = np.vstack([d_output, nu * d_index_d_g / theta])
        for x, through_index in zip(inner, beta * expm1_z, strict=True):
            m[x, members] -= through_index
        m[k, inner] = (d - g * d_index_d_g) / theta
        return m, d_output

    def to_demand(self) -> Responses:
        """The responses to log a_j, and to the line's log revenue.

        Either raises all of the line's log marginal revenue products one for one.
        """
        gamma = self.state.lines.elasticities.T
        s = self.state.market.revenue_shares
        first, second = self.firms.pairs
        none = np.zeros(len(s))
        # Where revenue shares allocate, all of a line's inputs move with its share.
        d_output_d_share = none if self.optimal else gamma.sum(axis=0)
        m = np.ones((2, *gamma.shape))
        responses = self._reallocated(m, np.array([none, d_output_d_share]))
        # Shares add up to one, so each log share falls by s_j when line j's log revenue rises.
        responses.outputs[1] -= d_output_d_share[first] * s[second]
        responses.spending[1] -= s
        return responses

    def _reallocated(self, m: Array, d_output: Array) -> Responses:
        """The responses to changes at the old inputs: m (n, k, N), and log output's (n, N)."""
        gamma = self.state.lines.elasticities.T
        first, second = self.firms.pairs
        if self.optimal:
            # The changed line's output moves by gamma'm, and each line of its firm's by -gamma'p.
            p = self._shadow_prices(m)
            d_output = d_output + np.einsum("qxn,xn->qn", m, gamma)
            outputs = -np.einsum("qxn,xn->qn", p.take(second, axis=2), gamma.take(first, axis=1))
            spending = p
        else:
            # Inputs stay, and spending moves by the line's part of sum_j s_j a_j gamma_jx.
            outputs = np.zeros((len(d_output), len(first)))
            spending = m * self.firms.parts((gamma * self.state.market.weights).T).T
        same_line = np.flatnonzero(first == second)
        for row, own in zip(outputs, d_output, strict=True):
            row[same_line] += own
        return Responses(outputs, spending)

    def _shadow_prices(self, m: Array) -> Array:
        """(n, k, N): p, such that no input's total moves.

        With w_j the line's fractions of the inputs, v_j = w_j (1 - theta_j), and products taken
        input by input, a change on line i gives

            p + sum_j v_j (c_j'p - p) = w_i m + v_i (c_i'm - m).
        """
        firms = self.firms
        technologies = self.state.technologies
        w = self.state.lines.fractions.T
        p = m * w
        if (technologies.substitution == 1).all():
            return p
        inner, nu, _ = technologies.bundle()  # v is zero for the other inputs
        c = self.state.lines.elasticities.T[inner] / nu[firms.kind]
        v = w[inner] * (1 - technologies.substitution[firms.kind])
        size = len(v)
        identity = np.eye(size)[:, :, None]
        m_inner = m[:, inner]
        right_side = p[:, inner] + v * (np.einsum("qxn,xn->qn", m_inner, c)[:, None] - m_inner)
        by_line = v[:, None] * (c - identity)
        by_firm = firms.total(by_line.reshape(size * size, -1).T).T.reshape(size, size, -1)
        inverse = _inverses(by_firm + identity).take(firms.owner, axis=2)
        p[:, inner] = np.einsum("xyn,qyn->qxn", inverse, right_side)
        return p


def _exponential_ratios(z: Array) -> tuple[Array, Array, Array]:
    """exp(z) - 1, h(z) = (exp(z) - 1) / z and h'(z), the last two by their series near zero."""
    expm1_z = np.expm1(z)
    small = abs(z) < 1e-5
    divisor = np.where(small, 1, z)
    h = np.where(small, 1 + z * (1 / 2 + z / 6), expm1_z / divisor)
    h_prime = np.where(small, 0.5 + z / 3, (1 + expm1_z - h) / divisor)
    return expm1_z, h, h_prime


def _inverses(a: Array) -> Array:
    """Invert matrices (n, n, F) in place, by Gauss-Jordan elimination.

    Each is positive definite with rescaled rows, and so needs no pivoting.
    """
    for x in range(len(a)):
        column = a[:, x].copy()
        a[:, x] = 0
        a[x, x] = 1
        row = a[x] / column[x]
        a -= column[:, None] * row
        a[x] = row
    return a
