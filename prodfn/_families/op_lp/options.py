"""The options of the op and lp families."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.options import PROXY_NEEDS, require_stages
from ..._stages.single_product.returns import Restrictable


@dataclass(frozen=True)
class OPLPOptions(Restrictable):
    """What op and lp share, which is all but their names and the proxy that they suggest."""

    degree: int = 3
    motion_degree: int = 3
    exit: str | bool | None = None

    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_stages(self.degree, self.motion_degree, self.exit)

    def _requirements(self) -> Needs:
        return replace(self._needs, exit=self.exit or False)

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.exits(at, self.exit)
        yield neighbors.returns(self.returns_to_scale)
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        yield from neighbors.families(at, "acf", "wooldridge")
        yield from neighbors.survivors(at)


@record("family lp")
@dataclass(frozen=True)
class LP(OPLPOptions):
    """Levinsohn and Petrin (2003): an intermediate input is the proxy for productivity.

    Parameters
    ----------
    degree
        Of the first stage's polynomial in the state inputs and the proxy.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit, as in `OP`.
    returns_to_scale
        Impose this sum of the elasticities, as in `OP`.

    Notes
    -----
    With y log output, l the free inputs, k the state inputs and m log materials::

        y_t = beta_l l_t + phi(k_t, m_t) + epsilon_t
        y_t - beta_l l_t = beta_k k_t + g(phi_{t-1} - beta_k k_{t-1}) + xi_t + epsilon_t

    The first stage is least squares, and the second nonlinear least squares in beta_k. Productivity
    is phi - beta_k k, with the innovation xi, and epsilon is the ex-post shock. The paper's second
    stage is GMM, which `instruments=` gives.

    References
    ----------
    Levinsohn and Petrin (2003). Estimating production functions using inputs to control for
    unobservables. Review of Economic Studies 70, 317-341. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.lp(firms=500, periods=6)
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, prodfn.LP(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    _name: ClassVar[str] = "lp"
    _title: ClassVar[str] = "Levinsohn-Petrin"
    _needs: ClassVar[Needs] = PROXY_NEEDS


@record("family op")
@dataclass(frozen=True)
class OP(OPLPOptions):
    """Olley and Pakes (1996): investment is the proxy for productivity.

    Parameters
    ----------
    degree
        Of the first stage's polynomial in the state inputs and the proxy.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit. Name a column that is 1 on a firm's last period before it closes and 0
        otherwise, or pass True to count leaving the panel before its last period as exit.
    returns_to_scale
        Impose this sum of the elasticities. The free inputs' come from the first stage as usual,
        and the state inputs share the rest.

    Notes
    -----
    With y log output, l the free inputs, k the state inputs and i log investment::

        y_t = beta_l l_t + phi(k_t, i_t) + epsilon_t
        y_t - beta_l l_t = beta_k k_t + g(phi_{t-1} - beta_k k_{t-1}) + xi_t + epsilon_t

    The first stage is least squares, and the second nonlinear least squares in beta_k. Productivity
    is phi - beta_k k, with the innovation xi, and epsilon is the ex-post shock.

    References
    ----------
    Olley and Pakes (1996). The dynamics of productivity in the telecommunications equipment
    industry. Econometrica 64, 1263-1297. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.op(firms=500, periods=6)
    >>> formula = "log(VA) ~ log(L) | log(K) | log(I)"
    >>> res = prodfn.fit(formula, df, prodfn.OP(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    _name: ClassVar[str] = "op"
    _title: ClassVar[str] = "Olley-Pakes"
    _needs: ClassVar[Needs] = replace(PROXY_NEEDS, example="log(VA) ~ log(L) | log(K) | log(I)")
