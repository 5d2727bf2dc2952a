"""A group's technologies, and their place in the vector that is searched over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ..._core.allocation import fractions
from ..._core.arrays import Array
from ..._core.ces import aggregate_elasticities, log_aggregate
from ..._core.records import record

ELASTICITIES = (1e-6, 1.5)  # an input's log allocation needs a positive elasticity
RETURNS_TO_SCALE = (0.1, 2.0)
SUBSTITUTION = (0.1, 10.0)


@dataclass(frozen=True)
class Lines:
    """What each of F firm-years does on each of J product lines."""

    fractions: Array  # (F, J, k)
    log_output: Array  # (F, J) at productivity zero
    elasticities: Array  # broadcasts to (F, J, k)


@record("chen_liao technologies")
@dataclass(frozen=True)
class Technologies:
    """J CES functions of k inputs, each divided by its geometric mean."""

    shares: Array  # (J, k)
    returns_to_scale: Array  # (J,)
    substitution: Array  # (J,)

    def lines(self, x: Array, weights: Array) -> Lines:
        """x (F, k) are log totals, and `weights` (F, J) revenue shares over markups."""
        scale, g = self.returns_to_scale, 1 - 1 / self.substitution
        split = fractions(x, weights * scale, self.shares, self.substitution)
        used = np.log(np.maximum(split, 1e-150))
        used += x[:, None, :]
        shares = self.shares if not g.any() else aggregate_elasticities(used, self.shares, g)
        index = log_aggregate(used, self.shares, g) if g.any() else (used * shares).sum(axis=-1)
        return Lines(split, index * scale, shares * scale[:, None])

    def slopes(self, x: Array, lines: Lines, own: Array, weights: Array) -> tuple[Array, Array]:
        """How P moves change log outputs (P, J, F) and the log shadow prices (P, k, F).

        A move changes each product's `logs` by own (P, k + 2, J), and the log weights by
        (P, J, F). The prices keep each input's uses adding up to its total.
        """
        scale, theta = self.returns_to_scale[:, None], self.substitution[:, None]
        split, shares = lines.fractions.T, self.shares.T[:, :, None]  # (k, J, F), (k, J, 1)
        costs = np.broadcast_to(lines.elasticities, lines.fractions.shape).T / scale
        output = lines.log_output.T
        used = np.log(np.maximum(split, 1e-150)) + x.T[:, None] - output / scale
        k, bent = len(split), (1 - 1 / theta) * used
        growth = exprel(bent)
        curve = np.where(abs(bent) < 1e-5, 0.5 + bent / 3, (np.exp(bent) - growth) / bent)

        # At given prices: each line's use of each input (k + 2, k, J, F), and then its output.
        on_shares = theta * (np.eye(k)[:, :, None, None] - costs[:, None])
        uses = np.array([*(split * on_shares), split, split * (used - (costs * used).sum(axis=0))])
        on_theta = scale / theta * (shares * used**2 * curve).sum(axis=0)
        direct = np.array([*(scale * shares * used * growth), output + scale, on_theta])
        prices = np.tensordot(own, uses, ((1, 2), (0, 2)))
        outputs = (own.transpose(2, 0, 1) @ direct.swapaxes(0, 1)).swapaxes(0, 1)
        if weights.size:
            prices += np.einsum("pjf,xjf->pxf", weights, split)
            outputs += scale * weights
        if (theta != 1).any():  # a higher price also moves the lines' cost shares
            pull = split * (1 - theta)
            system = np.einsum("xjf,yjf->fxy", pull, costs)
            system += np.eye(k) * (1 - pull.sum(axis=1)).T[:, :, None]
            prices = np.einsum(
                "xyf,pyf->pxf",
                np.ascontiguousarray(np.linalg.inv(system).transpose(1, 2, 0)),
                prices,
            )
        return outputs - np.einsum("pxf,xjf->pjf", prices, scale * costs), prices

    @property
    def logs(self) -> Array:
        """(k + 2, J): of the shares, returns to scale and substitution."""
        return np.log(np.vstack([self.shares.T, self.returns_to_scale, self.substitution]))

    def level(self, center: Array) -> Array:
        """(J,): the constant that makes Cobb-Douglas productivity q - x'b in the data's units."""
        return self.returns_to_scale * (self.shares @ center)


@dataclass(frozen=True)
class Layout:
    """The searched vector: each distinct technology, the substitutions, then the controls.

    A CES technology is its returns to scale after the shares, which are each input's part of
    what the earlier ones leave, so that they range over a box. Substitution is in logs.
    """

    ces: bool
    products: int
    inputs: int
    common: tuple[str, ...]
    control_scales: Array  # a control's coordinate is its coefficient times this

    @property
    def _distinct(self) -> int:
        return 1 if "technology" in self.common else self.products

    @property
    def _substitutions(self) -> int:
        return self.ces * (1 if "substitution" in self.common else self._distinct)

    def _split(self, point: Array) -> tuple[Array, Array, Array]:
        end = self._distinct * self.inputs
        own, theta, controls = np.split(point, [end, end + self._substitutions])
        return own.reshape(self._distinct, self.inputs), theta, controls

    @property
    def box(self) -> Array:
        k, tiny = self.inputs, ELASTICITIES[0]
        own = [(tiny, 1 - tiny)] * (k - 1) + [RETURNS_TO_SCALE] if self.ces else [ELASTICITIES] * k
        theta = [tuple(np.log(SUBSTITUTION))] * self._substitutions
        return np.array(own * self._distinct + theta + [(-20, 20)] * len(self.control_scales))

    def technologies(self, point: Array) -> Technologies:
        own, theta, _ = self._split(point)
        own = np.repeat(own, self.products // len(own), axis=0)
        if not self.ces:
            scale = own.sum(axis=1)
            return Technologies(own / scale[:, None], scale, np.ones(self.products))
        ones = np.ones((len(own), 1))
        left = np.cumprod(np.hstack([ones, 1 - own[:, :-1]]), axis=1)
        shares = left * np.hstack([own[:, :-1], ones])
        return Technologies(shares, own[:, -1], np.exp(theta) * np.ones(self.products))

    def controls(self, point: Array) -> Array:
        return point[len(point) - len(self.control_scales) :] / self.control_scales

    def point(self, elasticities: Array, substitution: Array, controls: Array) -> Array:
        """From elasticities (J, k) at the geometric means, and J substitutions."""
        own = elasticities.mean(axis=0, keepdims=True) if self._distinct == 1 else elasticities
        if self.ces:
            left = np.cumsum(own[:, ::-1], axis=1)[:, ::-1]
            own = np.hstack([own[:, :-1] / np.maximum(left[:, :-1], 1e-300), left[:, :1]])
        theta = np.log(substitution)[: self._substitutions]
        return np.r_[own.ravel(), theta, controls * self.control_scales]

    def _entries(self) -> list[tuple[int, int | None]]:
        """For each reported parameter, its column of `_table` and its product, or None for all."""
        k, entries = self.inputs, list[tuple[int, "int | None"]]()
        for j in [None] if "technology" in self.common else range(self.products):
            width = k + self.ces * (1 if "substitution" in self.common else 2)
            entries += [(column, j) for column in range(width)]
        return entries + [(k + 1, None)] * (self.ces and "substitution" in self.common)

    def values(self, point: Array, center: Array | None = None) -> Array:
        """The reported parameters; given the inputs' `center`, those in the data's own units."""
        one = self.technologies(point)
        own = one.shares * one.returns_to_scale[:, None]
        if self.ces:
            g = 1 - 1 / one.substitution
            own = one.shares if center is None else aggregate_elasticities(-center, one.shares, g)
        table = np.column_stack([own, one.returns_to_scale, one.substitution])
        return np.r_[[table[j or 0, column] for column, j in self._entries()], self.controls(point)]

    def locate(self, values: Array) -> Array:
        """The inverse of `values`, or NaN where CES shares do not sum to one."""
        table, entries = np.ones((self.products, self.inputs + 2)), self._entries()
        for (column, j), value in zip(entries, values, strict=False):
            table[slice(None) if j is None else j, column] = value
        own, total = table[:, :-2], table[:, :-2].sum(axis=1, keepdims=True)
        if self.ces:
            own = own * np.where(abs(total - 1) < 0.005, table[:, [-2]] / total, np.nan)
        return self.point(own, table[:, -1], values[len(entries) :])

    @property
    def ranges(self) -> Array:
        """(parameters, 2): what the search allows."""
        own = (0.0, 1.0 if self.ces else ELASTICITIES[1])
        by_column = [own] * self.inputs + [RETURNS_TO_SCALE, SUBSTITUTION]
        controls = [(-20 / scale, 20 / scale) for scale in self.control_scales]
        return np.array([by_column[column] for column, _ in self._entries()] + controls)

    def columns(self) -> list[int]:
        """For each of the technologies' parameters: its input, or k or k + 1 for the others."""
        return [column for column, _ in self._entries()]

    def names(
        self, inputs: Sequence[str], controls: Sequence[str], products: Sequence[str], group: str
    ) -> tuple[str, ...]:
        words = [*inputs, "returns_to_scale", "substitution"]
        own = [(words[column], "" if j is None else products[j]) for column, j in self._entries()]
        return tuple(labelled(*pair, group) for pair in [*own, *((c, "") for c in controls)])


def labelled(word: str, product: str, group: str) -> str:
    label = "|".join(filter(None, [product, group]))
    return f"{word}[{label}]" if label else word
