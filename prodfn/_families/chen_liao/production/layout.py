"""The place of a group's technologies in the vector that is searched over, and their names.

A `point` (p,) holds the search's coordinates. The reported parameters are its `values`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints, Mask
from ...._core.ces import aggregate_elasticities
from ...._core.derivatives import complex_step
from .technology import Technologies

ELASTICITIES = (1e-6, 1.5)  # an input's log allocation needs a positive elasticity
RETURNS_TO_SCALE = (0.1, 2.0)
SUBSTITUTION = (0.1, 10.0)
_CONTROLS = (-20, 20)  # the effect of a standard deviation
ALL_KINDS = -1  # in `entries`, for a parameter that they share


@dataclass(frozen=True)
class ParameterLayout:
    """The searched vector: each distinct technology, the substitutions, then the controls.

    A Cobb-Douglas technology is its k elasticities. A CES one is k - 1 shares and its returns to
    scale. Each of those shares is an input's part of what the earlier ones leave, so that they
    range over a box. Substitution is in logs.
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
        """Whether there is an elasticity of substitution."""
        return bool(self.bundled)

    @property
    def per_kind(self) -> int:
        """The number of coordinates of one kind's technology."""
        return self.inputs + 1 if self.curved else self.inputs

    @property
    def _distinct(self) -> int:
        """The number of technologies."""
        return 1 if "technology" in self.common else self.kinds

    @property
    def _substitutions(self) -> int:
        if not self.curved:
            return 0
        return 1 if "substitution" in self.common else self._distinct

    @cached_property
    def _places(self) -> Ints:
        """(J, per_kind): where each kind's coordinates are in the point."""
        kind = np.arange(self.kinds)[:, None]
        k = self.inputs
        places = (kind % self._distinct) * k + np.arange(k)
        if not self.curved:
            return places
        return np.hstack([places, self._distinct * k + kind % self._substitutions])

    @cached_property
    def box(self) -> Array:
        """(p, 2): the limits of the point."""
        if self.ces:
            tiny = ELASTICITIES[0]
            technology = [(tiny, 1 - tiny)] * (self.inputs - 1) + [RETURNS_TO_SCALE]
        else:
            technology = [ELASTICITIES] * self.inputs
        substitutions = [tuple(np.log(SUBSTITUTION))] * self._substitutions
        controls = [_CONTROLS] * len(self.control_scales)
        return np.array(technology * self._distinct + substitutions + controls)

    def set_by_shares(self, free: int) -> Mask:
        """(p,): the coordinates that the share equations identify alone (Proposition 4).

        They are the elasticities of the first `free` inputs under Cobb-Douglas, and otherwise none.
        """
        chosen = np.zeros(len(self.box), dtype=bool)
        if not self.curved:
            chosen[self._places[:, :free]] = True
        return chosen

    def box_holding(self, held: Mask, point: Array) -> Array:
        """(p, 2): limits that keep the `held` coordinates where the point has them."""
        return np.where(held[:, None], point[:, None], self.box)

    # From a point to technologies, and back.

    def technologies(self, point: Array) -> Technologies:
        return self._technologies(point[self._places])

    def _technologies(self, coordinates: Array) -> Technologies:
        """From each kind's coordinates (J, per_kind)."""
        own = coordinates[:, : self.inputs]
        theta = np.exp(coordinates[:, -1]) if self.curved else np.ones(len(own))
        if not self.ces:
            nu = own.sum(axis=1)
            return Technologies(own / nu[:, None], nu, theta, self.nest)
        # beta_x = part_x prod_{y < x} (1 - part_y), and the last input takes all that is left.
        parts = own[:, :-1]
        beta = np.concatenate([parts, np.ones((len(own), 1))], axis=1)
        beta[:, 1:] *= (1 - parts).cumprod(axis=1)
        return Technologies(beta, own[:, -1], theta)

    def controls(self, point: Array) -> Array:
        """The controls' coefficients."""
        return point[len(point) - len(self.control_scales) :] / self.control_scales

    def point(self, elasticities: Array, substitution: Array, controls: Array) -> Array:
        """The point of elasticities (J, k) at the geometric means, and of J substitutions."""
        own = elasticities.mean(axis=0, keepdims=True) if self._distinct == 1 else elasticities
        if self.ces:
            remaining = np.cumsum(own[:, ::-1], axis=1)[:, ::-1]  # an input's and all later ones'
            parts = own[:, :-1] / np.maximum(remaining[:, :-1], 1e-300)
            own = np.hstack([parts, remaining[:, :1]])
        log_theta = np.log(substitution)[: self._substitutions]
        return np.r_[own.ravel(), log_theta, controls * self.control_scales]

    # The reported parameters.

    @cached_property
    def entries(self) -> Ints:
        """For each of the technologies' reported parameters, a column and a kind or ALL_KINDS.

        The columns are the k inputs, returns to scale and substitution.
        """
        returns_to_scale = self.inputs
        substitution = self.inputs + 1
        one_substitution = self.curved and "substitution" in self.common
        own = list(range(self.inputs))
        if self.ces:
            own.append(returns_to_scale)
        if self.curved and not one_substitution:
            own.append(substitution)
        kinds = [ALL_KINDS] if "technology" in self.common else range(self.kinds)
        entries = [(column, j) for j in kinds for column in own]
        if one_substitution:
            entries.append((substitution, ALL_KINDS))
        return np.array(entries)

    def _table(self, technologies: Technologies) -> Array:
        """(J, k + 2), with the columns of `entries`."""
        own = technologies.shares if self.ces else technologies.elasticities
        return np.column_stack([own, technologies.returns_to_scale, technologies.substitution])

    def values(self, point: Array, center: Array | None = None) -> Array:
        """The reported parameters; given the inputs' `center`, those in the data's own units."""
        technologies = self.technologies(point)
        if center is not None and self.curved:
            # Those are the ones at inputs of one, whose logs lie at -center.
            inner, nu, beta = technologies.bundle()
            g = 1 - 1 / technologies.substitution
            gamma = technologies.elasticities
            gamma[:, inner] = nu[:, None] * aggregate_elasticities(-center[inner], beta, g)
            shares = gamma / technologies.returns_to_scale[:, None]
            technologies = replace(technologies, shares=shares)
        column, kind = self.entries.T
        return np.concatenate([self._table(technologies)[kind, column], self.controls(point)])

    def locate(self, values: Array) -> Array:
        """The point that has these `values`, or NaN where CES shares do not sum to one."""
        table = np.ones((self.kinds, self.inputs + 2))
        for (column, j), value in zip(self.entries, values, strict=False):
            table[slice(None) if j == ALL_KINDS else j, column] = value
        elasticities = table[:, :-2]
        if self.ces:
            total = elasticities.sum(axis=1, keepdims=True)
            nu = table[:, [-2]]
            elasticities = elasticities * np.where(abs(total - 1) < 0.005, nu / total, np.nan)
        return self.point(elasticities, table[:, -1], values[len(self.entries) :])

    @property
    def ranges(self) -> Array:
        """(parameters, 2): the values that the search allows."""
        of_input = (0.0, 1.0 if self.ces else ELASTICITIES[1])
        by_column = [of_input] * self.inputs + [RETURNS_TO_SCALE, SUBSTITUTION]
        low, high = _CONTROLS
        controls = [(low / scale, high / scale) for scale in self.control_scales]
        return np.array([by_column[column] for column in self.entries[:, 0]] + controls)

    def words(self, inputs: Sequence[str]) -> list[str]:
        """The name of each column of `entries`."""
        return [*inputs, "returns_to_scale", "nest_substitution" if self.nest else "substitution"]

    def names(
        self, inputs: Sequence[str], controls: Sequence[str], kinds: Sequence[str], group: str
    ) -> tuple[str, ...]:
        words = self.words(inputs)
        names = []
        for column, j in self.entries:
            product = "" if j == ALL_KINDS else kinds[j]
            names.append(labeled(words[column], product, group))
        return (*names, *(labeled(control, "", group) for control in controls))

    # Derivatives in the point.

    def jacobian(self, point: Array) -> Array:
        """(parameters, p): the derivatives of `values`."""
        column, kind = self.entries.T
        return self._with_controls(self._derivatives(self._table, point)[kind, column])

    def log_jacobian(self, point: Array) -> Array:
        """The derivatives of each kind's log elasticities and log theta, then of the controls."""

        def logs(technologies: Technologies) -> Array:
            return np.log(np.column_stack([technologies.elasticities, technologies.substitution]))

        by_kind = self._derivatives(logs, point)[:, : self.per_kind]
        return self._with_controls(by_kind.reshape(-1, len(point)))

    def elasticity_jacobian(self, point: Array, kind: int) -> Array:
        """(k, p): the derivatives of one kind's elasticities at the geometric means."""
        places = self._places[kind]
        jacobian = np.zeros((self.inputs, len(point)))
        jacobian[:, places] = complex_step(
            lambda own: self._technologies(own[None]).elasticities[0], point[places]
        )
        return jacobian

    def _derivatives(self, f: Callable[[Technologies], Array], point: Array) -> Array:
        """(J, n, p): the derivatives of f (J, n). Kinds are independent, so all step at once."""
        coordinates = point[self._places]

        def stepped(step: Array) -> Array:
            return f(self._technologies(coordinates + step)).ravel()

        own = complex_step(stepped, np.zeros(self.per_kind)).reshape(self.kinds, -1, self.per_kind)
        derivatives = np.zeros((*own.shape[:2], len(point)))
        np.put_along_axis(derivatives, self._places[:, None], own, axis=2)
        return derivatives

    def _with_controls(self, jacobian: Array) -> Array:
        """The Jacobian with a further row for each control's coefficient."""
        count = len(self.control_scales)
        size = jacobian.shape[1]
        controls = np.eye(count, size, size - count) / self.control_scales[:, None]
        return np.vstack([jacobian, controls])


def labeled(word: str, product: str, group: str) -> str:
    """A parameter's name, as in log(L)[rice|rest]."""
    label = "|".join(filter(None, [product, group]))
    return f"{word}[{label}]" if label else word
