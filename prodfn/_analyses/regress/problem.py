"""The second step's equation, on the fit's estimates or on those of a draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, Mask, columns, renumber
from ..._core.instrumental import Instrumental
from ..._core.weights import EQUAL, Weights
from ..._data.panel.panel import Panel
from ..._data.table.table import Table
from ..._data.terms.columns import Builder
from ..._diagnostics.errors import DataError
from .clusters import Clusters
from .first_step import (
    Stage,
    fitted_data,
    generate,
    productivity_of,
    propagate_influence,
    refits_for,
    with_generated,
)
from .formula import RegressionFormula, Variables, columns_read

_SINGLETON = "singleton of the fixed effects"


@dataclass(frozen=True)
class Problem:
    """Arrays are by row of the regression's sorted panel, unless they say otherwise."""

    formula: RegressionFormula
    table: Table
    panel: Panel
    stages: Sequence[Stage]
    made: Mapping[str, Array]  # the variables that the stages generate, by row of the fit's table
    source: Ints  # for each row of `table`, the fit's, or -1
    weights: Array
    clusters: Clusters

    @cached_property
    def fit_row(self) -> Ints:
        return self.source[self.panel.order]

    @property
    def _fit_rows(self) -> int:
        return len(self.clusters.of_fit_rows)

    def variables(self, stages: Sequence[Stage] | None = None) -> Variables:
        """With the estimates of these stages, or else of the fit."""
        made = self.made if stages is None else generate(stages, self._fit_rows)
        table = with_generated(self.table, made, self.source)
        found = self.formula.on(table, self.panel, self.fit_row < 0)
        found.builder.leave_out("no cluster", self.clusters.of_rows < 0)
        found.builder.leave_out("no positive weight", ~(self.weights > 0))
        found.builder.leave_out(_SINGLETON, _singletons(found))
        return found

    def outcome_with_shock(self) -> Array:
        """The outcome, with total productivity in place of the kind that was asked for."""
        total = {"productivity": partial(productivity_of, "total")}
        made = generate([replace(stage, generated=total) for stage in self.stages], self._fit_rows)
        table = with_generated(self.table, {**self.made, **made}, self.source)
        return Builder(table, self.panel, {}).variable(self.formula.outcome)

    def sampled_clusters(self, found: Variables) -> int:
        """How many clusters have a complete row, be it a singleton."""
        reasons = found.builder.reasons
        complete = found.builder.usable
        if _SINGLETON in reasons.labels:
            complete |= self.panel.sorted(reasons.codes) == reasons.labels.index(_SINGLETON)
        return int(np.count_nonzero(np.bincount(self.clusters.of_rows[complete])))

    def ranked_clusters(self, found: Variables) -> Ints:
        """The clusters in an order that their data give, so that draws ignore ids and row order.

        Rows are ranked by the fit's data, then by the regression's. A cluster stands by its
        highest rank, then by the sum of its ranks, which as whole numbers add up in any order.
        """
        observed = self._observed(found)
        matched = self.fit_row >= 0
        second_step = np.full((self._fit_rows, observed.shape[1]), np.nan)
        second_step[self.fit_row[matched]] = observed[matched]
        clustered = self.clusters.of_fit_rows >= 0
        data = columns(fitted_data(self.stages, self._fit_rows), second_step)[clustered]
        ranks = np.unique(np.nan_to_num(data, nan=-np.inf), axis=0, return_inverse=True)[1].ravel()
        clusters, codes = np.unique(self.clusters.of_fit_rows[clustered], return_inverse=True)
        highest = np.zeros(len(clusters), dtype=np.intp)
        np.maximum.at(highest, codes, ranks)
        return clusters[np.lexsort([np.bincount(codes, ranks), highest])]

    def _observed(self, found: Variables) -> Array:
        """The regression's columns, less the estimated ones, whose last digits vary with order."""
        terms = (self.formula.outcome, *found.regressors.terms, *found.instruments.terms)
        values = columns(found.outcome, found.regressors.values, found.instruments.values)
        observed = [
            term is not None and not any(name in self.made for name, _ in columns_read(term))
            for term in terms
        ]
        return columns(values[:, observed], self.weights)

    def equation(
        self, found: Variables, rows: Mask, kept: Ints | slice, weights: Array
    ) -> Instrumental:
        own = weights[rows]
        scaled = Weights(own / own.mean()) if np.ptp(own) else EQUAL
        codes = [renumber(each[rows]) for each in found.effects.values()]
        absorber = Absorber(np.array(codes).T, scaled) if codes else None
        y = found.outcome[rows]
        x = found.regressors.values[rows][:, kept]
        z = found.instruments.values[rows]
        return Instrumental(y, x, found.endogenous[kept], z, absorber, scaled)

    def through_fit(self, kind: str, wrt: Array) -> Array:
        spread = np.zeros((self._fit_rows, wrt.shape[1]))
        known = self.fit_row >= 0
        spread[self.fit_row[known]] = wrt[known]
        return propagate_influence(self.stages, spread, kind, self.clusters.of_fit_rows)

    def stage_of_rows(self) -> tuple[Ints, Mask]:
        """The fit that each row comes from, and whether that used it."""
        stage = np.full(self._fit_rows + 1, -1)
        used = np.zeros(self._fit_rows + 1, bool)
        for i, one in enumerate(self.stages):
            stage[one.place[one.own]] = i
            used[one.place[one.own]] = one.usable[one.own]
        return stage[self.fit_row], used[self.fit_row]


def _singletons(found: Variables) -> Mask:
    """Usable rows that are alone in a level of an effect, or become so once such rows are gone.

    The effect fits each of them exactly, so they say nothing of the coefficients.
    """
    usable = found.builder.usable
    rows = np.flatnonzero(usable)
    while True:
        before = len(rows)
        for codes in found.effects.values():
            levels = codes[rows]
            rows = rows[np.bincount(levels)[levels] > 1]
        if len(rows) == before:
            break
    alone = usable.copy()
    alone[rows] = False
    return alone


@dataclass(frozen=True)
class RegressionDraw:
    """Both steps on one draw of the clusters. A group whose fit fails keeps its estimates."""

    problem: Problem
    kept: Ints
    clusters: Ints  # in the order that the draws number them
    seed: int

    def __call__(self, draw: int) -> tuple[Array, int]:
        problem = self.problem
        picks = np.random.default_rng([self.seed, draw]).choice(self.clusters, len(self.clusters))
        counts = np.bincount(picks, minlength=self.clusters.max() + 1)
        stages = list(problem.stages)
        own_counts = [counts[stage.clusters(problem.clusters.of_fit_rows)] for stage in stages]
        failed = 0
        for i, refit in enumerate(refits_for(stages, own_counts)):
            try:
                stages[i] = stages[i].redrawn(own_counts[i], refit)
            except (DataError, np.linalg.LinAlgError):
                failed += 1
        found = problem.variables(stages)
        weights = problem.weights * counts[problem.clusters.of_rows]
        if failed < len(stages) and (rows := found.builder.usable & (weights > 0)).any():
            equation = problem.equation(found, rows, self.kept, weights)
            if equation.is_identified():
                return equation.coefficients(), failed
        return np.full(len(self.kept), np.nan), len(stages)
