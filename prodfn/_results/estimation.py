"""From a design to results: the part of a fit that can run on another machine."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.firm_years import FirmYears
from .._core.sample import Sample
from .._design.design import Design, build
from .._errors import DataError, FormulaError, require_choice, require_whole, require_workers
from .._families import FAMILIES
from .._families.proxy.neighbors import Neighbor, Situation
from .._families.scholz.results import assemble_bounds
from .._inference.bootstrap import ONE_CLUSTER, Batched, Draws, Resampler, bootstrap, split_firms
from .._inference.parallel import steady_arithmetic
from .alternatives import Alternatives
from .assemble import assemble
from .family import Estimate, Family, PointFamily
from .results import Results


@dataclass(frozen=True)
class Estimation:
    formula: str
    family: Family
    cov: str
    reps: int
    seed: int
    n_jobs: int
    progress: bool | None

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, ["clustered", "bootstrap"])
        if self.cov == "bootstrap" and not isinstance(self.family, PointFamily):
            raise FormulaError(
                f"The {self.family._name} family cannot use cov=, since it has no point estimate. "
                "Leave it out, and call confidence_set()."
            )
        require_whole("reps", self.reps, 2, 10**6)
        require_whole("seed", self.seed, 0)
        require_workers(self.n_jobs)

    def __call__(self, design: Design, sample: Sample) -> Any:
        family, doubts = self.family, self._check_clusters(design, sample)
        if not isinstance(family, PointFamily):
            options = self.seed, self.n_jobs, self.progress
            return assemble_bounds(self.formula, family, design, sample, doubts, *options)
        try:
            estimate, batched = _estimate(family, sample, self.cov == "bootstrap")
        except DataError as error:
            if not design.misplaced:
                raise
            raise DataError(f"{error} {design.misplaced[0]}") from None
        draws = self._draws(family, sample, estimate, batched) if self.cov == "bootstrap" else None
        results = assemble(self.formula, family, design, sample, estimate, draws, doubts)
        return replace(results, _estimation=self)

    def alternatives(self, res: Results) -> Alternatives[Results]:
        found, design = Alternatives(res), res._design
        for neighbor in self.family._neighbors(_situation(res)):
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

    def _fit_neighbor(self, neighbor: Neighbor, design: Design) -> Results:
        kind, own = FAMILIES[neighbor.family or self.family._name], vars(self.family)
        # A requested root is one of this fit's moments, and not of a neighbor's.
        kept = {f.name: own[f.name] for f in fields(kind) if f.name in own and f.name != "root"}
        family, spec = kind(**{**kept, **neighbor.options}), design.specification
        roles = neighbor.roles or spec.roles
        formula = self.formula if roles.free == spec.roles.free else roles.formula
        spec = replace(spec, roles=roles, needs=family._requirements())
        estimation = replace(self, formula=formula, family=family)
        return estimation(*build(spec, design.table, family._screen, design.stays))

    def _check_clusters(self, design: Design, sample: Sample) -> tuple[str, ...]:
        cluster = design.specification.cluster
        if sample.cluster.max() == 0:
            raise DataError(
                "Too few rows or clusters: standard errors need at least two clusters, and all "
                f"usable rows are in one {'firm' if cluster is None else f'value of {cluster!r}'}."
            )
        if not (problem := split_firms(sample)):
            return ()
        if sample.product is not None and FirmYears(sample).varies(sample.cluster * 1.0).any():
            raise DataError(
                f"{cluster!r} differs across a firm's products, whose errors go together, so it "
                f"cannot be the cluster. {ONE_CLUSTER}"
            )
        harm = "The standard errors ignore part of the serial correlation"
        return (f"{harm}, since {problem}. {ONE_CLUSTER}",)

    def _draws(
        self, family: PointFamily, sample: Sample, estimate: Estimate, batched: Batched | None
    ) -> Draws:
        motion = estimate.motion.coefficients.names if estimate.motion else ()
        return bootstrap(
            _Redraw(family, estimate.start, motion),
            Resampler(sample, self.seed, family._strata(sample)),
            len(estimate.params.names) + len(motion),
            batched=batched,
            reps=self.reps,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )


def _situation(res: Results) -> Situation:
    design, sample = res._design, res._sample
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
        other_roots=tuple({k: row[k] for k in res._names if k in row} for row in others),
    )


def _estimate(family: PointFamily, sample: Sample, draws: bool) -> tuple[Estimate, Batched | None]:
    if not np.ptp(sample.output) > 0:
        raise DataError(f"{sample.names.output} is constant or has too few rows. Check its column.")
    try:
        solution = family._solve(sample)
        estimate = solution.estimate()
        if np.isfinite(estimate.params.values).all():
            return estimate, solution.batched() if draws and hasattr(solution, "batched") else None
    except np.linalg.LinAlgError:
        pass
    raise DataError(
        f"These data do not identify the {family._name} model: its equations are singular or "
        "overflow. Check that terms are in logs and vary over time, or use fewer terms."
    )


@dataclass(frozen=True)
class _Redraw:
    """The original fit's estimator, as a function of a resampled panel."""

    family: PointFamily
    start: Any
    motion: tuple[str, ...]

    def __call__(self, sample: Sample) -> Array:
        params, motion = self.family._solve(sample, self.start).point()
        if not np.isfinite(params).all():
            raise DataError("The estimate is not finite.")
        return np.r_[params, [motion.get(name, np.nan) for name in self.motion]]
