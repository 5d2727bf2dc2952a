"""The options of chen_liao."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from difflib import get_close_matches
from typing import ClassVar

from ..._contract.family import Family
from ..._core.arrays import Mask
from ..._core.sample import Needs, Sample
from ..._diagnostics.arguments import require_choice, require_whole
from ..._diagnostics.errors import FormulaError
from ..._records import record
from ..._stages.products.given_demand import Values, own_values
from ..._stages.products.listed_inputs import too_little_listed
from ..._stages.products.listed_revenue import total_revenue_extras

_ROUTES = ("least-squares", "instruments")
_INPUTS = "log(L) + log(M) | log(K) | log(EL) + log(EM)"


@record("family chen_liao")
@dataclass(frozen=True)
class ChenLiao(Family):
    """Chen and Liao (2022): each product's technology, with the firm's input allocation inferred.

    Parameters
    ----------
    technology
        "cobb-douglas" or "ces".
    common
        What all products share: any of "technology" (its substitution too), "substitution" and
        "demand", the elasticity.
    pool_sets
        Whether a product has one technology whatever else the firm makes.
    output
        "quantity", or "revenue" if product revenue is the whole left side.
    min_obs
        The fewest firm-years with a lag that a product set needs for technologies of its own. The
        other sets share one technology for each product, and products with fewer rows are pooled.
    demand
        Where demand elasticities come from: "least-squares" on the revenue equation;
        "instruments", which allows for quality; or your own values, as one number or a mapping
        from product to elasticity. Any other text names a column of markups.
    markups
        Your own markups in place of `demand`: one number, a mapping from product to markup, or the
        name of a column, which may vary by row. In levels, not logs.
    allocation
        "optimal" for the split that maximizes profit, or "revenue-shares" for the usual shortcut.
    cross_lags
        Whether a line's productivity also depends on the lagged productivity of the firm's others.
    motion_degree
        The degree of the law of motion in a line's own lag.
    nest
        Inputs that form a CES bundle within a Cobb-Douglas technology, such as several materials.
    total_revenue
        A column of the firm's whole revenue, in levels, where its rows cover only a part. Inputs
        and spending are scaled to the listed share. Firm-years with under 80% listed are left out
        of the estimate, and still get productivity.

    Notes
    -----
    Product j has the log quantity q_j, the share s_j of revenue R, the elasticity gamma_jx to input
    x, and a_j = 1 - 1 / demand_elasticity. With u a shock to revenue::

        log R = log sum_j exp(delta_jt + a_j q_j) + u
        log(spending_x / R) = log E[exp(u)] - u + log sum_j s_j a_j gamma_jx
        X_j / X = s_j a_j gamma_jx / sum_k s_k a_k gamma_kx
        omega_t = rho_0 + rho_1 omega_{t-1} + epsilon_t,    omega_j = q_j - f_j(X_j)

    The first equation gives demand, and the third allocates each input X. The technologies come
    from GMM on the second and the last.

    References
    ----------
    Chen and Liao (2022). Identification and estimation of production functions for multiproduct
    firms. Working paper of January 21.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.chen_liao(firms=500, periods=4)
    >>> formula = "log(Q) | log(R) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)"
    >>> family = prodfn.ChenLiao()
    >>> res = prodfn.fit(formula, df, family, entity="firm", time="year", product="product")
    >>> res.params[["log(M)[a]", "log(M)[b]"]].round(1).to_dict()
    {'log(M)[a]': 0.6, 'log(M)[b]': 0.5}
    """

    technology: str = "cobb-douglas"
    common: tuple[str, ...] = ()
    pool_sets: bool = False
    output: str = "quantity"
    min_obs: int = 50
    _: KW_ONLY
    demand: str | Values = "least-squares"
    markups: str | Values | None = None
    allocation: str = "optimal"
    cross_lags: bool = True
    motion_degree: int = 1
    nest: Sequence[str] | None = None
    total_revenue: str | None = None

    _name: ClassVar[str] = "chen_liao"
    _title: ClassVar[str] = "Chen-Liao multi-product"
    _needs: ClassVar[Needs] = Needs(
        f"log(Q) | log(R) ~ {_INPUTS}",
        "spending",
        revenue=True,
        revenue_required=True,
        products=True,
        optional_output=True,
        listed_inputs=True,
    )

    def __post_init__(self) -> None:
        if self.technology == "translog":
            raise FormulaError(
                "chen_liao cannot use a translog technology: it is not concave everywhere, so an "
                'optimal allocation of inputs need not exist (Section 3.4.2). Use "ces".'
            )
        require_choice("technology", self.technology, ["cobb-douglas", "ces"])
        require_choice("output", self.output, ["quantity", "revenue"])
        require_choice("pool_sets", self.pool_sets, [False, True])
        require_whole("min_obs", self.min_obs, 10)
        given: object = self.common
        words = list(given) if isinstance(given, (tuple, list, set, frozenset)) else [given]
        choices = ["technology", "substitution", "demand"]
        for word in words:
            require_choice("common", word, choices)
        object.__setattr__(self, "common", tuple(word for word in choices if word in words))
        require_choice("allocation", self.allocation, ["optimal", "revenue-shares"])
        require_choice("cross_lags", self.cross_lags, [True, False])
        require_whole("motion_degree", self.motion_degree, 1, 4)
        self._check_demand()
        self._check_nest()
        total_revenue_extras(self.total_revenue)

    def _check_demand(self) -> None:
        if not isinstance(self.demand, str):
            object.__setattr__(self, "demand", own_values("demand", self.demand))
        elif get_close_matches(self.demand, [*_ROUTES, "relative", "constant-returns"], cutoff=0.8):
            require_choice("demand", self.demand, _ROUTES)
        if not isinstance(self.markups, str | None):
            object.__setattr__(self, "markups", own_values("markups", self.markups))
        chose_demand = self.demand != "least-squares"
        chose_markups = self.markups is not None
        if chose_demand and chose_markups:
            raise FormulaError("markups= takes the place of demand=. Give only one of them.")
        if (chose_demand or chose_markups) and self.output == "revenue":
            raise FormulaError(
                'With output="revenue" there is no demand curve. Leave out demand= and markups=.'
            )

    def _check_nest(self) -> None:
        if (given := self.nest) is None:
            return
        listed = isinstance(given, (tuple, list)) and all(isinstance(term, str) for term in given)
        if not listed or len(set(given)) < max(len(given), 2):
            raise FormulaError(
                f'nest takes two or more inputs, as in ("log(M1)", "log(M2)"), not {given!r}.'
            )
        if self.technology == "ces":
            raise FormulaError(
                'nest= puts a CES bundle within technology="cobb-douglas". With "ces", all inputs '
                "form one bundle already: leave out one of the two."
            )
        object.__setattr__(self, "nest", tuple(given))

    @property
    def _column(self) -> str:
        """The user's column of markups, if there is one."""
        given = self.demand if self.markups is None and self.demand not in _ROUTES else self.markups
        return given if isinstance(given, str) else ""

    @property
    def _estimates_demand(self) -> bool:
        return self.markups is None and self.demand in _ROUTES

    def _requirements(self) -> Needs:
        if self.output == "quantity":
            extras = (("markups", self._column),) if self._column else ()
            needs = replace(self._needs, extras=extras)
        else:
            needs = replace(
                self._needs,
                example=f"log(R) ~ {_INPUTS}",
                revenue=False,
                revenue_required=False,
                optional_output=False,
            )
        return replace(needs, extras=needs.extras + total_revenue_extras(self.total_revenue))

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        return too_little_listed(sample)
