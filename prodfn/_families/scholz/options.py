"""The family's options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

from ..._contract.family import Family
from ..._core.arrays import Mask
from ..._core.sample import Needs, Sample
from ..._diagnostics.arguments import is_number, require_between, require_choice
from ..._diagnostics.errors import FormulaError
from ..._records import FORMERLY, record
from .product_sets import FEWEST_FIRMS, comparable_firms, products_by_problem

LARGEST = 1e6  # of any parameter, in absolute value
WITH_REVENUE = "log(Q) | log(R) ~ log(L) + log(M) | log(K)"


@record("family scholz")
@dataclass(frozen=True)
class Scholz(Family):
    """Scholz (2025): the technologies under which productivity can be stationary.

    It assumes nothing about demand, conduct or the timing of inputs, and gives a set in place of
    a point estimate. It takes long data, with each product's quantity and the firm's total inputs.

    Parameters
    ----------
    technology
        ``"cobb-douglas"`` or ``"ces"``.
    bounds
        The range to search for every input's coefficient, or a mapping from parameter names to
        ranges. Equal ends fix a parameter. Unless the mapping names them, an input has (0, 1),
        ``substitution`` (0.2, 3) and ``returns_to_scale`` (0.5, 1.5).
    step
        The spacing of the grid, or a mapping from parameter names to spacings. Unless the
        mapping names it, a parameter has 0.1.
    trend
        Whether productivity may follow a linear trend, of unknown slope, shared by all products.
    common
        Whether all products share one technology. If not, each has Cobb-Douglas coefficients of
        its own, such as ``log(L)[rice]``. In `bounds` and `step`, ``log(L)`` stands for them all.
        With ``"connected"``, products share one if a chain of firms makes them together
        (Assumption 2), and each such group is named after its commonest product.
    extremes
        Whether the set estimate also uses the paper's corners, each year's highest residuals,
        with no allowance for noise. It is then smaller, but one firm can rule out the truth, and
        usually does where a firm's products have strongly correlated productivity. Tests and
        confidence sets never use these corners.
    equalities
        What to ask of single-product firms, whose productivity is known under any technology.
        With ``"trend"`` its mean is the same in every year apart from a linear trend, and so is
        its growth among continuing firms. Multi-product firms share that trend, up to 3% a year.
        ``"strict"`` compares the means alone and allows no trend unless `trend` does, so growth of
        1% a year can rule out the truth. ``False`` leaves the means free, so that only the paper's
        inequalities remain.
    markup_ratio
        The most by which a firm's markups differ across its products in a year, as a factor of one
        or more. It narrows the set, and needs each product's revenue in the formula, as in
        ``log(Q) | log(R) ~ ...``. Too small a ratio can rule out the truth.

    Notes
    -----
    For a candidate technology f, let w_j = q_j - f(x) be a product's log quantity less what all the
    firm's inputs x would make. If productivity has the same distribution in periods t and s, then
    for every vector c (the paper's equation 10)::

        P_t(w > c) + P_s(w <= c) <= 1

    The set estimate holds the technologies on a grid that the sample does not show to break these
    inequalities.

    References
    ----------
    Scholz (2025). Estimating multi-product production functions: what can we learn without demand
    assumptions? Working paper of October 30.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.scholz(firms=300, periods=4)
    >>> formula = "log(Q) ~ log(L) + log(M) | log(K)"
    >>> family = prodfn.Scholz(step=0.2)
    >>> res = prodfn.fit(formula, df, family, entity="firm", time="year", product="product")
    >>> res.identified_set().contains(df.attrs["truth"])
    True
    """

    technology: str = "cobb-douglas"
    bounds: tuple[float, float] | Mapping[str, tuple[float, float]] = field(
        default=(0, 1), hash=False
    )
    step: float | Mapping[str, float] = field(default=0.1, hash=False)
    trend: bool = False
    common: bool | str = True
    extremes: bool = False
    _: KW_ONLY
    equalities: str | bool = field(default="trend", metadata={FORMERLY: "strict"})
    markup_ratio: float | None = None

    _name: ClassVar[str] = "scholz"
    _title: ClassVar[str] = "Scholz"
    _needs: ClassVar[Needs] = Needs(
        "log(Q) ~ log(L) + log(M) | log(K)",
        arguments=frozenset(),
        revenue=True,
        lags=False,
        products=True,
    )

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, ["cobb-douglas", "ces"])
        require_choice("trend", self.trend, [False, True])
        require_choice("extremes", self.extremes, [False, True])
        require_choice("common", self.common, [True, False, "connected"])
        require_choice("equalities", self.equalities, ["trend", "strict", False])
        if self.markup_ratio is not None:
            require_between("markup_ratio", self.markup_ratio, 1, LARGEST)
            object.__setattr__(self, "markup_ratio", float(self.markup_ratio))
            if not self.common:
                raise FormulaError(
                    'markup_ratio needs common=True or common="connected": only under a common '
                    "technology does a product get the same share of every input."
                )
        if self.technology == "ces" and not self.common:
            raise FormulaError(
                'common=False needs technology="cobb-douglas": the inequalities do not hold '
                "when products have CES technologies of their own."
            )
        for option, read in (("bounds", _range), ("step", _spacing)):
            given = getattr(self, option)
            if isinstance(given, Mapping):
                checked = {key: read(f"{option}[{key!r}]", item) for key, item in given.items()}
                object.__setattr__(self, option, checked)
            else:
                object.__setattr__(self, option, read(option, given))

    @property
    def _means_may_grow(self) -> bool:
        return self.trend or self.equalities == "trend"

    def _requirements(self) -> Needs:
        if self.markup_ratio is None:
            return self._needs
        return replace(self._needs, example=WITH_REVENUE, revenue_required=True)

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        reason = f"a set of products that lacks {FEWEST_FIRMS} firms in this year and another"
        technologies = None
        if self.common:
            technologies = list(products_by_problem(sample, self.common).values())
        return {reason: ~comparable_firms(sample, technologies, bool(self.equalities)).used}


def _range(label: str, given: Any) -> tuple[float, float]:
    try:
        low, high = given
    except (TypeError, ValueError):
        low = high = None
    if not (is_number(low) and is_number(high) and -LARGEST <= low <= high <= LARGEST):
        raise FormulaError(
            f"{label} must be two finite numbers, the lower first, such as (0, 1), not {given!r}."
        )
    return float(low), float(high)


def _spacing(label: str, given: object) -> float:
    if not (is_number(given) and given > 0):
        raise FormulaError(f"{label} must be a positive number, such as 0.1, not {given!r}.")
    return float(given)
