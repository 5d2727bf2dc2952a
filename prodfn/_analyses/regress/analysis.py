"""The second step's estimates, their errors and the doubts about them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import cached_property, partial
from itertools import compress

import numpy as np

from ..._core.arrays import Array, group_sums, renumber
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
    weakly_moved,
)
from ..._inference.parallel import run
from ..._output.layout import Facts, number
from ..fits import Fits
from ..shock import ShockEffect, shock_doubts
from .clusters import positive_part, retained_share
from .contrasts import Contrasts, require_instruments
from .disclosure import RowsBehind
from .empty import control_doubts, nickell_doubts, tied_doubts
from .learning import motion_doubts
from .problem import Problem, RegressionDraw
from .results import FIRST_STEP, RegressionResults

_HANDFUL = 5
_OUTSIDE = 0.01  # the share of rows that the fit did not use, up to which their part is ignored


class Analysis:
    def __init__(
        self, problem: Problem, fits: Fits, kind: str, cov: str | None, resampling: Resampling
    ) -> None:
        self._problem = problem
        self._first = fits.first
        self._kind = kind
        self._found = found = problem.variables()
        self._rows = rows = found.builder.usable
        found.builder.reasons.require_some(rows)
        whole = problem.equation(found, rows, slice(None), problem.weights)
        self._contrasts = Contrasts(found, rows, whole)
        self._kept = self._contrasts.kept
        self._equation = whole.with_regressors(self._kept)
        if problem.formula.instruments:
            require_instruments(found, self._kept, self._equation)
        self._dimensions = problem.clusters.on(rows)
        self._cluster = self._dimensions[problem.clusters.name]
        if not self._cluster.any():
            raise DataError("Standard errors need two clusters, and all usable rows are in one.")
        self._values = self._equation.coefficients()
        self._scores, self._slopes = self._equation.linearized(self._values)
        self._stage, self._used = problem.stage_of_rows()
        if not any(stage.solved for stage in problem.stages):
            raise DataError(
                "The fit did not converge, so it has no error to carry. Regress on one of its "
                ".alternatives()."
            )
        made = problem.made
        readers = [t for t, read in found.builder.read.items() for x, _ in read if x in made]
        outcome = problem.formula.outcome
        self._only_in_outcome = set(readers) == {outcome}
        analytic = self._only_in_outcome and outcome.name == "productivity" and self._carries
        if cov == "clustered" and not analytic:
            raise FormulaError(
                'This regression has no analytic standard errors. Leave out cov="clustered".'
            )
        self.draws = None
        self._failed = 0  # draws of the first step, over all the fits
        if analytic and cov != "bootstrap":
            both_steps = covariance(self._influence())
        else:
            self.draws = self._bootstrap(resampling)
            both_steps = self.draws.covariance(slice(None))
        added = problem.clusters.added(self._scores, rows)
        self._covariance = both_steps + self._across_clusters(added)
        self._naive = self._naive_variances(added)

    def _naive_variances(self, added: Array) -> Array:
        """(p,): as other packages give them, with G / (G - 1) for each dimension of clusters."""
        count = self._problem.sampled_clusters(self._found)
        one_way = (group_sums(self._scores, self._cluster) ** 2).sum(axis=0) * count / (count - 1)
        multiway = one_way + np.diag(added)
        return np.where(multiway > 0, multiway, one_way)

    def _across_clusters(self, added: Array) -> Array:
        """(p, p): the variance of crossing clusters, with what the effects hide of it put back."""
        crossing = [self._dimensions[name] for name in self._problem.clusters.crossing]
        if not crossing:
            return added
        weights = self._problem.weights[self._rows]
        effects = [renumber(codes[self._rows]) for codes in self._found.effects.values()]
        shares = [retained_share(self._slopes, weights, cells, effects) for cells in crossing]
        roots = np.sqrt(np.min(shares, axis=0))
        return positive_part(added / np.outer(roots, roots), np.linalg.norm(self._scores, axis=0))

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
        total += group_sums(self._scores, self._problem.clusters.of_rows[self._rows], len(total))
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

    def _doubts(self, strength: dict[str, float]) -> Iterator[Doubt]:
        problem = self._problem
        made = problem.made
        yield from regression_doubts(problem.table, problem.panel, self._found.builder, made)
        if made.keys() - {"markup", "markdown"} and self._compares_fits():
            yield Doubt(
                "incomparable-levels",
                "The rows come from several fits, whose levels of productivity are not "
                "comparable, so differences between them mean nothing. Absorb an effect for "
                "each fit: C() of the column in by=, and with window= its interaction with "
                "the period.",
            )
        yield from self._contrasts.doubts()
        yield from nickell_doubts(problem, self._found, self._contrasts.omitted)
        # The tests of the fit's assumptions mean nothing for a regression that it has emptied.
        yield from self._empty_doubts() or (*self._motion_doubts(), *self._shock_doubts())
        if weak := weakly_moved(strength):
            wording = (
                "The instruments barely move {terms}, where F should pass {least:.0f}. "
                "Find stronger ones."
            )
            yield Doubt("weak-instruments", wording, terms=weak, least=WEAK_F)
        yield from self._error_doubts()

    def _compares_fits(self) -> bool:
        """Whether the rows come from several fits, with no absorbed effect for each."""
        stage = self._stage[self._rows]
        if not np.ptp(stage):
            return False
        marks = np.sqrt(stage + 2.0)  # no sum of other effects gives these
        absorber = self._equation.absorber
        left = absorber.demean(marks) if absorber else marks - marks.mean()
        return bool(abs(left).max() > 1e-6)

    def _empty_doubts(self) -> Doubts:
        spec = self._first._specification
        doubts = tuple(control_doubts(self._problem, spec, self._found, self._kept))
        if doubts or self.draws:  # a few draws may agree by chance
            return doubts
        errors = np.sqrt([np.diag(self._covariance), self._naive])
        return tuple(tied_doubts(self._contrasts.names, self._values, *errors))

    def _motion_doubts(self) -> Doubts:
        problem = self._problem
        spec = self._first._specification
        made = problem.made
        has_law = "motion" in spec.needs.arguments and not spec.needs.products
        if not (has_law and "productivity" in made and self._kind == "net"):
            return ()
        through = partial(problem.through_fit, self._kind) if self._carries else None
        return motion_doubts(problem, spec, self._found, self._kept, self._stage, through)

    def _shock_doubts(self) -> Doubts:
        """As a regressor, total productivity would differ for pure noise too, by attenuation."""
        problem = self._problem
        made = problem.made
        if not (self._only_in_outcome and "productivity" in made and self._kind == "net"):
            return ()
        shock = (problem.outcome_with_shock() - self._found.outcome)[self._rows]
        shock = np.nan_to_num(shock)
        if not shock.any():
            return ()
        equation = self._equation.with_outcome(shock)
        changes = equation.coefficients()
        scores = equation.linearized(changes)[0]
        added = problem.clusters.added(scores, self._rows).clip(min=0)
        change_errors = np.sqrt(np.diag(covariance(group_sums(scores, self._cluster)) + added))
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

    def _error_doubts(self) -> Iterator[Doubt]:
        stages = self._problem.stages
        name, count = min(self._counts.items(), key=lambda item: item[1])
        if count < FEW_CLUSTERS:
            wording = "With only {count} clusters{which}, standard errors tend to be too small."
            which = f" in {name}" if len(self._counts) > 1 else ""
            yield Doubt("few-clusters", wording, count=count, which=which)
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
        if self.draws:
            yield from failed_draws(
                self._failed,
                len(self.draws.values) * len(stages),
                ", so the standard errors may be too small. Look at the fit's .alternatives().",
                draws="draws of the first step",
            )

    @property
    def _counts(self) -> dict[str, int]:
        """The number of clusters in each dimension."""
        return {name: int(codes.max()) + 1 for name, codes in self._dimensions.items()}

    def _few_clusters(self) -> list[str]:
        """The coefficients whose variance comes from a handful of clusters."""
        few = np.zeros(len(self._kept), dtype=bool)
        for codes in self._dimensions.values():
            parts = group_sums(self._slopes**2, codes)
            few |= parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0) < _HANDFUL
        return list(compress(self._contrasts.names, few))

    def _strength(self) -> dict[str, float]:
        """Each endogenous regressor's first-stage F, in the dimension where it is lowest."""
        equation = self._equation
        if not equation.endogenous.any():
            return {}
        x, z = equation.excluded()
        each = np.min([first_stage_strength(x, z, g) for g in self._dimensions.values()], axis=0)
        names = compress(self._contrasts.names, equation.endogenous)
        return dict(zip(names, each.tolist(), strict=True))

    def _r_squared(self) -> float:
        equation = self._equation
        y = equation.y
        if not equation.absorber:  # the first column is then the intercept's
            y = y - equation.x[:, 0] * np.linalg.lstsq(equation.x[:, :1], y, rcond=None)[0]
        return float(1 - ((equation.y - equation.x @ self._values) ** 2).sum() / (y @ y))

    def _errors_line(self) -> str:
        counts = self._counts
        first, *others = counts
        how = f"clustered by {listing(counts)}"
        if self.draws:
            also = f", and clustered by {listing(others)}" if others else ""
            how = f"bootstrap by {first}{also}; {self.draws.outcome}"
        return f"{how} ({listing(f'{count:,}' for count in counts.values())} clusters), both steps"

    def _facts(self, strength: dict[str, float], weights: Hashable | None) -> Facts:
        problem = self._problem
        fits = len(problem.stages)
        family = repr(self._first.family)
        omitted = ", ".join(term.name for term in self._contrasts.omitted)
        reasons = self._found.builder.reasons.counts()
        facts = [
            (FIRST_STEP, f"{family}, {fits:,} fits" if fits > 1 else family),
            ("Absorbed", ", ".join(self._found.effects)),
            ("Omitted", omitted and f"{omitted}: collinear with the effects or other terms"),
            ("Base levels", self._contrasts.bases()),
            ("Instruments", ", ".join(term.name for term in problem.formula.instruments)),
            ("First-stage F", ", ".join(f"{name} {number(f, 1)}" for name, f in strength.items())),
            ("Weights", "" if weights is None else str(weights)),
            ("Rows used", f"{len(self._cluster):,} of {len(problem.table.index):,}"),
            *(
                ("" if i else "Rows dropped", f"{n:,}: {why}")
                for i, (why, n) in enumerate(reasons.items())
            ),
            ("Standard errors", self._errors_line()),
        ]
        return Facts(tuple(row for row in facts if row[1]))

    def results(self, formula: str, weights: Hashable | None) -> RegressionResults:
        problem = self._problem
        found = self._found
        contrasts = self._contrasts
        strength = self._strength()
        diagnostics = {
            "firms": problem.panel.count_firms(self._rows),
            "clusters": self._counts[problem.clusters.name],
            "r_squared": self._r_squared(),
        }
        further = {
            "first_stage_f": strength,
            "clusters_by": self._counts if problem.clusters.crossing else {},
            "omitted": [term.name for term in contrasts.omitted],
        }
        return RegressionResults(
            contrasts.names,
            self._values,
            self._covariance,
            formula=formula,
            nobs=len(self._cluster),
            doubts=tuple(self._doubts(strength)),
            _outcome=problem.formula.outcome.name,
            _absorbed=tuple(found.effects),
            _paths=contrasts.paths,
            _naive=self._naive,
            _family=self._first.family._name,
            _facts=self._facts(strength, weights),
            _diagnostics=diagnostics | {key: value for key, value in further.items() if value},
            _dropped=found.builder.reasons.series(problem.table.index),
            _behind=RowsBehind.of(found, self._rows, contrasts.varies, problem.panel.firm),
        )
