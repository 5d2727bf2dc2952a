"""The second step's estimates, their errors and the doubts about them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Ints, group_sums, renumber, shifted
from ..._core.instrumental import Instrumental
from ..._data.checks.values import regression_doubts
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError, FormulaError
from ..._diagnostics.wording import counted, listing
from ..._inference.bootstrap import Draws, Resampling, failed_draws
from ..._inference.gmm import (
    FEW_CLUSTERS,
    WEAK_F,
    covariance,
    first_stage_strength,
    standard_errors,
    weakly_moved,
)
from ..._inference.parallel import run
from ..._output.layout import Facts, number
from ..fits import OneFit
from ..shock import ShockEffect, shock_doubts
from .first_step import generate
from .learning import motion_doubts
from .problem import Problem, RegressionDraw, identified
from .results import RegressionResults

_HANDFUL = 5
_OUTSIDE = 0.01  # the share of rows that the fit did not use, up to which their part is ignored


def _naive_fit(equation: Instrumental, cluster: Ints, count: int) -> tuple[Array, Array]:
    """The coefficients, and their clustered variance times count / (count - 1)."""
    from linearmodels.iv import IV2SLS

    # In units of one, since its test of rank depends on them.
    moved = equation.endogenous
    units = np.linalg.norm(equation.x, axis=0)
    x = equation.x / units
    z = equation.excluded()[1] if moved.any() else None
    exogenous, endogenous = (part if part.size else None for part in (x[:, ~moved], x[:, moved]))
    fit = IV2SLS(equation.y, exogenous, endogenous, z).fit(cov_type="clustered", clusters=cluster)
    order = np.argsort(np.argsort(moved, kind="stable"))
    variance = fit.cov.to_numpy()[np.ix_(order, order)] * count / (count - 1)
    return fit.params.to_numpy()[order] / units, variance / np.outer(units, units)


class Analysis:
    def __init__(
        self, problem: Problem, first: OneFit, kind: str, cov: str | None, resampling: Resampling
    ) -> None:
        self._problem = problem
        self._first = first
        self._kind = kind
        self._found = found = problem.variables(problem.stages)
        self._rows = rows = found.builder.usable
        self._kept, self._equation, self._absorber = identified(problem, found, rows)
        self._cluster = problem.row_cluster[rows]
        if not np.ptp(self._cluster):
            raise DataError("Standard errors need two clusters, and all usable rows are in one.")
        self._values, self._naive = _naive_fit(
            self._equation, renumber(self._cluster), problem.sampled_clusters(found)
        )
        self._scores, self._slopes = self._equation.linearized(self._values)
        self._stage, self._used = problem.stage_of_rows()
        if not any(stage.solved for stage in problem.stages):
            raise DataError(
                "The fit did not converge, so it has no error to carry. Regress on one of its "
                ".alternatives()."
            )
        made = problem.stages[0].generated
        readers = [t for t, read in found.builder.read.items() for x, _ in read if x in made]
        outcome = problem.formula.outcome
        self._only_in_outcome = readers == [outcome]
        analytic = self._only_in_outcome and outcome.name == "productivity" and self._carries
        if cov == "clustered" and not analytic:
            raise FormulaError(
                'This regression has no analytic standard errors. Leave out cov="clustered".'
            )
        self._draws = None
        self._failed = 0  # draws of the first step, over all the fits
        if analytic and cov != "bootstrap":
            self._covariance = covariance(self._influence())
        else:
            self._draws = self._bootstrap(resampling)
            self._covariance = self._draws.covariance(slice(None))

    @cached_property
    def _carries(self) -> bool:
        """Whether the fits' error is known analytically. Finding out solves each of them again."""
        inside = (~self._used[self._rows]).mean() < _OUTSIDE
        return bool(inside) and all(
            x.productivity_influence for x in self._problem.stages if x.solved
        )

    def _influence(self) -> Array:
        wrt = np.zeros((len(self._rows), len(self._values)))
        wrt[self._rows] = self._slopes
        total = self._problem.through_fit(self._kind, wrt)
        total += group_sums(self._scores, self._cluster, len(total))
        return total[total.any(axis=1)]

    def _bootstrap(self, how: Resampling) -> Draws:
        clusters = self._problem.ranked_clusters(self._found)
        work = RegressionDraw(self._problem, self._kept, clusters, how.seed)
        done = run(
            work, range(how.reps), n_jobs=how.n_jobs, progress=how.progress, label="Bootstrap"
        )
        values = np.array([values for values, _ in done])
        self._failed = sum(count for _, count in done)
        return Draws(values, dict(Counter("no estimate" for row in values if np.isnan(row).any())))

    def _doubts(self, strength: dict[str, float], clusters: int) -> Iterator[Doubt]:
        problem = self._problem
        made = problem.stages[0].generated
        yield from regression_doubts(problem.table, problem.panel, self._found.builder, made)
        if made.keys() - {"markup"} and self._compares_fits():
            yield Doubt(
                "incomparable-levels",
                "The rows come from several fits, whose levels of productivity are not "
                "comparable, so differences between them mean nothing. Absorb an effect for "
                "each fit: C() of the column in by=, and with window= its interaction with "
                "the period.",
            )
        yield from self._motion_doubts()
        yield from self._shock_doubts()
        if weak := weakly_moved(strength):
            wording = (
                "The instruments barely move {terms}, where F should pass {least:.0f}. "
                "Find stronger ones."
            )
            yield Doubt("weak-instruments", wording, terms=weak, least=WEAK_F)
        yield from self._error_doubts(clusters)

    def _compares_fits(self) -> bool:
        """Whether the rows come from several fits, with no absorbed effect for each."""
        stage = self._stage[self._rows]
        if not np.ptp(stage):
            return False
        marks = np.sqrt(stage + 2.0)  # no sum of other effects gives these
        left = self._absorber.demean(marks) if self._absorber else marks - marks.mean()
        return bool(abs(left).max() > 1e-6)

    def _motion_doubts(self) -> Doubts:
        problem = self._problem
        spec = self._first._specification
        made = problem.stages[0].generated
        has_law = "motion" in spec.needs.arguments and not spec.needs.products
        if not (has_law and "productivity" in made and self._kind == "net"):
            return ()
        omega = generate(problem.stages, len(problem.cluster))["productivity"]
        omega = shifted(omega, problem.fit_row)
        through = partial(problem.through_fit, self._kind) if self._carries else None
        return motion_doubts(
            spec, self._found, made, problem.panel, omega, self._stage, problem.row_cluster, through
        )

    def _shock_doubts(self) -> Doubts:
        """As a regressor, total productivity would differ for pure noise too, by attenuation."""
        problem = self._problem
        made = problem.stages[0].generated
        if not (self._only_in_outcome and "productivity" in made and self._kind == "net"):
            return ()
        shock = (problem.outcome_with_shock() - self._found.outcome)[self._rows]
        shock = np.nan_to_num(shock)
        if not shock.any():
            return ()
        equation = self._equation.with_outcome(shock)
        changes = equation.coefficients()
        scores = equation.linearized(changes)[0]
        change_errors = standard_errors(group_sums(scores, renumber(self._cluster)))
        errors = np.sqrt(np.diag(self._covariance))
        regressors = self._found.regressors
        effects = [
            ShockEffect(f"the coefficient of {regressors.names[j]}", *figures)
            for j, *figures in zip(
                self._kept, self._values, errors, changes, change_errors, strict=True
            )
            if regressors.terms[j] is not None
        ]
        return shock_doubts(effects)

    def _error_doubts(self, clusters: int) -> Iterator[Doubt]:
        stages = self._problem.stages
        if clusters < FEW_CLUSTERS:
            wording = "With only {count} clusters, standard errors tend to be too small."
            yield Doubt("few-clusters", wording, count=clusters)
        elif few := self._few_clusters():
            wording = (
                "{terms} rests on a handful of clusters, so its standard error is far too "
                "small. Merge rare categories, and look for extreme values."
            )
            yield Doubt("few-clusters", wording, terms=listing(few))
        if count := sum(not stage.solved for stage in stages):
            wording = (
                "The standard errors lack the error of {fits} that did not "
                "converge. The fit's summary marks those groups: leave their rows out of data=."
            )
            yield Doubt("first-step-error-missing", wording, fits=counted(count, "fit"))
        if self._draws:
            yield from failed_draws(
                self._failed,
                len(self._draws.values) * len(stages),
                ", so the standard errors may be too small. Look at the fit's .alternatives().",
                draws="draws of the first step",
            )

    def _few_clusters(self) -> list[str]:
        """The coefficients whose variance comes from a handful of clusters."""
        parts = group_sums(self._slopes**2, self._cluster)
        effective = parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0)
        return [self._found.regressors.names[j] for j in self._kept[effective < _HANDFUL]]

    def results(self, formula: str, by: str, weights: Hashable | None) -> RegressionResults:
        found = self._found
        equation = self._equation
        table = self._problem.table
        names = tuple(found.regressors.names[j] for j in self._kept)
        nobs = int(self._rows.sum())
        clusters = len(np.unique(self._cluster))
        reasons = found.builder.reasons
        y = equation.y
        if not self._absorber:  # the first column is then the intercept's
            y = y - equation.x[:, 0] * np.linalg.lstsq(equation.x[:, :1], y, rcond=None)[0]
        explained = 1 - ((equation.y - equation.x @ self._values) ** 2).sum() / (y @ y)
        firms = len(np.unique(self._problem.panel.firm[self._rows]))
        diagnostics = {"firms": firms, "clusters": clusters, "r_squared": float(explained)}
        strength = {}
        if equation.endogenous.any():
            each = first_stage_strength(*equation.excluded(), renumber(self._cluster))
            strength = dict(
                zip(np.array(names)[equation.endogenous].tolist(), each.tolist(), strict=True)
            )
        how = f"bootstrap by {by}; {self._draws.outcome}" if self._draws else f"clustered by {by}"
        fits = len(self._problem.stages)
        family = repr(self._first.family)
        facts = [
            ("First step", f"{family}, {fits:,} fits" if fits > 1 else family),
            ("Absorbed", ", ".join(found.effects)),
            ("Instruments", ", ".join(term.name for term in self._problem.formula.instruments)),
            ("First-stage F", ", ".join(f"{name} {number(f, 1)}" for name, f in strength.items())),
            ("Weights", "" if weights is None else str(weights)),
            ("Rows used", f"{nobs:,} of {len(table.index):,}"),
            *(
                ("" if i else "Rows dropped", f"{n:,}: {why}")
                for i, (why, n) in enumerate(reasons.counts().items())
            ),
            ("Standard errors", f"{how} ({counted(clusters, 'cluster')}), both steps"),
        ]
        return RegressionResults(
            names,
            self._values,
            self._covariance,
            formula=formula,
            nobs=nobs,
            doubts=tuple(self._doubts(strength, clusters)),
            _outcome=self._problem.formula.outcome.name,
            _absorbed=tuple(found.effects),
            _naive=self._naive,
            _facts=Facts(tuple(row for row in facts if row[1])),
            _diagnostics=diagnostics | ({"first_stage_f": strength} if strength else {}),
            _dropped=reasons.series(table.index),
        )
