"""All groups' estimates side by side, then demand's: their names, values and influence."""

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
from ..demand.fit import INVERSE_MARKUPS, DemandFit, demand_elasticity
from ..groups import set_label
from ..production.layout import ALL_KINDS, labeled
from .constants import ProductScales, constant_influence, law_constants
from .group_fit import GroupFit
from .sandwich import LinearizedGroup, law_influence, linearize, point_influence

Value = TypeVar("Value")

CONSTANT = "constant"  # the name of rho_0


@dataclass(frozen=True)
class Estimates:
    sample: Sample
    fits: list[GroupFit]
    demand: DemandFit | None
    rest: bool  # whether the last group is that of the remaining sets
    pooled: bool  # whether the user asked for no other

    @property
    def common(self) -> list[GroupFit]:
        """The fits of the common product sets."""
        return self.fits[:-1] if self.rest else self.fits

    @property
    def converged(self) -> bool:
        if self.demand and not self.demand.converged:
            return False
        return all(fit.best.converged for fit in self.fits)

    # Names.

    @cached_property
    def labels(self) -> list[str]:
        """Each group's label in diagnostics and messages."""
        labels = [set_label(self.sample, fit.group.products) for fit in self.fits]
        if self.rest and not self.pooled:
            labels[-1] = pool_label(labels[:-1], "rest")
        return labels

    def by_label(self, values: Sequence[Value | None]) -> dict[str, Value]:
        """One value for each group, by its label and without those that are None."""
        pairs = zip(self.labels, values, strict=True)
        return {label: value for label, value in pairs if value is not None}

    @cached_property
    def suffixes(self) -> list[str]:
        """Each group's label in its parameters' names."""
        suffixes = list(self.labels)
        if len(self.common) <= 1:  # a lone common set needs none, and nor does the rest alone
            suffixes[0] = ""
        return suffixes

    @cached_property
    def names_by_group(self) -> list[tuple[str, ...]]:
        names = self.sample.names
        return [
            fit.layout.names(names.inputs, names.controls, fit.labels, suffix)
            for fit, suffix in zip(self.fits, self.suffixes, strict=True)
        ]

    @property
    def demand_names(self) -> tuple[str, ...]:
        labels = self.demand.kinds.labels[: self.demand.count] if self.demand else ()
        return tuple(labeled("demand_elasticity", label, "") for label in labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*(name for own in self.names_by_group for name in own), *self.demand_names)

    @cached_property
    def law_names_by_group(self) -> list[list[list[str]]]:
        """The names of the laws' coefficients, by group and kind."""
        return [
            [self._law_names(fit, j, suffix) for j in range(fit.layout.kinds)]
            for fit, suffix in zip(self.fits, self.suffixes, strict=True)
        ]

    def _law_names(self, fit: GroupFit, j: int, suffix: str) -> list[str]:
        equation = fit.moments.equations[j]
        lags = [f"lag(productivity[{fit.labels[i]}])" for i in equation.lags.kinds]
        powers = power_names(lags[equation.lags.own], fit.setting.motion.degree)[1:]
        further = [self.sample.names.motion[i] for i in equation.kept]
        return [labeled(term, fit.labels[j], suffix) for term in (*lags, *powers, *further)]

    @property
    def law_names(self) -> tuple[str, ...]:
        """The laws' coefficients, and after all of those the constants."""
        slopes = (name for group in self.law_names_by_group for own in group for name in own)
        return (*slopes, *(name for own in self.constant_names_by_group for name in own))

    @cached_property
    def constant_names_by_group(self) -> list[list[str]]:
        """For the common sets, unless fixed effects take the place of the constants."""
        if self.sample.names.effects:
            return []
        pairs = zip(self.common, self.suffixes, strict=False)
        return [[labeled(CONSTANT, one, suffix) for one in fit.labels] for fit, suffix in pairs]

    @property
    def _with_constants(self) -> list[GroupFit]:
        return self.fits[: len(self.constant_names_by_group)]

    # Values.

    @property
    def _inverse_markups(self) -> Array:
        """The a_j that were estimated."""
        return self.demand.slopes if self.demand else np.zeros(0)

    def values(self, center: Array | None = None) -> Array:
        """The parameters; given the inputs' `center`, those in the data's own units."""
        technologies = [fit.layout.values(fit.point, center) for fit in self.fits]
        return np.concatenate([*technologies, demand_elasticity(self._inverse_markups)])

    @property
    def ranges(self) -> Array:
        """(parameters, 2): the values that the search allows."""
        of_sigma = demand_elasticity(np.array(INVERSE_MARKUPS))
        demand = np.tile(of_sigma, (len(self._inverse_markups), 1))
        return np.vstack([*(fit.layout.ranges for fit in self.fits), demand])

    @cached_property
    def scales(self) -> ProductScales:
        return ProductScales(self.sample, self.fits)

    @property
    def law_values(self) -> Array:
        slopes = [law.coefficients for fit in self.fits for law in fit.state.laws]
        constants = [law_constants(fit, self.scales.levels(fit)) for fit in self._with_constants]
        return np.concatenate(slopes + constants)

    # Influence.

    @cached_property
    def linear(self) -> list[LinearizedGroup]:
        return [linearize(fit, fit.point) for fit in self.fits]

    @cached_property
    def on_points(self) -> list[Array]:
        """The influence (G, p) on each group's point."""
        pairs = zip(self.fits, self.linear, strict=True)
        return [point_influence(fit, linear) for fit, linear in pairs]

    @cached_property
    def influence(self) -> Array:
        """(G, parameters), by the delta method."""
        pairs = zip(self.fits, self.on_points, strict=True)
        parts = [on_point @ fit.layout.jacobian(fit.point).T for fit, on_point in pairs]
        if self.demand and self.demand.count:
            d_sigma_d_a = 1 / (1 - self._inverse_markups) ** 2
            parts.append(self.demand.influence(np.diag(d_sigma_d_a)))
        return np.hstack(parts)

    def law_influence(self) -> Array:
        pairs = zip(self.fits, self.on_points, strict=True)
        parts = [law_influence(fit, on_point) for fit, on_point in pairs]
        for i, fit in enumerate(self._with_constants):
            levels = self.scales.levels(fit)
            on_levels = self.scales.influence(i, self.on_points)
            parts.append(constant_influence(fit, levels, on_levels, self.on_points[i], parts[i]))
        return np.hstack(parts) if len(parts) > 1 else parts[0]  # which spares a large copy

    @cached_property
    def errors(self) -> dict[str, float]:
        return dict(zip(self.names, standard_errors(self.influence).tolist(), strict=True))

    @cached_property
    def table(self) -> ByProduct:
        """The names of the estimates, with a row for each kind in each group."""
        layout = self.fits[0].layout
        columns = sorted(set(layout.entries[:, 0]))
        words = layout.words(self.sample.names.inputs)
        heading = [words[column] for column in columns]
        if self.demand_names:
            heading.append("demand_elasticity")
        rows = [row for i in range(len(self.fits)) for row in self._table_rows(i, columns)]
        return ByProduct((*heading, "persistence"), tuple(rows))

    def _table_rows(self, i: int, columns: list[int]) -> list[ProductRow]:
        fit = self.fits[i]
        names = dict(zip(map(tuple, fit.layout.entries), self.names_by_group[i], strict=False))
        group_label = "" if self.pooled else self.labels[i]
        rows = []
        for j, lines in enumerate(fit.group.rows_by_kind):
            cells = [names.get((column, j)) or names[column, ALL_KINDS] for column in columns]
            if self.demand and self.demand.count:
                cells.append(self.demand_names[self.demand.kind[fit.group.rows[lines]].max()])
            cells.append(self.law_names_by_group[i][j][fit.moments.equations[j].lags.own])
            rows.append(ProductRow(fit.labels[j], group_label, len(lines), tuple(cells)))
        return rows
