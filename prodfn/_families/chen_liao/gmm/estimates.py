"""All groups' estimates side by side: their names, values and influence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ...._core.arrays import Array
from ...._core.sample import Sample
from ...._inference.gmm import standard_errors
from ...._output.by_product import ByProduct, ProductRow
from ...._stages.markov.stage import power_names
from ...._stages.products.kinds import pool_label
from ..demand.fit import INVERSE_MARKUPS, DemandFit
from ..groups import set_label
from .group_fit import GroupFit, LinearizedGroup
from .layout import labelled

Value = TypeVar("Value")


@dataclass(frozen=True)
class Estimates:
    sample: Sample
    fits: list[GroupFit]
    demand: DemandFit | None
    rest: bool  # whether the last group is that of the remaining sets
    pooled: bool  # whether the user asked for no other

    @property
    def common(self) -> list[GroupFit]:
        return self.fits[: len(self.fits) - self.rest]

    @cached_property
    def labels(self) -> list[str]:
        """Each group's, for diagnostics."""
        own = [set_label(self.sample, fit.group.products) for fit in self.fits]
        if self.rest and not self.pooled:
            own[-1] = pool_label(own[:-1], "rest")
        return own

    def by_label(self, values: Sequence[Value | None]) -> dict[str, Value]:
        """One value for each group, by its label and without those that are None."""
        pairs = zip(self.labels, values, strict=True)
        return {label: value for label, value in pairs if value is not None}

    @property
    def converged(self) -> bool:
        if self.demand and not self.demand.converged:
            return False
        return all(fit.best.converged for fit in self.fits)

    @cached_property
    def suffixes(self) -> list[str]:
        """Each group's label in its parameters' names. A lone common set needs none."""
        count = len(self.common)
        return [x * (count > 1) for x in self.labels[:count]] + [
            x * (count > 0) for x in self.labels[count:]
        ]

    @cached_property
    def names_by_group(self) -> list[tuple[str, ...]]:
        names = self.sample.names
        pairs = zip(self.fits, self.suffixes, strict=True)
        return [f.layout.names(names.inputs, names.controls, f.labels, s) for f, s in pairs]

    @property
    def _slopes(self) -> Array:
        return self.demand.slopes if self.demand else np.zeros(0)

    @property
    def demand_names(self) -> tuple[str, ...]:
        labels = self.demand.kinds.labels[: self.demand.count] if self.demand else ()
        return tuple(labelled("demand_elasticity", label, "") for label in labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*(name for own in self.names_by_group for name in own), *self.demand_names)

    def values(self, center: Array | None = None) -> Array:
        own = [fit.layout.values(fit.point, center) for fit in self.fits]
        return np.concatenate([*own, 1 / (1 - self._slopes)])

    @property
    def ranges(self) -> Array:
        demand = np.tile(1 / (1 - np.array(INVERSE_MARKUPS)), (len(self._slopes), 1))
        return np.vstack([*(fit.layout.ranges for fit in self.fits), demand])

    @cached_property
    def law_names_by_group(self) -> list[list[list[str]]]:
        """By group, kind and coefficient."""
        found = []
        for fit, suffix in zip(self.fits, self.suffixes, strict=True):
            lags = [f"lag(productivity[{label}])" for label in fit.labels]
            by_kind = []
            for j, one in enumerate(fit.moments.equations):
                higher = power_names(lags[j], fit.setting.motion.degree)[1:]
                further = (self.sample.names.motion[i] for i in one.kept)
                terms = (*(lags[i] for i in one.lags.kinds), *higher, *further)
                by_kind.append([labelled(term, fit.labels[j], suffix) for term in terms])
            found.append(by_kind)
        return found

    @property
    def law_names(self) -> tuple[str, ...]:
        return tuple(name for group in self.law_names_by_group for own in group for name in own)

    @property
    def law_values(self) -> Array:
        return np.concatenate([law.coefficients for fit in self.fits for law in fit.state.laws])

    @cached_property
    def linear(self) -> list[LinearizedGroup]:
        return [fit.linearize(fit.point) for fit in self.fits]

    @cached_property
    def on_points(self) -> list[Array]:
        pairs = zip(self.fits, self.linear, strict=True)
        return [(fit.away_from_zero() or linear).influence() for fit, linear in pairs]

    @cached_property
    def influence(self) -> Array:
        pairs = zip(self.fits, self.on_points, strict=True)
        parts = [own @ fit.layout.jacobian(fit.point).T for fit, own in pairs]
        if self.demand and self.demand.count:
            parts.append(self.demand.influence(np.diag(1 / (1 - self._slopes) ** 2)))
        return np.hstack(parts)

    def law_influence(self) -> Array:
        parts = [f.law_influence(own) for f, own in zip(self.fits, self.on_points, strict=True)]
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    @cached_property
    def errors(self) -> dict[str, float]:
        return dict(zip(self.names, standard_errors(self.influence).tolist(), strict=True))

    @cached_property
    def table(self) -> ByProduct:
        rows = []
        words = self.fits[0].layout.words(self.sample.names.inputs)
        used = sorted(set(self.fits[0].layout.entries[:, 0]))
        for i, fit in enumerate(self.fits):
            names = dict(zip(map(tuple, fit.layout.entries), self.names_by_group[i], strict=False))
            for j, own in enumerate(fit.group.rows_by_kind):
                cells = [names.get((column, j)) or names[column, -1] for column in used]
                if self.demand and self.demand.count:
                    cells.append(self.demand_names[self.demand.kind[fit.group.rows[own]].max()])
                cells.append(self.law_names_by_group[i][j][fit.moments.equations[j].lags.own])
                label = "" if self.pooled else self.labels[i]
                rows.append(ProductRow(fit.labels[j], label, len(own), tuple(cells)))
        demand = ["demand_elasticity"] * bool(self.demand_names)
        return ByProduct((*(words[column] for column in used), *demand, "persistence"), tuple(rows))
