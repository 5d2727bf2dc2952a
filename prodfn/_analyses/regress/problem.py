"""The second step's equation, on the fit's estimates or on those of a draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, Mask, columns, renumber
from ..._core.dummies import identified_columns
from ..._core.instrumental import Instrumental
from ..._core.linear import require_independent, require_rows
from ..._core.weights import Weights
from ..._data.panel.panel import Panel
from ..._data.table.table import Table
from ..._data.terms.columns import Builder
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import counted, listing
from .first_step import Stage, fitted_data, productivity_of, propagate_influence, with_generated
from .formula import RegressionFormula, Variables, columns_read

_SINGLETON = "singleton of the fixed effects"


@dataclass(frozen=True)
class Problem:
    """Arrays are by row of the regression's sorted panel, but for `cluster`."""

    formula: RegressionFormula
    table: Table
    panel: Panel
    stages: Sequence[Stage]
    source: Ints  # for each row of `table`, the fit's, or -1
    weights: Array
    cluster: Ints  # by row of the fit's table
    unclustered: Mask

    @property
    def fit_row(self) -> Ints:
        return self.source[self.panel.order]

    @property
    def row_cluster(self) -> Ints:
        return np.where(self.fit_row >= 0, self.cluster[self.fit_row], -1)

    def variables(self, stages: Sequence[Stage]) -> Variables:
        table = with_generated(self.table, stages, self.source, len(self.cluster))
        found = self.formula.on(table, self.panel, self.fit_row < 0)
        found.builder.leave_out("no cluster", self.unclustered | (self.row_cluster < 0))
        found.builder.leave_out("no positive weight", ~(self.weights > 0))
        found.builder.leave_out(_SINGLETON, _singletons(found))
        return found

    def outcome_with_shock(self) -> Array:
        """The outcome, with total productivity in place of the kind that was asked for."""
        total = {"productivity": partial(productivity_of, "total")}
        stages = [replace(stage, generated={**stage.generated, **total}) for stage in self.stages]
        table = with_generated(self.table, stages, self.source, len(self.cluster))
        return Builder(table, self.panel, {}).variable(self.formula.outcome)

    def sampled_clusters(self, found: Variables) -> int:
        """How many clusters have a complete row, be it a singleton."""
        reasons = found.builder.reasons
        complete = found.builder.usable
        if _SINGLETON in reasons.labels:
            complete |= self.panel.sorted(reasons.codes) == reasons.labels.index(_SINGLETON)
        return len(np.unique(self.row_cluster[complete]))

    def ranked_clusters(self, found: Variables) -> Ints:
        """The clusters in an order that their data give, so that draws ignore ids and row order.

        Rows are ranked by the fit's data, then by the regression's. A cluster stands by its
        highest rank, then by the sum of its ranks, which as whole numbers add up in any order.
        """
        observed = self._observed(found)
        matched = self.fit_row >= 0
        second_step = np.full((len(self.cluster), observed.shape[1]), np.nan)
        second_step[self.fit_row[matched]] = observed[matched]
        clustered = self.cluster >= 0
        data = columns(fitted_data(self.stages, len(self.cluster)), second_step)[clustered]
        ranks = np.unique(np.nan_to_num(data, nan=-np.inf), axis=0, return_inverse=True)[1].ravel()
        clusters, codes = np.unique(self.cluster[clustered], return_inverse=True)
        highest = np.zeros(len(clusters), dtype=np.intp)
        np.maximum.at(highest, codes, ranks)
        return clusters[np.lexsort([np.bincount(codes, ranks), highest])]

    def _observed(self, found: Variables) -> Array:
        """The regression's columns, less the estimated ones, whose last digits vary with order."""
        generated = self.stages[0].generated
        terms = (self.formula.outcome, *found.regressors.terms, *found.instruments.terms)
        values = columns(found.outcome, found.regressors.values, found.instruments.values)
        observed = [
            term is not None and not any(name in generated for name, _ in columns_read(term))
            for term in terms
        ]
        return columns(values[:, observed], self.weights)

    def equation(
        self, found: Variables, rows: Mask, kept: Ints, weights: Array
    ) -> tuple[Instrumental, Absorber | None]:
        scaled = Weights(weights[rows] / weights[rows].mean())
        codes = [renumber(each[rows]) for each in found.effects.values()]
        absorber = Absorber(np.array(codes).T, scaled) if codes else None
        y = found.outcome[rows]
        x = found.regressors.values[rows][:, kept]
        z = found.instruments.values[rows]
        return Instrumental(y, x, found.endogenous[kept], z, absorber, scaled), absorber

    def through_fit(self, kind: str, wrt: Array) -> Array:
        spread = np.zeros((len(self.cluster), wrt.shape[1]))
        known = self.fit_row >= 0
        spread[self.fit_row[known]] = wrt[known]
        return propagate_influence(self.stages, spread, kind, self.cluster)

    def stage_of_rows(self) -> tuple[Ints, Mask]:
        """The fit that each row comes from, and whether that used it."""
        stage = np.full(len(self.cluster) + 1, -1)
        used = np.zeros(len(self.cluster) + 1, bool)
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
        failed = 0
        for i, stage in enumerate(stages):
            try:
                stages[i] = stage.redrawn(counts[stage.clusters(problem.cluster)])
            except (DataError, np.linalg.LinAlgError):
                failed += 1
        found = problem.variables(stages)
        weights = problem.weights * counts[problem.row_cluster]
        if failed < len(stages) and (rows := found.builder.usable & (weights > 0)).any():
            equation = problem.equation(found, rows, self.kept, weights)[0]
            if equation.is_identified():
                return equation.coefficients(), failed
        return np.full(len(self.kept), np.nan), len(stages)


def identified(
    problem: Problem, found: Variables, rows: Mask
) -> tuple[Ints, Instrumental, Absorber | None]:
    """The regressors that stay: all but redundant dummies."""
    block = found.regressors
    every = np.arange(len(found.regressors.names))
    found.builder.reasons.require_some(rows)
    equation, absorber = problem.equation(found, rows, every, problem.weights)
    require_rows(
        int(rows.sum()),
        len(every) + (absorber.most_parameters if absorber else 0),
        "the regression",
    )
    first = int(absorber is None)  # without effects, the intercept comes first and stays
    raw = block.values[rows, first:]
    left = equation.x if absorber else raw - raw.mean(axis=0)
    names = block.names[first:]
    given = listing(found.effects)
    slopes = identified_columns(left, raw, names, block.cells, given)
    if not len(slopes):  # every dummy is redundant, so say with what
        require_independent(left, raw, names, given)
    kept = np.concatenate([every[:first], slopes + first])
    if len(kept) < len(every):
        equation = problem.equation(found, rows, kept, problem.weights)[0]
    if problem.formula.instruments:
        _require_instruments(found, kept, equation)
    return kept, equation, absorber


def _require_instruments(found: Variables, kept: Ints, equation: Instrumental) -> None:
    """The order condition, and that something is left to instrument."""
    needed = int(equation.endogenous.sum())
    moved = kept[equation.endogenous] if needed else np.flatnonzero(found.endogenous)
    terms = [found.regressors.terms[j] for j in moved]
    names = listing(dict.fromkeys(term.name for term in terms if term is not None))
    if not needed:
        raise DataError(
            f"{names} does not vary apart from the other regressors and the effects, so nothing "
            "is left to instrument. Remove the terms that determine it, or check its column."
        )
    available = equation.excluded()[1].shape[1]
    if available < needed:
        raise DataError(
            f"The endogenous regressors ({names}) need {counted(needed, 'instrument')}, and "
            f"instruments= has {available} that the other regressors and the effects do not "
            "determine. Add to instruments=, or drop terms. A term that holds an endogenous "
            "variable is endogenous too: if z instruments x, add z:w for x:w and I(z**2) for "
            "I(x**2). A category needs one for each dummy."
        )
