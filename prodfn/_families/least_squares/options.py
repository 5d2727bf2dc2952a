"""The family's options."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from ..._core.sample import Needs
from ..._core.technology import DEGREES
from ..._diagnostics.arguments import require_choice
from ..._records import record
from ..._stages.single_product.returns import Restrictable


@dataclass(frozen=True)
class LeastSquaresFamily(Restrictable):
    """The options that ols and fe share."""

    technology: str = "cobb-douglas"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("technology", self.technology, list(DEGREES))


@record("family ols")
@dataclass(frozen=True)
class OLS(LeastSquaresFamily):
    """Ordinary least squares: consistent only if firms choose inputs blind to productivity.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    returns_to_scale
        Impose this sum of the elasticities, at all inputs.

    Notes
    -----
    With y log output and x the log inputs, it is least squares on::

        y = f(x) + controls + omega

    Productivity omega is the whole residual. Inputs that respond to it are overstated.

    References
    ----------
    Olley and Pakes (1996). The dynamics of productivity in the telecommunications equipment
    industry. Econometrica 64, 1263-1297. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.ols(firms=300, periods=5)
    >>> formula = "log(Y) ~ log(L) + log(K)"
    >>> res = prodfn.fit(formula, df, prodfn.OLS(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    _name: ClassVar[str] = "ols"
    _title: ClassVar[str] = "Ordinary least squares"
    _needs: ClassVar[Needs] = Needs(
        "log(Y) ~ log(L) + log(K)",
        arguments=frozenset({"controls", "weights"}),
        lags=False,
        traits=True,
    )
    _remedy: ClassVar[str] = 'Compare with the "fe" family, and with "acf" if you have a proxy.'


@record("family fe")
@dataclass(frozen=True)
class FE(LeastSquaresFamily):
    """Firm fixed effects: consistent if the productivity that firms act on never changes.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    returns_to_scale
        Impose this sum of the elasticities, at all inputs.

    Notes
    -----
    With y log output and x the log inputs, it is least squares within firms on::

        y_it = f(x_it) + controls + eta_i + v_it

    Productivity is eta + v, and ``productivity(kind="effect")`` is eta.

    References
    ----------
    Olley and Pakes (1996). The dynamics of productivity in the telecommunications equipment
    industry. Econometrica 64, 1263-1297. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.fe(firms=300, periods=5)
    >>> formula = "log(Y) ~ log(L) + log(K)"
    >>> res = prodfn.fit(formula, df, prodfn.FE(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    _name: ClassVar[str] = "fe"
    _title: ClassVar[str] = "Firm fixed effects"
    _needs: ClassVar[Needs] = replace(OLS._needs, lags=True, firm_effects=True)
    _remedy: ClassVar[str] = 'Compare with the "ols" family, which errors in inputs harm less.'
