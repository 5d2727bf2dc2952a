"""fit(): the only place that knows the whole way from a formula to results."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from ._design.design import Specification, build
from ._design.formula import read_roles
from ._design.panel import Keys
from ._errors import FormulaError, warn
from ._families import Family, resolve
from ._inference.parallel import steady_arithmetic
from ._results.by_group import fit_groups
from ._results.estimation import Estimation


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
    by: Hashable | list[Hashable] | None = None,
    cov: str = "clustered",
    cluster: Hashable | None = None,
    reps: int = 200,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    first_stage: str | None = None,
) -> Any:
    """Estimate a production function and firms' productivity.

    Parameters
    ----------
    formula
        ``output ~ free inputs | state inputs | third part``, every term in logs, such as
        ``"log(VA) ~ log(L) | log(K) | log(M)"``. The third part holds the proxies, or else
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
        Terms that enter the law of motion of productivity, such as ``"lag(export)"``. Period
        effects here, such as ``"C(year)"``, also enter a proxy estimator's first stage.
    first_stage
        Terms that shift the demand for the proxy, such as ``"C(region):C(year) + export"``. They
        enter the first stage alone, and are not taken out of productivity.
    instruments
        Terms that replace the family's default instruments.
    by
        A column of groups to fit one by one, or a list of columns.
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

    Returns
    -------
    Results
        With the family's own methods. With `by`, a `GroupResults`; for scholz, which has no point
        estimate, a result with sets only.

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
    _check_product(family, product)
    estimation = Estimation(formula, family, cov, reps, seed, n_jobs, progress)
    terms = {"controls": controls, "motion": motion, "instruments": instruments}
    roles = read_roles(formula, family._name, needs, first_stage=first_stage, **terms)
    specification = Specification(roles, needs, Keys(entity, time, period, None, product), cluster)
    with steady_arithmetic():
        if by is None:
            results = estimation(*build(specification, data, family._screen))
        else:
            results = fit_groups(estimation, specification, data, by)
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
