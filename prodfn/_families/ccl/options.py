"""The family's options."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..._contract.family import Family
from ..._core.arrays import Ints
from ..._core.firm_years import FirmYears
from ..._core.sample import Needs, Sample
from ..._diagnostics.arguments import require_choice, require_positive, require_whole
from ..._diagnostics.errors import FormulaError
from ..._records import FORMERLY, record
from ..._stages.input_prices.common import check_common
from ..._stages.input_prices.inputs import check_options
from ..._stages.input_prices.technology import check_substitution
from ..._stages.products.given_demand import Values, own_values
from ..._stages.products.listed_revenue import total_revenue_extras

_DEMANDS = ("relative", "instruments", "constant-returns", "nested")
_SMALLEST_STRATUM = 5


@record("family ccl")
@dataclass(frozen=True)
class CCL(Family):
    """Caselli, Chatterjee and Li (2026): productivity and quality by firm and product.

    Parameters
    ----------
    technology
        "ces" or "translog".
    kappa
        The degree of homogeneity of the bundle of materials, or "estimate". CES only.
    reference
        The product that the others are compared with. By default, the most common one.
    min_obs
        Products with fewer rows share one demand elasticity.
    demand
        Where demand elasticities come from: "relative" revenues within firms, the demand curve
        with your own "instruments", "constant-returns" to scale, or your own values, as one number
        or a mapping from product to elasticity. With "nested", a firm's products compete with each
        other, as far as the parameter `nesting` says.
    markups
        Your own markups in place of `demand`: one number, a mapping from product to markup, or the
        name of a column, which may vary by row. In levels, not logs.
    transformation
        A value to impose on the transformation parameter. By default it is estimated.
    moment
        "level" for the revenue equation in levels, or "log" for the paper's form.
    collapse
        Whether the default instruments of the first two steps become one index, and each firm is
        left out of its own first stage for the transformation parameter. False gives the paper's
        two-stage least squares, which is biased with many products.
    substitution
        A value to impose on the elasticity of substitution, other than one. CES only.
    quality
        Beside `markups`, the column with log quality from the same demand system of your own.
    total_revenue
        The column with the firm's whole revenue in levels, where its rows list only a part.
    common
        "substitution" gives all the groups of `by=` one elasticity of substitution. CES only.

    Notes
    -----
    Products n are made jointly, and each has a demand curve with log quality xi::

        (sum_n (Q_n exp(-omega_n))^theta)^(1 / theta) = F(L, M, K)
        log Q_n = -eta_n log P_n + xi_n

    Relative prices and revenues within firms give the transformation theta and relate the markups
    m_n = eta_n / (eta_n - 1). Under the CES with returns to scale rho, GMM then fits the paper's
    equation (36), in the symbols of `GLZ`::

        rho sum_n R_n / m_n = E_M / kappa + E_L (1 + (alpha_K / alpha_L) (K / L)^g)

    References
    ----------
    Caselli, Chatterjee and Li (2026). Productivity and quality of multi-product firms.
    International Finance Discussion Papers 1430, Federal Reserve Board.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.ccl(firms=300, periods=6)
    >>> formula = "log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    >>> res = prodfn.fit(formula, df, prodfn.CCL(), entity="firm", time="year", product="product")
    >>> res.params[["transformation", "returns_to_scale"]].round(1).to_dict()
    {'transformation': 0.9, 'returns_to_scale': 1.1}
    """

    technology: str = "ces"
    kappa: float | str = 1.0
    reference: Hashable | None = None
    min_obs: int = 100
    demand: str | Values = "relative"
    markups: str | Values | None = None
    transformation: float | None = None
    moment: str = "level"
    collapse: bool = field(default=True, metadata={FORMERLY: False})
    _: KW_ONLY
    substitution: float | None = None
    quality: str | None = None
    total_revenue: str | None = None
    common: str | None = None

    _name: ClassVar[str] = "ccl"
    _title: ClassVar[str] = "Caselli-Chatterjee-Li"
    _needs: ClassVar[Needs] = Needs(
        "log(Q) | log(R) ~ log(L) | log(K) | log(EL) + log(EM)",
        "spending",
        arguments=frozenset({"instruments"}),
        revenue=True,
        revenue_required=True,
        lags=False,
        unobserved=True,
        products=True,
        optional_output=True,
    )

    def __post_init__(self) -> None:
        check_options(self.technology, self.kappa)
        check_substitution(self.technology, self.substitution)
        check_common(self.common, self.technology, self.substitution)
        require_whole("min_obs", self.min_obs, 1)
        require_choice("collapse", self.collapse, [True, False])
        require_choice("moment", self.moment, ["level", "log"])
        if isinstance(self.demand, str):
            require_choice("demand", self.demand, _DEMANDS)
        else:
            object.__setattr__(self, "demand", own_values("demand", self.demand))
        if not isinstance(self.markups, str | None):
            object.__setattr__(self, "markups", own_values("markups", self.markups))
        if self.markups is not None and self.demand != "relative":
            raise FormulaError("markups= takes the place of demand=. Give only one of them.")
        self._check_quality()
        total_revenue_extras(self.total_revenue)
        require_positive("transformation", self.transformation)
        if self.technology == "translog" and self.demand == "constant-returns":
            raise FormulaError(
                'demand="constant-returns" needs technology="ces": the returns to scale of a '
                "translog differ from firm to firm."
            )

    def _check_quality(self) -> None:
        if not isinstance(self.quality, str | None):
            raise FormulaError(
                'quality takes the name of the column with log quality, such as "xi", not a '
                f"{type(self.quality).__name__}."
            )
        if self.quality is not None and self.markups is None:
            raise FormulaError(
                "quality= needs markups= from the same demand system. Give both, or leave out "
                "quality= and the family's own demand curves will measure it."
            )

    @property
    def _pools(self) -> bool:
        return self.common is not None

    @property
    def _route(self) -> str:
        """Where the markups come from."""
        return self.demand if isinstance(self.demand, str) and self.markups is None else "given"

    def _requirements(self) -> Needs:
        columns = (("markups", self.markups), ("quality", self.quality))
        extras = tuple((role, term) for role, term in columns if isinstance(term, str))
        extras += total_revenue_extras(self.total_revenue)
        needs = replace(self._needs, lags=self.technology == "translog", extras=extras)
        if self.transformation is not None and self._route in ("given", "constant-returns"):
            needs = replace(needs, arguments=frozenset())
        return needs

    def _strata(self, sample: Sample) -> Ints:
        """Scope: a cluster's mean number of products, rounded. Small strata join the next."""
        years = FirmYears(sample)
        counts = np.bincount(sample.cluster[years.first], minlength=sample.cluster.max() + 1)
        scope = np.rint(np.bincount(sample.cluster) / np.maximum(counts, 1)).astype(np.intp)
        sizes = np.bincount(scope)
        stratum = np.zeros(len(sizes), dtype=np.intp)
        current = 0
        held = 0  # clusters in the current stratum
        for level, size in enumerate(sizes):
            if min(held, sizes[level:].sum()) >= _SMALLEST_STRATUM:
                current += 1
                held = 0
            stratum[level] = current
            held += size
        return stratum[scope]
