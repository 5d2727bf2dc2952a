"""The partial likelihood of pairs of periods, with its derivatives."""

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
    censored: int | None
    level: int


class Likelihood:
    """The mean over rows of the log likelihood."""

    def __init__(self, equations: PairEquations) -> None:
        self.equations = equations
        data = equations.data
        form = equations.form
        self._zero = data.zero & form.censored
        self._levels = (self._zero | (form.motion_degree > 1)).astype(np.intp)
        self.batches = self._summary = self._split(np.arange(data.rows), self._levels)
        if not (form.flexible or form.order or self._levels.any()):
            self._summary = self._same_moments() or self.batches
        self._count = sum(len(batch.rows) for batch in self._summary)
        self.work = 0.0  # nodes evaluated so far, for each row
        self.units = np.ones(equations.size)  # a change of this size in a parameter is large
        self.units[equations.parameter] = (data.matrix**2).mean(axis=1)[equations.column] ** -0.5

    def _split(self, rows: Ints, levels: Ints) -> list[QuadratureBatch]:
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
        parts = [(matrix[:, i : i + 4096] - mean).T for i in range(0, rows, 4096)]
        stacked = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
        root = np.transpose(np.linalg.qr(stacked, mode="r")) * np.sqrt(width / rows)
        return [QuadratureBatch(np.arange(2 * width), mean + np.hstack([root, -root]), None, 0)]

    def _slots(
        self, theta: Array, batches: list[QuadratureBatch]
    ) -> Iterator[tuple[QuadratureBatch, Array]]:
        weights = self.equations.weights(theta)
        for batch in batches:
            yield batch, (weights @ batch.data).reshape(*self.equations.shape, -1)

    def _rows(self, batch: QuadratureBatch, slots: Array) -> tuple[Array, Array]:
        """Each row's log likelihood, and its gradient in the slots (equations * slots, rows).

        That gradient is the posterior mean of the integrand's (Fisher's identity).
        """
        errors, densities = self.equations.errors(slots)
        integral = Integral(errors, densities, batch.censored, batch.level)
        self.work += integral.nodes.size / self._count
        out = np.zeros_like(slots)
        for e, factor in enumerate(integral.factors):
            pull, wrt_sd, wrt_shape = factor.derivatives(integral.weights)
            out[e, 0] = pull.sum(axis=0)
            for power in range(1, len(errors[e])):
                pull *= integral.nodes
                out[e, power] = pull.sum(axis=0)
            out[e, SCALE] = wrt_sd * (slots[e, SCALE, 0] / densities[e].sd)
            out[e, SHAPE : SHAPE - len(wrt_shape) : -1] = wrt_shape
        for e, target in reversed(self.equations.links):
            wrt_target = out[target, : len(errors[e])]
            out[e, : len(errors[e])] -= slots[e, LINK, 0] * wrt_target
            out[e, LINK] = -(wrt_target * errors[e]).sum(axis=0)
        return integral.log, out.reshape(-1, slots.shape[-1])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        eq = self.equations
        value = 0.0
        total = np.zeros(len(self.equations.slot))
        for batch, slots in self._slots(theta, self._summary):
            log, wrt_slots = self._rows(batch, slots)
            value += log.sum()
            total += (wrt_slots @ batch.data.T)[eq.slot, eq.column]
        return value / self._count, np.bincount(eq.parameter, eq.sign * total) / self._count

    def hessian(self, theta: Array) -> Array:
        """By differences of the gradient in each slot, of which there are fewer than parameters."""
        eq = self.equations
        entries = np.zeros((len(eq.slot), len(eq.slot)))
        for batch, slots in self._slots(theta, self._summary):
            x = batch.data[eq.column] * eq.sign[:, None]
            for slot in np.unique(eq.slot):
                step = np.zeros((*eq.shape, 1))
                step.flat[slot] = _STEP
                change = self._rows(batch, slots + step)[1] - self._rows(batch, slots - step)[1]
                own = eq.slot == slot
                entries[own] += x[own] @ (change[eq.slot] * x).T
        out = np.zeros((eq.size, eq.size))
        np.add.at(out, np.ix_(eq.parameter, eq.parameter), entries)
        return (out + out.T) / (4 * _STEP * self._count)

    @property
    def hessian_work(self) -> float:
        orders = sum(self.equations.orders)
        nodes = sum(len(batch.rows) * node_count(batch.level, orders) for batch in self._summary)
        return 2 * len(np.unique(self.equations.slot)) * nodes / self._count

    def scores(self, theta: Array, directions: Array) -> Array:
        """(rows, q): each row's gradient times `directions` (parameters, q)."""
        eq = self.equations
        out = np.empty((eq.data.rows, directions.shape[1]))
        along = directions[eq.parameter] * eq.sign[:, None]
        for batch, slots in self._slots(theta, self.batches):
            wrt_slots = self._rows(batch, slots)[1]
            out[batch.rows] = (wrt_slots[eq.slot] * batch.data[eq.column]).T @ along
        return out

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
            self._levels[abs(self.by_row(theta, rows, level) - finer) > _ACCURACY] += 1
        if (before == self._levels).all():
            return False
        self.batches = self._summary = self._split(np.arange(len(before)), self._levels)
        return True
