"""From a design to results: the part of a fit that can run on another machine."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .._analyses.fits import DrawnTable
from .._contract.estimate import Estimate, Refit, Solution
from .._contract.family import Family
from .._contract.neighbor import Neighbor, Situation
from .._core.arrays import Array, Ints
from .._core.firm_years import FirmYears
from .._core.sample import Sample
from .._data.design.design import Design, build
from .._data.design.variables import variable
from .._diagnostics.arguments import require_choice
from .._diagnostics.doubt import Doubts
from .._diagnostics.errors import DataError, FormulaError
from .._diagnostics.wording import quoted
from .._inference.bootstrap import ONE_CLUSTER, Resampling, split_clusters, split_firms
from .._inference.parallel import steady_arithmetic
from .._results.alternatives import Alternatives
from .._results.fitted import Fitted
from .._results.results import Results
from .assemble import assemble
from .doubts import PointFit

Options = TypeVar("Options", bound=Family)
# How a family is fitted. It is given the doubts about the clusters.
Method = Callable[["Estimation", Design, Sample, Doubts], Fitted]
# For common=: from a way to solve, the groups' samples and the codes that their clusters have in
# the whole table, to each group's estimator or the reason that it has none.
Pool = Callable[
    [Any, Mapping[Hashable, Sample], Mapping[Hashable, Ints]], dict[Hashable, Refit | DataError]
]


@dataclass(frozen=True)
class Estimation:
    formula: str
    family: Family
    methods: Mapping[type[Family], Method]  # of every family, since a neighbor may be of another
    cov: str
    resampling: Resampling
    checks: bool = True
    solver: Refit | None = None  # under common=, one group's estimator

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, ["clustered", "bootstrap"])
        require_choice("checks", self.checks, [True, False])
        if self.cov == "bootstrap" and not isinstance(self._method, PointMethod):
            raise FormulaError(
                f"The {self.family._name} family cannot use cov=, since it has no point estimate. "
                "Leave it out, and call confidence_set()."
            )
        self.resampling.checked(2)

    @property
    def _method(self) -> Method:
        return self.methods[self._kind(self.family._name)]

    def _kind(self, name: str) -> type[Family]:
        return next(kind for kind in self.methods if kind._name == name)

    def __call__(self, design: Design, sample: Sample) -> Fitted:
        if self.family._pools and self.solver is None:
            raise FormulaError(
                "common= is for the groups of by=. Add by=, such as the column of industries, or "
                f"use {self.family._call(common=None)}."
            )
        doubts = _check_sample(design, sample)
        try:
            return self._method(self, design, sample, doubts)
        except DataError as error:
            if not design.misplaced:
                raise
            raise DataError(f"{error} {design.misplaced[0]}", reason=error._reason) from None

    def solvers(
        self, designs: Mapping[Hashable, Design], clusters: Mapping[Hashable, Ints]
    ) -> dict[Hashable, Refit | DataError]:
        """Estimate what the groups have in common, and give each its `solver` or its error."""
        method = self._method
        assert isinstance(method, PointMethod)
        assert method.pool is not None
        samples = {}
        refused = {}
        for label, design in designs.items():
            sample = design.sample
            try:
                _check_sample(design, sample)
                samples[label] = sample
            except DataError as error:
                refused[label] = error
        return method.pool(partial(method.solve, self.family), samples, clusters) | refused

    def alternatives(self, res: Results, investment: str | None) -> Alternatives[Results]:
        found = Alternatives(res)
        design = res._design
        for neighbor in self.family._neighbors(_situation(res, investment)):
            found.assumptions[neighbor.label] = neighbor.assumption
            try:
                with steady_arithmetic():
                    found[neighbor.label] = self._fit_neighbor(neighbor, design)
            except (DataError, FormulaError) as error:
                found.failures[neighbor.label] = str(error)
        if not found.assumptions:
            raise FormulaError(
                f"The {self.family._name} family has no alternatives(). Fit the models to compare, "
                "and pass them to prodfn.table."
            )
        return found

    def drawn_design(self, res: Results, drawn: DrawnTable) -> tuple[Design, Sample]:
        spec = replace(res._specification, cluster=drawn.cluster)
        stays = res._design.stays
        stays = None if stays is None else stays[drawn.source]
        design, sample = build(spec, drawn.table, res.family._screen, stays)
        if res.family._pools and sample.names != res._sample_names:
            raise DataError("The draw lacks a period, a product or a term of the fit")
        return design, sample

    def refitted(self, res: Results, drawn: DrawnTable) -> Results:
        """The fit on a draw of its table, from its own solution if the draw has all its terms."""
        design, sample = self.drawn_design(res, drawn)
        plain = replace(self, family=res.family, cov="clustered", checks=False)
        method = cast(PointMethod[Family], plain._method)
        if sample.names == res._sample_names and (refit := res._refit):
            method = replace(method, solve=lambda _, own: refit(own))
        found = method(plain, replace(design, center=res._design.center), sample, ())
        if res.converged and not found.converged:
            raise DataError("The fit did not converge")
        return found

    def _fit_neighbor(self, neighbor: Neighbor, design: Design) -> Results:
        kind = self._kind(neighbor.family or self.family._name)
        own = vars(self.family)
        # A requested root is one of this fit's moments, and not of a neighbor's.
        kept = {f.name: own[f.name] for f in fields(kind) if f.name in own.keys() - {"root"}}
        family = kind(**{**kept, **neighbor.options})
        spec = design.specification
        roles = neighbor.roles or spec.roles
        formula = self.formula if roles.formula == spec.roles.formula else roles.formula
        spec = replace(spec, roles=roles, needs=family._requirements())
        estimation = replace(self, formula=formula, family=family)
        built, sample = build(spec, design.table, family._screen, design.stays)
        return cast(Results, estimation(replace(built, center=design.center), sample))


def _check_sample(design: Design, sample: Sample) -> Doubts:
    doubts = _check_clusters(design, sample)
    if not np.fmax.reduce(sample.output) > np.fmin.reduce(sample.output):
        raise DataError(
            f"{sample.names.output} is constant or has too few rows. Check its column.",
            reason=f"{sample.names.output} is constant or has too few rows",
        )
    return doubts


def _check_clusters(design: Design, sample: Sample) -> Doubts:
    cluster = design.specification.cluster
    if sample.cluster.max() == 0:
        raise DataError(
            "Too few rows or clusters: standard errors need at least two clusters, and all "
            f"usable rows are in one {'firm' if cluster is None else f'value of {cluster!r}'}.",
            reason="Too few rows or clusters",
        )
    if not (problem := split_firms(sample)):
        return ()
    if sample.product is not None and FirmYears(sample).varies(sample.cluster * 1.0).any():
        raise DataError(
            f"{cluster!r} differs across a firm's products, whose errors go together, so it "
            f"cannot be the cluster. {ONE_CLUSTER}",
            reason=f"{cluster!r} differs across a firm's products",
        )
    return (split_clusters(problem, "standard errors"),)


def _investment_term(investment: str, res: Results) -> str:
    """The user's column or term as a formula has it. It is an error unless it is in levels."""
    if res._specification.needs.third_part != "proxy":
        raise FormulaError(f"The {res.family._name} family has no use for investment=.")
    if not isinstance(investment, str):
        raise FormulaError('investment takes a column\'s name or a term, such as "exp(i)".')
    table = res._table
    values = variable(table, res._specification.keys, investment, "investment")
    if 2 * np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        raise DataError(
            f"investment must be in levels, and {investment} is often negative. For a column in "
            'logs write "exp(name)".'
        )
    return quoted(investment) if investment in table else f"({investment})"


def _situation(res: Results, investment: str | None) -> Situation:
    design = res._design
    sample = res._sample
    every = design.rows.sample
    leaves = np.r_[np.diff(every.firm) != 0, True] & (every.time < sample.time.max())
    if design.stays is not None:
        leaves &= ~design.stays[design.rows.order]
    others = (row for row in res._roots or () if row["admissible"] and not row["chosen"])
    return Situation(
        design.specification.roles,
        design.time,
        dated=design.dated,
        firms_leave=bool(leaves.any()),
        periods=int(np.bincount(sample.firm).max()),
        other_roots=tuple({k: float(row[k]) for k in res._names if k in row} for row in others),
        investment=None if investment is None else _investment_term(investment, res),
    )


@dataclass(frozen=True)
class PointMethod(Generic[Options]):
    """The method of a family that has a point estimate."""

    solve: Callable[[Options, Sample], Solution]
    results: type[Results] = Results
    pool: Pool | None = None

    def __call__(
        self, estimation: Estimation, design: Design, sample: Sample, doubts: Doubts
    ) -> Results:
        family = estimation.family
        solve = estimation.solver or partial(self.solve, cast(Options, family))
        solution, estimate = self._estimate(solve, family, sample)
        draws = None
        if estimation.cov == "bootstrap":
            motion = estimate.motion.coefficients.names if estimate.motion else ()
            work = _Redraw(estimate.refit, motion)
            width = len(estimate.params.names + motion)
            strata = family._strata(sample)
            draws = estimation.resampling(work, sample, width, strata, solution.batched())
        fit = PointFit(family, design, sample, solution, estimate, draws, estimation.checks)
        return replace(
            assemble(self.results, estimation.formula, fit, doubts), _estimation=estimation
        )

    def _estimate(self, solve: Refit, family: Family, sample: Sample) -> tuple[Solution, Estimate]:
        with suppress(np.linalg.LinAlgError):
            solution = solve(sample)
            if np.isfinite((estimate := solution.estimate()).params.values).all():
                return solution, estimate
        raise DataError(
            f"These data do not identify the {family._name} model: its equations are singular or "
            "overflow. Check that terms are in logs and vary over time, or use fewer terms.",
            reason=f"These data do not identify the {family._name} model",
        )


@dataclass(frozen=True)
class _Redraw:
    """The original fit's estimator, as a function of a resampled panel."""

    refit: Refit
    motion: tuple[str, ...]

    def __call__(self, sample: Sample) -> Array:
        params, motion = self.refit(sample).point()
        if not np.isfinite(params).all():
            raise DataError("The estimate is not finite.")
        return np.r_[params, [motion.get(name, np.nan) for name in self.motion]]
