"""The second step's equation, on the fit's estimates or on those of a draw."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, Mask, renumber, shifted
from ..._core.instrumental import Instrumental
from ..._core.linear import independent, require_independent, require_rows, variation
from ..._core.weights import Weights
from ..._design.panel import Panel
from ..._design.regression import RegressionFormula, Variables
from ..._design.table import Table
from ..._errors import DataError, counted, listing
from .first_step import Stage, carry, generate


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
        made = generate(stages, len(self.cluster))
        table = self.table.with_columns({k: shifted(x, self.source) for k, x in made.items()})
        found = self.formula.on(table, self.panel, self.fit_row < 0)
        found.builder.leave_out("no cluster", self.unclustered | (self.row_cluster < 0))
        found.builder.leave_out("no positive weight", ~(self.weights > 0))
        return found

    def equation(
        self, found: Variables, rows: Mask, kept: Ints, weights: Array
    ) -> tuple[Instrumental, Absorber | None]:
        scaled = Weights(weights[rows] / weights[rows].mean())
        codes = [renumber(each[rows]) for each in found.effects.values()]
        absorber = Absorber(np.array(codes).T, scaled) if codes else None
        y, x, z = (
            found.outcome[rows],
            found.regressors.values[rows][:, kept],
            found.instruments.values[rows],
        )
        return Instrumental(y, x, found.endogenous[kept], z, absorber, scaled), absorber

    def through_fit(self, kind: str, wrt: Array) -> Array:
        spread, known = np.zeros((len(self.cluster), wrt.shape[1])), self.fit_row >= 0
        spread[self.fit_row[known]] = wrt[known]
        return carry(self.stages, spread, kind, self.cluster)

    def stage_of_rows(self) -> tuple[Ints, Mask]:
        """The fit that each row comes from, and whether that used it."""
        stage, used = np.full(len(self.cluster) + 1, -1), np.zeros(len(self.cluster) + 1, bool)
        for i, one in enumerate(self.stages):
            stage[one.place[one.own]], used[one.place[one.own]] = i, one.usable[one.own]
        return stage[self.fit_row], used[self.fit_row]


@dataclass(frozen=True)
class Draw:
    """Both steps on one draw of the clusters. A group whose fit fails keeps its estimates."""

    problem: Problem
    kept: Ints
    seed: int

    def __call__(self, draw: int) -> tuple[Array, int]:
        problem, failed = self.problem, 0
        clusters = np.unique(problem.cluster[problem.cluster >= 0])
        picks = np.random.default_rng([self.seed, draw]).choice(clusters, len(clusters))
        counts, stages = np.bincount(picks, minlength=clusters[-1] + 1), list(problem.stages)
        for i, stage in enumerate(stages):
            try:
                stages[i] = stage.redrawn(counts[stage.clusters(problem.cluster)])
            except (DataError, np.linalg.LinAlgError):
                failed += 1
        found, weights = problem.variables(stages), problem.weights * counts[problem.row_cluster]
        if failed < len(stages) and (rows := found.builder.usable & (weights > 0)).any():
            equation = problem.equation(found, rows, self.kept, weights)[0]
            if len(independent(equation.x.T @ equation.x)) == len(self.kept):
                return equation.coefficients(), failed
        return np.full(len(self.kept), np.nan), len(stages)


def identified(
    problem: Problem, found: Variables, rows: Mask
) -> tuple[Ints, Instrumental, Absorber | None]:
    """The regressors that stay: all but redundant dummies."""
    block, every = found.regressors, np.arange(len(found.regressors.names))
    found.builder.reasons.require_some(rows)
    equation, absorber = problem.equation(found, rows, every, problem.weights)
    require_rows(
        int(rows.sum()),
        len(every) + (absorber.most_parameters if absorber else 0),
        "the regression",
    )
    raw, first = block.values[rows], int(absorber is None)
    left = equation.x if absorber else raw - raw.mean(axis=0)
    useful = independent(left.T @ left, variation(raw))
    kept = np.array([j for j in every if j in useful or block.names[j] not in block.dummies], int)
    kept = kept if len(kept) > first else every
    names = [block.names[j] for j in kept[first:]]
    require_independent(left[:, kept[first:]], raw[:, kept[first:]], names, listing(found.effects))
    if len(kept) < len(every):
        equation = problem.equation(found, rows, kept, problem.weights)[0]
    if (needed := equation.endogenous.sum()) and (have := equation.excluded()[1].shape[1]) < needed:
        raise DataError(
            f"The endogenous regressors need {counted(needed, 'instrument')}, and {have} vary "
            "apart from the other regressors and the effects. Add to instruments=."
        )
    return kept, equation, absorber
