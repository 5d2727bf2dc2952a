"""The options of dpsw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from ..._contract.family import Family
from ..._core.sample import Needs
from ..._diagnostics.arguments import named_numbers, require_choice, require_whole
from ..._records import record


@record("family dpsw")
@dataclass(frozen=True, kw_only=True)
class DPSW(Family):
    """Dhyne, Petrin, Smeets and Warzynski's equation, as in Chen and Liao's (2022) footnote 16.

    A product's log quantity is linear in the firm's total inputs and its other outputs, so no
    input is allocated. Firm-years with one product are left out.

    Parameters
    ----------
    common
        Whether all products share their coefficients.
    others
        How the other outputs enter: as one "index", or "each" by itself, which needs all firms to
        make the same products. "auto" takes the second if they make the same three to five.
    min_obs
        Products with fewer lagged rows are pooled.
    shock
        Whether quantities may hold an ex-post shock or an error of measurement. That needs three
        periods in a row. Without one, two suffice, and the estimates are more precise.
    degree
        Of the first stage's polynomial, which sets the ex-post shock apart.
    root
        Report the root nearest these values, such as ``{"log(L)[rice]": 0.3}``.

    Notes
    -----
    With q_j a product's log quantity, q_{-j} the others' and x the firm's log inputs::

        q_jt = beta_j'x_t + gamma_j q_{-jt} + omega_jt + epsilon_jt
        omega_jt = rho_j omega_{j,t-1} + xi_jt

    The first equation less rho_j times its lag is fitted by GMM, with the state inputs and lags as
    instruments. That estimator is ours: do not cite it as the authors' procedure.

    References
    ----------
    Chen and Liao (2022). Identification and estimation of production functions for multiproduct
    firms. Working paper of January 21.

    Dhyne, Petrin, Smeets and Warzynski (2022). Theory for extending single-product production
    function estimation to multi-product settings. NBER working paper. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.dpsw()
    >>> formula = "log(Q) ~ log(L) + log(M) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, prodfn.DPSW(), entity="firm", time="year", product="product")
    >>> res.params.filter(like="other_output").round(1).to_dict()
    {'other_output[a]': -0.2, 'other_output[b]': -0.3}
    """

    common: bool = False
    others: str = "auto"
    min_obs: int = 200
    shock: bool = True
    degree: int = 2
    root: Mapping[str, float] | None = field(default=None, hash=False)

    _name: ClassVar[str] = "dpsw"
    _title: ClassVar[str] = "Dhyne-Petrin-Smeets-Warzynski"
    _needs: ClassVar[Needs] = Needs(
        "log(Q) ~ log(L) + log(M) | log(K) | log(M)",
        "proxy",
        revenue=True,
        products=True,
        several=True,
    )

    def __post_init__(self) -> None:
        require_choice("common", self.common, [False, True])
        require_choice("others", self.others, ["auto", "index", "each"])
        require_choice("shock", self.shock, [True, False])
        require_whole("min_obs", self.min_obs, 20)
        require_whole("degree", self.degree, 1)
        object.__setattr__(self, "root", named_numbers("root", self.root))

    @property
    def _remedy(self) -> str:  # type: ignore[override]
        compare = 'With spending and revenue, compare with "chen_liao".'
        if self.common:
            return compare
        return f"Pool the products with {self._call(common=True, root=None)}. {compare}"
