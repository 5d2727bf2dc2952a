"""The wooldridge family's options."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._diagnostics.arguments import require_choice, require_whole
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.options import PROXY_NEEDS
from ..._stages.single_product.returns import Restrictable


@record("family wooldridge")
@dataclass(frozen=True)
class Wooldridge(Restrictable):
    """Wooldridge's (2009) one-step form of the proxy estimator.

    Parameters
    ----------
    degree
        Of the polynomials in the state inputs and the proxy.
    system
        If False, two-stage least squares on the equation with lagged productivity. If True,
        efficient GMM on that equation and the one with current productivity together.
    returns_to_scale
        Impose this sum of the elasticities. The instruments stay, and test it.

    Notes
    -----
    With y log output, l the free inputs, k the state inputs and m the proxy::

        y_t = beta_l l_t + h(k_t, m_t) + epsilon_t
        y_t = beta_l l_t + beta_k k_t + g(k_{t-1}, m_{t-1}) + xi_t + epsilon_t

    In the second equation l_{t-1} instruments l_t, which may respond to productivity's innovation
    xi. Unlike in the paper, h and g are separate polynomials.

    References
    ----------
    Wooldridge (2009). On estimating firm-level production functions using proxy variables to
    control for unobservables. Economics Letters 104, 112-114. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.wooldridge(firms=500, periods=6)
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, prodfn.Wooldridge(), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    degree: int = 3
    system: bool = False

    _name: ClassVar[str] = "wooldridge"
    _title: ClassVar[str] = "Wooldridge"
    _needs: ClassVar[Needs] = PROXY_NEEDS
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("degree", self.degree, 1)
        require_choice("system", self.system, [False, True])

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        if self.system:
            assumption = "only the equation with lagged productivity holds"
            yield Neighbor("one equation", assumption, {"system": False})
        else:
            assumption = "the equation with current productivity holds too, as in lp"
            yield Neighbor("both equations", assumption, {"system": True})
        roles = at.roles
        lags = (neighbors.lagged(term, 2 if term in roles.third_part else 1) for term in roles.free)
        yield from neighbors.set_ahead(at)
        yield from neighbors.second_lags(at, (*lags, *roles.state))
        yield neighbors.returns(self.returns_to_scale)
        yield from at.year_effects()
        yield from neighbors.families(at, "lp", "acf")
        yield from neighbors.survivors(at)
