"""Clusters in one dimension or several (Cameron, Gelbach and Miller 2011).

One dimension holds whole clusters of the fit, and its variance carries the first step's error.
The others cut across it, and add what the second step's scores share within them:

    V = V_firm + (V_cell - V_firm-and-cell)
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, determines, group_sums, renumber
from ..._data.panel.panel import Panel
from ..._data.table.labels import categories
from ..._data.table.table import Table
from ..._diagnostics.errors import DataError, FormulaError
from ..._inference.gmm import covariance

Cluster = Hashable | list[Hashable] | None  # as the user gives it


@dataclass(frozen=True)
class Clusters:
    name: str  # of the dimension that holds whole clusters of the fit
    of_fit_rows: Ints  # that dimension, by row of the fit's table
    # The rest is by row of the regression's sorted panel.
    of_rows: Ints  # -1 where a row lacks a cluster in any dimension
    crossing: Mapping[str, Ints]

    @classmethod
    def read(
        cls, given: Cluster, table: Table, panel: Panel, fit_row: Ints, own: Ints, own_name: str
    ) -> Clusters:
        """`own` holds the fit's clusters, and `fit_row` each sorted row's place in that, or -1."""
        fine = np.where(fit_row >= 0, own[fit_row], -1)
        if given is None:
            return cls(own_name, own, fine, {})
        dimensions = {
            str(name): categories(table.column(name))[0][panel.order]
            for name in _columns(given, table)
        }
        known = np.min([fine, *dimensions.values()], axis=0) >= 0
        dimensions = _outermost(dimensions | {own_name: dimensions.get(own_name, fine)}, known)
        whole = [name for name, x in dimensions.items() if determines(fine[known], x[known])]
        if not whole:  # a column has the name of the fit's clusters, and other values
            whole = [f"the fit's {own_name}"]
            dimensions[whole[0]] = fine
        name = max(sorted(whole), key=lambda name: len(np.unique(dimensions[name][known])))
        joined = _joined(own, fine[known], dimensions.pop(name)[known])
        return cls(name, joined, np.where(known, joined[fit_row], -1), dimensions)

    def on(self, rows: Mask) -> dict[str, Ints]:
        """Each dimension's codes on these rows, with no number unused."""
        every = {self.name: self.of_rows, **self.crossing}
        return {name: renumber(codes[rows]) for name, codes in every.items()}

    def added(self, scores: Array, rows: Mask) -> Array:
        """(p, p): what the crossing dimensions add to the variance of the sum of scores (n, p)."""
        total = np.zeros((scores.shape[1], scores.shape[1]))
        for sign, codes in self._intersections(rows) if self.crossing else ():
            if codes.any():
                total += sign * covariance(group_sums(scores, codes))
        return total

    def _intersections(self, rows: Mask) -> Iterator[tuple[int, Ints]]:
        """The terms of inclusion and exclusion, less the first."""
        dimensions = self.on(rows)
        for size in range(1, len(dimensions) + 1):
            for names in itertools.combinations(dimensions, size):
                if names != (self.name,):
                    yield (-1) ** (size + 1), _intersection([dimensions[x] for x in names])


def _columns(given: Cluster, table: Table) -> tuple[Hashable, ...]:
    names = table.several(given)
    if isinstance(given, str) and given not in table:
        parts = given.replace("+", " ").replace(",", " ").split()
        if len(parts) > 1 and all(part in table for part in parts):
            raise FormulaError(f"For two-way clusters, write cluster={parts!r}.")
    if not 0 < len(names) <= 2:
        raise FormulaError("cluster= takes one column, or a list of two for two-way clusters.")
    return names


def _outermost(dimensions: dict[str, Ints], rows: Mask) -> dict[str, Ints]:
    """Without a dimension whose clusters lie within another's, since it adds nothing."""
    if not rows.any():
        raise DataError("Too few rows: none of the fit's has a cluster. Check cluster= and data=.")
    kept = dict(dimensions)
    for name in reversed(dimensions):
        others = (codes for other, codes in kept.items() if other != name)
        if any(determines(kept[name][rows], codes[rows]) for codes in others):
            del kept[name]
    return kept


def _joined(own: Ints, fine: Ints, coarse: Ints) -> Ints:
    """The fit's clusters `own`, joined as rows in `fine` clusters lie in `coarse` ones."""
    joined = coarse.max() + 1 + np.arange(own.max() + 1)  # one that the table lacks stays alone
    joined[fine] = coarse
    return np.where(own >= 0, renumber(joined)[own], -1)


def _intersection(dimensions: Sequence[Ints]) -> Ints:
    codes = dimensions[0]
    for other in dimensions[1:]:
        codes = pd.factorize(codes * (other.max() + 1) + other)[0]
    return codes


def retained_share(slopes: Array, weights: Array, cells: Ints, effects: Sequence[Ints]) -> Array:
    """(p,): the share of the variance of cells' scores that absorbing the effects leaves.

    A firm's effect takes 1/T of each shock to one of its T cells, however many cells there are.
    As in Bell and McCaffrey (2002), the share is one less the leverage in the scores' direction.
    With v a coefficient's `slopes` in the outcomes and w the weights, one factor has

        leverage = sum over cells and levels of (sum v)^2 / (level's sum of w), over sum v^2 / w

    and the shares of several factors multiply, which is exact in a balanced panel.
    """
    share = np.ones(slopes.shape[1])
    total = (slopes**2 / weights[:, None]).sum(axis=0)
    finest = list(effects)
    for codes in effects:
        if any(other is not codes and determines(other, codes) for other in finest):
            finest = [other for other in finest if other is not codes]
    for codes in finest:
        scaled = slopes / np.sqrt(np.bincount(codes, weights))[codes, None]
        share *= 1 - (group_sums(scaled, _intersection([cells, codes])) ** 2).sum(axis=0) / total
    return share


def positive_part(added: Array, scale: Array) -> Array:
    """A covariance matrix with the diagonal of `added` where that is positive, and else zero.

    A difference of variances may be negative, or leave a sum near zero. So further clusters never
    lower an error here. `scale` (p,) frees the result from the coefficients' units.
    """
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(added / np.outer(scale, scale))
    part = vectors * values.clip(min=0) @ vectors.T
    found = np.diag(part)
    stretch = np.sqrt(np.diag(added).clip(min=0) / np.where(found > 0, found, np.inf))
    return part * np.outer(stretch, stretch)
