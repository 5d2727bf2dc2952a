"""The family's options."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

from ..._contract.family import Family
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._diagnostics.arguments import require_choice, require_whole
from ..._diagnostics.errors import FormulaError
from ..._records import record
from ..._stages.input_prices.common import check_common
from ..._stages.input_prices.inputs import check_options
from ..._stages.input_prices.technology import check_substitution

_COMPARISONS = {
    "nlls": ("NLLS", "inputs are unrelated to productivity"),
    "prod": ("Prod.", "labor's first-order condition gives productivity"),
    "ab": ("AB", "productivity is a firm effect and an AR(1)"),
}


@record("family glz")
@dataclass(frozen=True)
class GLZ(Family):
    """Grieco, Li and Zhang (2016): recovers each firm's unobserved price of materials.

    Parameters
    ----------
    technology
        "ces" or "translog".
    kappa
        The degree of homogeneity of the bundle of materials, or "estimate". CES only.
    market_size, market_price
        Terms for the market's log quantity and log price index, such as "log(Qt)". What is not
        given stays in productivity, as a constant for each market and year.
    substitution
        A value to impose on the elasticity of substitution, other than one. CES only.
    motion_degree
        Of the law of motion's polynomial in lagged productivity. CES only.
    method
        "foc" is the paper's estimator. "nlls", "prod" and "ab" are those that its appendix compares
        it with, which take spending for the quantity of materials. CES only.
    joint
        Whether to go on from the translog's three steps to two-step GMM on all their moments. For
        the CES that is the same estimator.
    measurement_error
        Whether last period's inputs are the instruments, which allows for passing errors in the
        recorded inputs and spending. CES only.
    loss
        "squares", or "huber" for a shock to revenue with heavy tails or outliers. CES only.
    common
        "substitution" gives all the groups of `by=` one elasticity of substitution. CES only.

    Notes
    -----
    The ratio of the first-order conditions for labor L and materials gives the quantity of
    materials from the two kinds of spending, E_L and E_M. Under the CES with shares alpha, revenue
    R and capital K then satisfy::

        log R = -log a + log(E_M / kappa + E_L (1 + (alpha_K / alpha_L) (K / L)^g)) + u

    Here a = 1 - 1 / demand_elasticity and g = 1 - 1 / substitution, and inputs are divided by their
    geometric means. By default it is fitted by nonlinear least squares.

    References
    ----------
    Grieco, Li and Zhang (2016). Production function estimation with unobserved input price
    dispersion. International Economic Review 57, 665-690. We read its online appendix only.

    Caselli, Chatterjee and Li (2026). Productivity and quality of multi-product firms.
    International Finance Discussion Papers 1430, Federal Reserve Board.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.glz(firms=500, periods=6)
    >>> formula = "log(R) ~ log(L) | log(K) | log(EL) + log(EM)"
    >>> res = prodfn.fit(formula, df, prodfn.GLZ(), entity="firm", time="year")
    >>> res.params[["substitution", "demand_elasticity"]].round(1).to_dict()
    {'substitution': 1.5, 'demand_elasticity': 4.0}
    """

    technology: str = "ces"
    kappa: float | str = 1.0
    market_size: str | None = None
    market_price: str | None = None
    substitution: float | None = None
    motion_degree: int = 1
    method: str = "foc"
    joint: bool = False
    _: KW_ONLY
    measurement_error: bool = False
    loss: str = "squares"
    common: str | None = None

    _name: ClassVar[str] = "glz"
    _title: ClassVar[str] = "Grieco-Li-Zhang"
    _needs: ClassVar[Needs] = Needs(
        "log(R) ~ log(L) | log(K) | log(EL) + log(EM)",
        "spending",
        arguments=frozenset({"motion", "controls", "weights"}),
        lags=False,
        unobserved=True,
    )

    def __post_init__(self) -> None:
        check_options(self.technology, self.kappa)
        check_substitution(self.technology, self.substitution)
        check_common(self.common, self.technology, self.substitution)
        require_whole("motion_degree", self.motion_degree, 1, 20)
        require_choice("method", self.method, ["foc", *_COMPARISONS])
        require_choice("joint", self.joint, [False, True])
        ces_only = self.substitution is not None or self.motion_degree != 1 or self.method != "foc"
        if ces_only and self.technology != "ces":
            raise FormulaError('substitution, motion_degree and method need technology="ces".')
        if self.method != "foc" and self.kappa != 1:
            raise FormulaError('kappa needs method="foc".')
        self._check_revenue_step()
        for role, term in self._market():
            if not isinstance(term, str):
                raise FormulaError(f'{role} takes a term in logs as text, such as "log(Qt)".')

    def _check_revenue_step(self) -> None:
        require_choice("measurement_error", self.measurement_error, [False, True])
        require_choice("loss", self.loss, ["squares", "huber"])
        changed = self.measurement_error or self.loss != "squares" or self.common is not None
        if changed and (self.technology, self.method) != ("ces", "foc"):
            raise FormulaError(
                'measurement_error, loss and common need technology="ces" and method="foc".'
            )
        if self.measurement_error and self.loss != "squares":
            raise FormulaError(
                'measurement_error=True cannot use loss="huber": errors in spending skew the '
                "residuals, and Huber's loss would then be biased. Give one of them."
            )
        if self.measurement_error and self.motion_degree != 1:
            raise FormulaError(
                "measurement_error=True needs motion_degree=1, since instruments do not mend a "
                "polynomial in a noisy measure of productivity."
            )

    @property
    def _pools(self) -> bool:
        return self.common is not None

    def _market(self) -> tuple[tuple[str, str], ...]:
        terms = ("market_size", self.market_size), ("market_price", self.market_price)
        return tuple((role, term) for role, term in terms if term is not None)

    def _requirements(self) -> Needs:
        needs = replace(self._needs, extras=self._market())
        if self.technology == "ces" and self.method == "foc":
            return replace(needs, lags=self.measurement_error)
        return replace(needs, lags=self.method in ("foc", "ab"), arguments=frozenset({"weights"}))

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        plain = {"technology": "ces", "kappa": 1.0, "motion_degree": 1, "joint": False}
        plain |= {"measurement_error": False, "loss": "squares", "common": None}
        roles = replace(at.roles, controls=(), motion=())
        for method, (label, assumption) in _COMPARISONS.items():
            if method != self.method:
                text = f"spending is the quantity of materials, and {assumption}"
                yield Neighbor(label, text, plain | {"method": method}, roles)
        yield from at.cost_shares(last_is_an_input=True)
        if self.common is not None:
            yield Neighbor("own substitution", "each group has its own", {"common": None})
        elif self.technology == "ces" and self.method == "foc":
            yield from at.year_effects(as_controls=True)
