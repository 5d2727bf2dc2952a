"""De Loecker, Goldberg, Khandelwal and Pavcnik (2016): single-product firms reveal the technology.

Their inputs need no allocating. The technology then divides the inputs of the other firms.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

from ..._contract.family import Family
from ..._core.arrays import Mask
from ..._core.sample import Needs, Sample
from ..._diagnostics.arguments import require_choice
from ..._diagnostics.errors import FormulaError
from ..._records import record
from ..._stages.control_function.options import require_stages, require_technology
from ..._stages.products.listed_inputs import too_little_listed
from ..._stages.products.listed_revenue import total_revenue_extras


@record("family dgkp")
@dataclass(frozen=True)
class DGKP(Family):
    """De Loecker, Goldberg, Khandelwal and Pavcnik (2016), for a row a firm, period and product.

    The last free input is the proxy, and the one whose first-order condition gives the markups.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    common
        Whether all products share one technology. If not, each product's comes from the firms
        that make it alone.
    deflated
        The inputs, named as in the formula, that are measured as deflated spending and so carry
        the firm's own input price. None stands for all, or with a warning for none if output
        prices cannot reveal input prices. () turns the correction off.
    market_share
        True for the line's share of its product's revenue in the table that period, a column or
        term for shares of your own, or False to model input prices by the output price alone.
        Only shares of your own join the first stage, so they should be free of ex-post shocks.
    selection
        Whether to correct for using only firms that stay with one product.
    degree
        Of the first stage's polynomial.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and the chance of staying.
    total_revenue
        A column of the firm's whole revenue, in levels, where its rows cover only a part. Inputs
        and spending are scaled to the listed share. Firm-years with under 80% listed are left out
        of the estimate, and still get productivity.

    Notes
    -----
    Product j gets the fraction exp(s_j) of each of the firm's inputs, whose logs are x. Deflated
    inputs hold a log price w_j, which rises with the product's log price p_j::

        q_j = f(x + s_j - w_j) + a_j + omega + epsilon_j
        w_j = gamma_p p_j + gamma_s share_j,    sum_j exp(s_j) = 1

    Firms with one product have s_j = 0, and give f and gamma by the moments of `ACF`. For the
    others the equations then give each s_j and the firm's productivity omega.

    References
    ----------
    De Loecker, Goldberg, Khandelwal and Pavcnik (2016). Prices, markups, and trade reform.
    Econometrica 84, 445-510. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.dgkp(firms=1500, periods=6)
    >>> formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    >>> res = prodfn.fit(formula, df, prodfn.DGKP(), entity="firm", time="year", product="product")
    >>> res.params[["log(L)", "log(M)", "log(K)"]].round(2).to_dict()
    {'log(L)': 0.25, 'log(M)': 0.52, 'log(K)': 0.15}
    """

    technology: str = "cobb-douglas"
    common: bool = True
    deflated: tuple[str, ...] | None = None
    market_share: bool | str = True
    selection: bool = True
    degree: int = 3
    motion_degree: int = 3
    _: KW_ONLY
    total_revenue: str | None = None

    _name: ClassVar[str] = "dgkp"
    _title: ClassVar[str] = "De Loecker-Goldberg-Khandelwal-Pavcnik"
    _needs: ClassVar[Needs] = Needs(
        "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)",
        "spending",
        frozenset({"controls", "motion", "instruments", "first_stage"}),
        revenue=True,
        revenue_required=True,
        products=True,
        listed_inputs=True,
    )
    _remedy: ClassVar[str] = 'Compare with the "chen_liao" family, which takes the same formula.'

    def __post_init__(self) -> None:
        require_choice("common", self.common, [True, False])
        require_choice("selection", self.selection, [True, False])
        require_stages(self.degree, self.motion_degree)
        require_technology(self.technology, self.degree)
        total_revenue_extras(self.total_revenue)
        if not isinstance(self.market_share, bool | str) or self.market_share == "":
            raise FormulaError(
                f"market_share must be True, False or a column's name, not {self.market_share!r}."
            )
        if self.deflated is None:
            return
        terms = (self.deflated,) if isinstance(self.deflated, str) else self.deflated
        if not isinstance(terms, tuple | list) or not all(isinstance(t, str) for t in terms):
            raise FormulaError(
                f'deflated must name inputs, as in ("log(M)", "log(K)"), not {self.deflated!r}.'
            )
        if not terms and isinstance(self.market_share, str):
            raise FormulaError(
                "With deflated=() market shares have no use. Leave market_share out."
            )
        object.__setattr__(self, "deflated", tuple(terms))

    def _requirements(self) -> Needs:
        needs = self._needs
        if isinstance(self.market_share, str):
            needs = replace(needs, extras=(("market_share", self.market_share),))
        return replace(needs, extras=needs.extras + total_revenue_extras(self.total_revenue))

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        return too_little_listed(sample)
