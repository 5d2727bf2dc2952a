"""The proxy_iv family's options."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._diagnostics.arguments import named_numbers, require_whole
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.options import PROXY_NEEDS
from ..._stages.single_product.returns import Restrictable


@record("family proxy_iv")
@dataclass(frozen=True)
class ProxyIV(Restrictable):
    """The proxy as an instrument: acf's formula and timing, for a proxy that may be noisy.

    It assumes a linear law of motion, where acf assumes that the proxy reveals productivity.

    Parameters
    ----------
    order
        The number of lags in productivity's law of motion, 1 or 2.
    returns_to_scale
        Impose this sum of the elasticities. The instruments stay, and test it.
    root
        Report the local minimum nearest these values, such as ``{"log(L)": 0.6}``.

    Notes
    -----
    With y log output, x the log inputs and p the `order`, it is two-step GMM on::

        u_t = y_t - beta'x_t
        E[(u_t - rho_1 u_{t-1} - ... - rho_p u_{t-p} - the period's effect) z_t] = 0

    The instruments z are the state inputs, and p lags of all inputs and of the proxy.

    References
    ----------
    Ackerberg, Caves and Frazer (2015). Identification properties of recent production function
    estimators. Econometrica 83, 2411-2451. Known at second hand.

    Hu, Huang and Sasaki (2020). Estimating production functions with robustness against errors in
    the proxy variables. Journal of Econometrics 215, 375-398. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.proxy_iv()
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, prodfn.ProxyIV(), entity="firm", time="year")
    >>> res.params.round(1).tolist()
    [0.6, 0.4]
    """

    order: int = 1
    root: Mapping[str, float] | None = field(default=None, kw_only=True, hash=False)

    _name: ClassVar[str] = "proxy_iv"
    _title: ClassVar[str] = "Proxy-as-instrument"
    _needs: ClassVar[Needs] = replace(
        PROXY_NEEDS, arguments=PROXY_NEEDS.arguments - {"first_stage"}, inverts_proxy=False
    )
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("order", self.order, 1, 2)
        object.__setattr__(self, "root", named_numbers("root", self.root))

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        yield from neighbors.other_roots(at)
        yield from neighbors.set_ahead(at)
        yield neighbors.returns(self.returns_to_scale)
        if self.order == 1:
            yield from neighbors.noisy_inputs(at)
            yield from neighbors.second_lag_in_productivity(at)
        else:
            yield Neighbor("one lag", "productivity is an AR(1)", {"order": 1})
        yield from neighbors.families(at, "acf", "lp")
