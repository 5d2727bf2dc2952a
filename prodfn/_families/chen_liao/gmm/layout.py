"""The place of a group's technologies in the vector that is searched over, and their names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints
from ...._core.ces import aggregate_elasticities
from ...._core.derivatives import complex_step
from ..production.technology import Technologies

ELASTICITIES = (1e-6, 1.5)  # an input's log allocation needs a positive elasticity
RETURNS_TO_SCALE = (0.1, 2.0)
SUBSTITUTION = (0.1, 10.0)


@dataclass(frozen=True)
class ParameterLayout:
    """The searched vector: each distinct technology, the substitutions, then the controls.

    A CES technology is its returns to scale after the shares, which are each input's part of
    what the earlier ones leave, so that they range over a box. Substitution is in logs.
    """

    ces: bool
    nest: tuple[int, ...]
    kinds: int
    inputs: int
    common: tuple[str, ...]
    control_scales: Array  # a control's coordinate is its coefficient times this

    @property
    def bundled(self) -> list[int]:
        """The inputs whose elasticities depend on their ratios."""
        return list(range(self.inputs) if self.ces else self.nest)

    @property
    def curved(self) -> bool:
        return bool(self.bundled)

    @property
    def _distinct(self) -> int:
        return 1 if "technology" in self.common else self.kinds

    @property
    def _substitutions(self) -> int:
        return self.curved * (1 if "substitution" in self.common else self._distinct)

    @cached_property
    def _places(self) -> Ints:
        """(J, k + curved): where each kind's coordinates are in the point."""
        kind = np.arange(self.kinds)[:, None]
        k = self.inputs
        own = kind % self._distinct * k + np.arange(k)
        theta = self._distinct * k + kind % max(self._substitutions, 1)
        return np.hstack([own, theta]) if self.curved else own

    @cached_property
    def box(self) -> Array:
        k = self.inputs
        tiny = ELASTICITIES[0]
        own = [(tiny, 1 - tiny)] * (k - 1) + [RETURNS_TO_SCALE] if self.ces else [ELASTICITIES] * k
        theta = [tuple(np.log(SUBSTITUTION))] * self._substitutions
        return np.array(own * self._distinct + theta + [(-20, 20)] * len(self.control_scales))

    def technologies(self, point: Array) -> Technologies:
        return self._technologies(point[self._places])

    def _technologies(self, table: Array) -> Technologies:
        own = table[:, : self.inputs]
        ones = np.ones((len(table), 1))
        theta = np.exp(table[:, -1]) if self.curved else ones[:, 0]
        if not self.ces:
            scale = own.sum(axis=1)
            return Technologies(own / scale[:, None], scale, theta, self.nest)
        shares = np.concatenate([own[:, :-1], ones], axis=1)
        shares[:, 1:] *= (1 - own[:, :-1]).cumprod(axis=1)
        return Technologies(shares, own[:, -1], theta)

    def _by_column(self, f: Callable[[Technologies], Array], point: Array) -> Array:
        """(J, q, len(point)): the derivatives of f (J, q). All kinds take a step at once."""
        table = point[self._places]
        found = complex_step(lambda x: f(self._technologies(table + x)).ravel(), 0 * table[0])
        found = found.reshape(len(table), -1, table.shape[1])
        out = np.zeros((*found.shape[:2], len(point)))
        np.put_along_axis(out, self._places[:, None], found, axis=2)
        return out

    def _with_controls(self, slopes: Array) -> Array:
        count = len(self.control_scales)
        size = slopes.shape[1]
        return np.vstack([slopes, np.eye(count, size, size - count) / self.control_scales[:, None]])

    def chain(self, point: Array) -> Array:
        """The derivatives of each kind's logs that `responses` knows, and of the controls."""

        def logs(one: Technologies) -> Array:
            return np.log(np.column_stack([one.elasticities, one.substitution]))

        found = self._by_column(logs, point)[:, : self.inputs + self.curved]
        return self._with_controls(found.reshape(-1, len(point)))

    def jacobian(self, point: Array) -> Array:
        """The derivatives of `values`."""
        column, kind = self.entries.T
        return self._with_controls(self._by_column(self._table, point)[kind, column])

    def _table(self, one: Technologies) -> Array:
        own = one.shares if self.ces else one.elasticities
        return np.column_stack([own, one.returns_to_scale, one.substitution])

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

    @cached_property
    def entries(self) -> Ints:
        """For each of the technologies' reported parameters, a column and a kind, or -1 for all.

        The columns are the k inputs, returns to scale and substitution.
        """
        k = self.inputs
        shared = "substitution" in self.common
        own = [*range(k + self.ces), *[k + 1] * (self.curved and not shared)]
        kinds = [-1] if "technology" in self.common else range(self.kinds)
        return np.array(
            [(c, j) for j in kinds for c in own] + [(k + 1, -1)] * (self.curved and shared)
        )

    def values(self, point: Array, center: Array | None = None) -> Array:
        """The reported parameters; given the inputs' `center`, those in the data's own units."""
        one = self.technologies(point)
        if center is not None and self.curved:
            inner, scale, shares = one.bundle()
            own = one.elasticities
            g = 1 - 1 / one.substitution
            own[:, inner] = scale[:, None] * aggregate_elasticities(-center[inner], shares, g)
            one = replace(one, shares=own / one.returns_to_scale[:, None])
        column, kind = self.entries.T
        return np.concatenate([self._table(one)[kind, column], self.controls(point)])

    def locate(self, values: Array) -> Array:
        """The inverse of `values`, or NaN where CES shares do not sum to one."""
        table = np.ones((self.kinds, self.inputs + 2))
        for (column, j), value in zip(self.entries, values, strict=False):
            table[slice(None) if j < 0 else j, column] = value
        own = table[:, :-2]
        total = table[:, :-2].sum(axis=1, keepdims=True)
        if self.ces:
            own = own * np.where(abs(total - 1) < 0.005, table[:, [-2]] / total, np.nan)
        return self.point(own, table[:, -1], values[len(self.entries) :])

    @property
    def ranges(self) -> Array:
        """(parameters, 2): what the search allows."""
        own = (0.0, 1.0 if self.ces else ELASTICITIES[1])
        by_column = [own] * self.inputs + [RETURNS_TO_SCALE, SUBSTITUTION]
        controls = [(-20 / scale, 20 / scale) for scale in self.control_scales]
        return np.array([by_column[column] for column in self.entries[:, 0]] + controls)

    def words(self, inputs: Sequence[str]) -> list[str]:
        """For each column of `entries`."""
        return [*inputs, "returns_to_scale", "nest_substitution" if self.nest else "substitution"]

    def names(
        self, inputs: Sequence[str], controls: Sequence[str], kinds: Sequence[str], group: str
    ) -> tuple[str, ...]:
        words = self.words(inputs)
        own = [(words[column], "" if j < 0 else kinds[j]) for column, j in self.entries]
        return tuple(labelled(*pair, group) for pair in [*own, *((c, "") for c in controls)])


def labelled(word: str, product: str, group: str) -> str:
    label = "|".join(filter(None, [product, group]))
    return f"{word}[{label}]" if label else word
