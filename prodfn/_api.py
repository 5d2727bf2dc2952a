"""fit() and load()."""

from __future__ import annotations

from collections.abc import Hashable
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict, overload

from ._analyses.regress.results import RegressionResults
from ._contract.family import Family
from ._data.design.design import Specification, build
from ._data.formula.grammar import read_roles
from ._data.panel.groups import By
from ._data.panel.keys import Keys
from ._data.table.table import Data, Table
from ._diagnostics.arguments import RandomSeed
from ._diagnostics.doubt import Doubt
from ._diagnostics.errors import FormulaError
from ._diagnostics.other_packages import advising
from ._diagnostics.warn import warn
from ._families import METHODS, resolve
from ._families.acf.options import ACF
from ._families.acf.results import ACFResults
from ._families.blundell_bond.options import BlundellBond
from ._families.blundell_bond.results import BlundellBondResults
from ._families.ccl.options import CCL
from ._families.ccl.results import CCLGroupResults, CCLResults
from ._families.chen_liao.options import ChenLiao
from ._families.chen_liao.results import ChenLiaoGroupResults, ChenLiaoResults
from ._families.cost_share.options import CostShare
from ._families.cost_share.results import CostShareGroupResults, CostShareResults
from ._families.dgkp.options import DGKP
from ._families.dgkp.results import DGKPGroupResults, DGKPResults
from ._families.dpsw.options import DPSW
from ._families.dpsw.results import DPSWResults
from ._families.glz.options import GLZ
from ._families.glz.results import GLZGroupResults, GLZResults
from ._families.gnr.estimator import GNR
from ._families.huang_hu.options import HuangHu
from ._families.huang_hu.results import HuangHuGroupResults, HuangHuResults
from ._families.least_squares.options import FE, OLS
from ._families.op_lp.options import LP, OP
from ._families.proxy_iv.options import ProxyIV
from ._families.proxy_iv.results import ProxyIVResults
from ._families.scholz.options import Scholz
from ._families.scholz.results import ScholzResults
from ._families.wooldridge.options import Wooldridge
from ._fit.by_group import fit_groups
from ._fit.estimation import Estimation, PointMethod
from ._inference.bootstrap import Resampling
from ._inference.parallel import steady_arithmetic
from ._output.column import SeveralColumns, Tabulated
from ._output.constructors import hide_constructors
from ._output.layout import Summary
from ._results.fitted import Fitted
from ._results.groups import GroupResults
from ._results.results import Results
from ._storage.files import read

if TYPE_CHECKING:
    from typing_extensions import Unpack

hide_constructors(Tabulated, SeveralColumns, GroupResults, Summary)

_REPS = 200
# The families whose results add nothing of their own.
_Plain = (
    Literal["ols", "fe", "op", "lp", "wooldridge", "gnr"]
    | OLS
    | FE
    | OP
    | LP
    | Wooldridge
    | GNR
    | type[OLS | FE | OP | LP | Wooldridge | GNR]
)
_Columns = str | int | tuple[Hashable, ...] | list[Any]


class Arguments(TypedDict, total=False):
    """Those of `fit` that do not change the type of its result."""

    entity: By
    time: Hashable | None
    product: Hashable | None
    period: float | None
    controls: str | None
    motion: str | None
    instruments: str | None
    first_stage: str | None
    weights: Hashable | None
    cov: str
    cluster: Hashable | None
    reps: int
    seed: RandomSeed
    n_jobs: int | None
    progress: bool | None
    checks: bool


@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["acf"] | ACF | type[ACF],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> ACFResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["blundell_bond"] | BlundellBond | type[BlundellBond],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> BlundellBondResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["ccl"] | CCL | type[CCL],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> CCLResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["chen_liao"] | ChenLiao | type[ChenLiao],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> ChenLiaoResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["cost_share"] | CostShare | type[CostShare],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> CostShareResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["dgkp"] | DGKP | type[DGKP],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> DGKPResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["dpsw"] | DPSW | type[DPSW],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> DPSWResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["glz"] | GLZ | type[GLZ],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> GLZResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["huang_hu"] | HuangHu | type[HuangHu],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> HuangHuResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["proxy_iv"] | ProxyIV | type[ProxyIV],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> ProxyIVResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["scholz"] | Scholz | type[Scholz],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> ScholzResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: _Plain,
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> Results: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: str | Family | type[Family],
    *,
    by: None = None,
    window: None = None,
    **more: Unpack[Arguments],
) -> Any: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["ccl"] | CCL | type[CCL],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> CCLGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["chen_liao"] | ChenLiao | type[ChenLiao],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> ChenLiaoGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["cost_share"] | CostShare | type[CostShare],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> CostShareGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["dgkp"] | DGKP | type[DGKP],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> DGKPGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["glz"] | GLZ | type[GLZ],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> GLZGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: Literal["huang_hu"] | HuangHu | type[HuangHu],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> HuangHuGroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: str | Family | type[Family],
    *,
    by: _Columns,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> GroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: str | Family | type[Family],
    *,
    by: By = None,
    window: int,
    **more: Unpack[Arguments],
) -> GroupResults: ...
@overload
def fit(
    formula: str,
    data: Data,
    family: str | Family | type[Family],
    *,
    by: By = None,
    window: int | None = None,
    **more: Unpack[Arguments],
) -> Any: ...
@advising(effects='Write controls="C(year)", or use the fe family for firm effects.')
def fit(
    formula: str,
    data: Data,
    family: str | Family | type[Family],
    *,
    entity: By = None,
    time: Hashable | None = None,
    product: Hashable | None = None,
    period: float | None = None,
    controls: str | None = None,
    motion: str | None = None,
    instruments: str | None = None,
    by: By = None,
    cov: str = "clustered",
    cluster: Hashable | None = None,
    reps: int = _REPS,
    seed: RandomSeed = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    first_stage: str | None = None,
    weights: Hashable | None = None,
    window: int | None = None,
    checks: bool = True,
) -> Fitted | GroupResults:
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
        `entity` may be a list of columns that together name a firm.
    product
        The column of products, for families that take a row for each.
    period
        The length of one lag. By default, the shortest step between two rows of one firm, unless
        only a few firms have it.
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
    window
        An odd number of periods. Each period then gets a fit on the rows within that window around
        it, for each group if there is `by`.
    weights
        A column or a term with sampling weights. Whole numbers that are constant within a firm
        give the estimates of a table with that many copies of the firm.
    cov
        ``"clustered"`` for analytic standard errors that cover all stages, or ``"bootstrap"``.
    cluster
        The column to cluster by. By default, the firm.
    reps, seed
        The number of bootstrap draws, and their seed: a whole number or a numpy Generator.
    n_jobs
        The number of workers, -1 for all cores, or None to follow `joblib.parallel_config`. It
        does not change the numbers.
    progress
        Whether to show a bar. By default, only for long work in a terminal or notebook.
    checks
        False skips those tests of the model's assumptions that need a further fit. See the
        result's `checks()`.

    Returns
    -------
    Results
        With the family's own methods. With `by` or `window`, a `GroupResults`; for scholz, which
        has no point estimate, a result with sets only.

    Raises
    ------
    FormulaError
        If the formula, the family or an argument cannot be used.
    DataError
        If the table cannot support the fit.

    Warns
    -----
    EstimationWarning
        For each reason to doubt the estimate, in one of its six categories.

    Notes
    -----
    Each family's class, such as `ACF`, gives its equations and references. The manual's notation
    page has the model, and the analytic standard errors as equations (2) to (4).

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.acf(firms=500, periods=6)
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, "acf", entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    >>> df["tfp"] = res.productivity()
    """
    family = resolve(family)
    needs = family._requirements()
    _check_product(family, product)
    resampling = Resampling(reps, seed, n_jobs, progress)
    estimation = Estimation(formula, family, METHODS, cov, resampling, checks)
    terms = {"controls": controls, "motion": motion, "instruments": instruments}
    roles = read_roles(formula, family._name, needs, first_stage=first_stage, **terms)
    _check_weights(family, weights)
    keys = Keys(entity, time, period, None, product)
    specification = Specification(roles, needs, keys, cluster, weights=weights)
    results: Fitted | GroupResults
    with steady_arithmetic():
        if by is None and window is None:
            results = estimation(*build(specification, Table(data).snapshot(), family._screen))
        else:
            results = fit_groups(estimation, specification, data, by, window)
    if cov != "bootstrap" and reps != _REPS:
        wording = "reps= has no effect, since this fit makes no draws. Leave it out{otherwise}."
        drawn = isinstance(estimation._method, PointMethod)
        otherwise = ', or pass cov="bootstrap"' if drawn else ""
        warn(Doubt("unused-argument", wording, otherwise=otherwise))
    warn(*results.doubts)
    return results


def _check_product(family: Family, product: Hashable | None) -> None:
    if product is not None and not family._needs.products:
        raise FormulaError(f"The {family._name} family cannot use product=. Leave it out.")
    if product is None and family._needs.products:
        raise FormulaError(
            f"The {family._name} family takes a row for each firm, period and product. Name the "
            "column of products with product=."
        )


def _check_weights(family: Family, weights: object) -> None:
    if weights is not None and "weights" not in family._requirements().arguments:
        takers = [kind._name for kind in METHODS if "weights" in kind._needs.arguments]
        raise FormulaError(
            f"The {family._name} family cannot use weights=. Leave it out, or use "
            f"{', '.join(takers)}."
        )
    if not isinstance(weights, Hashable):
        raise FormulaError('weights takes the name of a column. Add them to the table, as df["w"].')


def load(path: str | PathLike[str]) -> Any:
    """Read a result that `save` wrote.

    It prints, joins tables and plots, and gives row outputs on a table passed as `data=`. Reading
    a file, or using its formula, runs no code from it.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Results, GroupResults or RegressionResults
        What was saved, without the table.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved result, or comes from a newer prodfn.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=200, periods=5)
    >>> res = prodfn.fit(df.attrs["formula"], df, "lp", entity="firm", time="year")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lp.json")
    ...     res.save(path)
    ...     loaded = prodfn.load(path)
    >>> loaded.params.equals(res.params)
    True
    """
    return read(path, _checked)


def _checked(result: object) -> Fitted | GroupResults | RegressionResults:
    if not isinstance(result, Fitted | GroupResults | RegressionResults):
        raise TypeError("it holds no result")
    result.summary()
    return result._of_family() if isinstance(result, GroupResults) else result
