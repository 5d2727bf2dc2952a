"""The partial likelihood of pairs of periods, with its derivatives.

    L(theta) = mean over pairs of log integral prod_e density_e(error_e(f)) df

This is the paper's equation 7. It is partial because a firm's pairs overlap, and it takes no
account of that. Derivatives are found in the slots of `equations`, and then carried to theta.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints
from .equations import LINK, PROXIES, SCALE, SHAPE, PairEquations
from .quadrature import FINEST, FIRST_GRID, Integral, node_count, rows_a_block

_STEP = 1e-5
_ACCURACY = 2e-9  # of each row's log likelihood


@dataclass(frozen=True)
class QuadratureBatch:
    """Rows that are integrated together."""

    rows: Ints
    data: Array  # (columns, rows)
    censored: int | None  # the equation that is censored on these rows
    level: int  # of their rule of quadrature


class Likelihood:
    """The mean over rows of the log likelihood.

    Attributes
    ----------
    work
        The nodes evaluated so far, for each row.
    units
        For each parameter, a change that counts as large.
    """

    def __init__(self, equations: PairEquations) -> None:
        self.equations = equations
        data = equations.data
        form = equations.form
        self._zero = data.zero & form.censored
        self._levels = (self._zero | (form.motion_degree > 1)).astype(np.intp)
        self._batches = self._split(np.arange(data.rows), self._levels)
        self._sufficient = self._batches  # rows that have the same mean log likelihood
        if not (form.flexible or form.order or self._levels.any()):
            self._sufficient = self._same_moments() or self._batches
        self._count = sum(len(batch.rows) for batch in self._sufficient)
        self.work = 0.0
        mean_squares = (data.matrix**2).mean(axis=1)
        self.units = np.ones(equations.size)
        self.units[equations.parameter] = mean_squares[equations.column] ** -0.5

    def _split(self, rows: Ints, levels: Ints) -> list[QuadratureBatch]:
        """These rows in batches, each with one rule and one kind of censoring."""
        batches = []
        kinds = 2 * levels + self._zero[rows]
        for kind in np.unique(kinds).tolist():
            level = kind // 2
            censored = PROXIES[1] if kind % 2 else None
            chosen = rows[kinds == kind]
            step = rows_a_block(level, sum(self.equations.orders))
            for part in np.split(chosen, range(step, len(chosen), step)):
                data = self.equations.data.matrix.take(part, axis=1)
                batches.append(QuadratureBatch(part, data, censored, level))
        return batches

    def _same_moments(self) -> list[QuadratureBatch]:
        """A few rows with the data's means and covariances: all that the normal model sees."""
        matrix = self.equations.data.matrix
        width, rows = matrix.shape
        if rows <= 2 * width:
            return []
        mean = matrix.mean(axis=1, keepdims=True)
        # For R from the QR decomposition, the rows mean + R and mean - R have those moments.
        parts = [(matrix[:, i : i + 4096] - mean).T for i in range(0, rows, 4096)]
        stacked = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
        root = np.transpose(np.linalg.qr(stacked, mode="r")) * np.sqrt(width / rows)
        return [QuadratureBatch(np.arange(2 * width), mean + np.hstack([root, -root]), None, 0)]

    def _slots(
        self, theta: Array, batches: list[QuadratureBatch]
    ) -> Iterator[tuple[QuadratureBatch, Array]]:
        """Each batch with its slots (equations, slots, rows)."""
        weights = self.equations.weights(theta)
        for batch in batches:
            yield batch, (weights @ batch.data).reshape(*self.equations.shape, -1)

    def _log_and_gradient(self, batch: QuadratureBatch, slots: Array) -> tuple[Array, Array]:
        """Each row's log likelihood, and its gradient in the slots (equations * slots, rows).

        That gradient is the posterior mean of the log integrand's (Fisher's identity).
        """
        errors, densities = self.equations.errors(slots)
        integral = Integral(errors, densities, batch.censored, batch.level)
        self.work += integral.nodes.size / self._count
        gradient = np.zeros_like(slots)
        for e, density in enumerate(integral.densities):
            d_error, d_sd, d_shape = density.derivatives(integral.weights)
            # The error moves with its coefficient of f^power by f^power.
            gradient[e, 0] = d_error.sum(axis=0)
            for power in range(1, len(errors[e])):
                d_error *= integral.nodes
                gradient[e, power] = d_error.sum(axis=0)
            # sd^2 = floor^2 + scale^2
            gradient[e, SCALE] = d_sd * (slots[e, SCALE, 0] / densities[e].sd)
            gradient[e, SHAPE : SHAPE - len(d_shape) : -1] = d_shape
        # The chain rule, back through each step of target -= link * source.
        for source, target in reversed(self.equations.links):
            powers = slice(len(errors[source]))
            d_target = gradient[target, powers]
            gradient[source, powers] -= slots[source, LINK, 0] * d_target
            gradient[source, LINK] = -(d_target * errors[source]).sum(axis=0)
        return integral.log, gradient.reshape(-1, slots.shape[-1])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        equations = self.equations
        value = 0.0
        by_entry = np.zeros(len(equations.slot))
        for batch, slots in self._slots(theta, self._sufficient):
            log, d_slots = self._log_and_gradient(batch, slots)
            value += log.sum()
            by_entry += (d_slots @ batch.data.T)[equations.slot, equations.column]
        gradient = np.bincount(equations.parameter, equations.sign * by_entry)
        return value / self._count, gradient / self._count

    def hessian(self, theta: Array) -> Array:
        """The Hessian, by central differences in the slots, which are fewer than the parameters.

        For entries with data x_a and x_b, it is the mean of x_a x_b d2 log / (d slot_a d slot_b).
        """
        equations = self.equations
        by_entry = np.zeros((len(equations.slot), len(equations.slot)))
        for batch, slots in self._slots(theta, self._sufficient):
            x = batch.data[equations.column] * equations.sign[:, None]
            for slot in np.unique(equations.slot):
                step = np.zeros((*equations.shape, 1))
                step.flat[slot] = _STEP
                change = self._log_and_gradient(batch, slots + step)[1]
                change -= self._log_and_gradient(batch, slots - step)[1]
                in_slot = equations.slot == slot
                by_entry[in_slot] += x[in_slot] @ (change[equations.slot] * x).T
        total = np.zeros((equations.size, equations.size))
        np.add.at(total, np.ix_(equations.parameter, equations.parameter), by_entry)
        return (total + total.T) / (4 * _STEP * self._count)

    @property
    def hessian_work(self) -> float:
        """What one Hessian would add to `work`."""
        orders = sum(self.equations.orders)
        nodes = sum(len(batch.rows) * node_count(batch.level, orders) for batch in self._sufficient)
        return 2 * len(np.unique(self.equations.slot)) * nodes / self._count

    def scores(self, theta: Array, directions: Array) -> Array:
        """(rows, q): each row's gradient times `directions` (parameters, q)."""
        equations = self.equations
        scores = np.empty((equations.data.rows, directions.shape[1]))
        entry_directions = directions[equations.parameter] * equations.sign[:, None]
        for batch, slots in self._slots(theta, self._batches):
            d_slots = self._log_and_gradient(batch, slots)[1]
            by_entry = d_slots[equations.slot] * batch.data[equations.column]
            scores[batch.rows] = by_entry.T @ entry_directions
        return scores

    def integrals(
        self, theta: Array, rows: Ints | None = None, level: int | None = None
    ) -> Iterator[tuple[QuadratureBatch, list[Array], Integral]]:
        """Each batch with its errors and integral, by the rows' own rules or that of `level`."""
        rows = np.arange(len(self._levels)) if rows is None else rows
        levels = self._levels[rows] if level is None else np.full(len(rows), level)
        for batch, slots in self._slots(theta, self._split(rows, levels)):
            errors, densities = self.equations.errors(slots)
            yield batch, errors, Integral(errors, densities, batch.censored, batch.level)

    def by_row(self, theta: Array, rows: Ints | None = None, level: int | None = None) -> Array:
        """The log likelihood of each row, with NaN for those not asked for."""
        out = np.full(len(self._levels), np.nan)
        for batch, _, integral in self.integrals(theta, rows, level):
            out[batch.rows] = integral.log
        return out

    def refine(self, theta: Array) -> bool:
        """Move each row up to the first rule that a finer grid confirms. True if any moved."""
        before = self._levels.copy()
        reference = self.by_row(theta, np.flatnonzero(before > 0), FIRST_GRID)
        for level in range(1, FINEST):
            rows = np.flatnonzero(self._levels == level)
            finer = reference if level < FIRST_GRID else self.by_row(theta, rows, level + 1)
            inaccurate = abs(self.by_row(theta, rows, level) - finer) > _ACCURACY
            self._levels[inaccurate] += 1
        if (before == self._levels).all():
            return False
        self._batches = self._split(np.arange(len(before)), self._levels)
        self._sufficient = self._batches
        return True
