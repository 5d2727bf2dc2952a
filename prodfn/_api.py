"""fit(): the only place that knows the whole way from a formula to results."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._core.arrays import Array
from ._core.sample import Sample
from ._design.design import Specification, build
from ._design.formula import read_roles
from ._design.panel import Keys
from ._errors import DataError, FormulaError, counted, require_choice, require_whole, warn
from ._families import Family, resolve
from ._families.base import Estimate, PointFamily
from ._inference.bootstrap import Draws, Resampler, bootstrap
from ._inference.parallel import steady_arithmetic
from ._results.assemble import assemble
from ._results.results import Results
from ._results.scholz import assemble_bounds


def fit(
    formula: str,
    data: Any,
    family: str | Family,
    *,
    entity: Hashable | None = None,
    time: Hashable | None = None,
    product: Hashable | None = None,
    period: float | None = None,
    controls: str | None = None,
    motion: str | None = None,
    instruments: str | None = None,
    by: Hashable | None = None,
    cov: str = "clustered",
    cluster: Hashable | None = None,
    reps: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Results:
    """Estimate a production function and firms' productivity.

    Parameters
    ----------
    formula
        ``output ~ free inputs | state inputs | third part``, every term in logs, such as
        ``"log(VA) ~ log(L) | log(K) | log(M)"``. The third part holds the proxies, or for gnr
        the spending on the free inputs.
    data
        A pandas, polars or pyarrow table, in any row order. It is never changed.
    family
        A name such as ``"acf"``, or an object with options such as ``ACF(degree=2)``.
    entity, time
        The columns of firms and periods. They default to the levels of a two-level index.
    product
        The column of products, for families that take a row for each.
    period
        The length of one lag. By default, the shortest step between two rows of one firm.
    controls
        Terms that shift output, such as ``"C(year) + age"``. Categories are absorbed.
    motion
        Terms that enter the law of motion of productivity, such as ``"lag(export)"``.
    instruments
        Terms that replace the family's default instruments.
    by
        A column of groups to fit one by one.
    cov
        ``"clustered"`` for analytic standard errors that cover all stages, or ``"bootstrap"``.
    cluster
        The column to cluster by. By default, the firm.
    reps, seed
        The number of bootstrap draws, and their seed.
    n_jobs
        The number of workers, or -1 for all cores. It does not change the numbers.
    progress
        Whether to show a bar. By default, only for long work in a terminal or notebook.

    Raises
    ------
    FormulaError
        If the formula, the family or an argument cannot be used.
    DataError
        If the table cannot support the fit.

    Warns
    -----
    EstimationWarning
        For each reason to doubt the estimate.
    """
    family = resolve(family)
    needs = family._requirements()
    if by is not None:
        raise FormulaError(f"The {family._name} family cannot use by=. Leave it out.")
    _check_product(family, product)
    errors = _Errors(cov, reps, seed, n_jobs, progress)
    terms = {"controls": controls, "motion": motion, "instruments": instruments}
    roles = read_roles(formula, family._name, needs, **terms)
    specification = Specification(roles, needs, Keys(entity, time, period, None, product), cluster)
    with steady_arithmetic():
        design, sample = build(specification, data)
        cluster_doubts = _check_clusters(sample, cluster, errors)
        results: Any
        if isinstance(family, PointFamily):
            estimate = _estimate(family, sample)
            draws = errors.draws(family, sample, estimate)
            results = assemble(formula, family, design, sample, estimate, draws, cluster_doubts)
        else:
            results = assemble_bounds(
                formula, family, design, sample, cluster_doubts, seed, n_jobs, progress
            )
    for doubt in results.doubts:
        warn(doubt)
    return results


def _check_product(family: Family, product: Hashable | None) -> None:
    if product is not None and not family._needs.products:
        raise FormulaError(f"The {family._name} family cannot use product=. Leave it out.")
    if product is None and family._needs.products:
        raise FormulaError(
            f"The {family._name} family takes a row for each firm, period and product. Name the "
            "column of products with product=."
        )


def _estimate(family: PointFamily, sample: Sample) -> Estimate:
    if not np.ptp(sample.output) > 0:
        raise DataError(f"{sample.names.output} is constant or has too few rows. Check its column.")
    try:
        estimate = family._solve(sample).estimate()
        if np.isfinite(estimate.params.values).all():
            return estimate
    except np.linalg.LinAlgError:
        pass
    raise DataError(
        f"These data do not identify the {family._name} model: its equations are singular or "
        "overflow. Check that terms are in logs and vary over time, or use fewer terms."
    )


def _check_clusters(sample: Sample, cluster: Hashable | None, errors: _Errors) -> tuple[str, ...]:
    if sample.cluster.max() == 0:
        raise DataError(
            "Too few rows or clusters: standard errors need at least two clusters, and all usable "
            f"rows are in one {'firm' if cluster is None else f'value of {cluster!r}'}."
        )
    moves = (np.diff(sample.firm) == 0) & (np.diff(sample.cluster) != 0)
    if not moves.any():
        return ()
    problem = f"{cluster!r} changes within {counted(len(set(sample.firm[1:][moves])), 'firm')}"
    remedy = "Give each firm one value, such as its first."
    if errors.cov == "bootstrap":
        raise DataError(f"The bootstrap draws whole firms, but {problem}. {remedy}")
    return (f"{problem}, so the standard errors ignore part of their serial correlation. {remedy}",)


@dataclass(frozen=True)
class _Errors:
    """How to compute standard errors."""

    cov: str
    reps: int
    seed: int
    n_jobs: int
    progress: bool | None

    def __post_init__(self) -> None:
        require_choice("cov", self.cov, ["clustered", "bootstrap"])
        require_whole("reps", self.reps, 2)
        require_whole("seed", self.seed, 0)
        if not isinstance(self.n_jobs, numbers.Integral) or not self.n_jobs:
            raise FormulaError(f"n_jobs must be a number of workers or -1, not {self.n_jobs!r}.")

    def draws(self, family: PointFamily, sample: Sample, estimate: Estimate) -> Draws | None:
        if self.cov != "bootstrap":
            return None
        motion = estimate.motion.coefficients.names if estimate.motion else ()
        return bootstrap(
            _Redraw(family, estimate.start, motion),
            Resampler(sample, self.seed, family._strata(sample)),
            len(estimate.params.names) + len(motion),
            reps=self.reps,
            n_jobs=self.n_jobs,
            progress=self.progress,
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
