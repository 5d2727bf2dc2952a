"""The acf family's options."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._core.technology import DEGREES
from ..._diagnostics.arguments import named_numbers
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.options import PROXY_NEEDS, require_stages, require_technology
from ..._stages.single_product.returns import Restrictable


@record("family acf")
@dataclass(frozen=True)
class ACF(Restrictable):
    """Ackerberg, Caves and Frazer (2015), with a global search for the moments' roots.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    degree
        Of the first stage's polynomial in the inputs and the third part.
    motion_degree
        Of the law of motion's polynomials in lagged productivity and in the chance of exit.
    exit
        Correct for exit, as in `OP`.
    returns_to_scale
        Impose this sum of the elasticities, at all inputs. The instruments stay, and test it.
    root
        Report the root nearest these values, such as ``{"log(L)": 0.6}``. By default it is the
        admissible root whose productivity the proxy follows most closely.

    Notes
    -----
    With y log output, l the free inputs, k the state inputs and m the proxy::

        y_t = phi(l_t, k_t, m_t) + epsilon_t
        omega_t = phi_t - f(l_t, k_t; beta)
        E[(omega_t - g(omega_{t-1})) z_t] = 0

    The first stage only removes the ex-post shock epsilon. The instruments z are the technology's
    terms in k_t and l_{t-1}. The moments may have several roots, which the result's `roots` lists.

    References
    ----------
    Ackerberg, Caves and Frazer (2015). Identification properties of recent production function
    estimators. Econometrica 83, 2411-2451. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.acf(firms=500, periods=6)
    >>> formula = "log(VA) ~ log(L) | log(K) | log(M)"
    >>> res = prodfn.fit(formula, df, prodfn.ACF(degree=2), entity="firm", time="year")
    >>> res.params.round(1).to_dict()
    {'log(L)': 0.6, 'log(K)': 0.4}
    """

    technology: str = "cobb-douglas"
    degree: int = 3
    motion_degree: int = 3
    exit: str | bool | None = field(default=None, kw_only=True)
    root: Mapping[str, float] | None = field(default=None, kw_only=True, hash=False)

    _name: ClassVar[str] = "acf"
    _title: ClassVar[str] = "Ackerberg-Caves-Frazer"
    _needs: ClassVar[Needs] = PROXY_NEEDS
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_stages(self.degree, self.motion_degree, self.exit)
        require_technology(self.technology, self.degree)
        object.__setattr__(self, "root", named_numbers("root", self.root))

    def _requirements(self) -> Needs:
        return replace(self._needs, exit=self.exit or False)

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        default = (*map(neighbors.lagged, at.roles.free), *at.roles.state)
        degree = DEGREES[self.technology]
        yield from neighbors.other_roots(at)
        yield from neighbors.set_ahead(at)
        yield from neighbors.second_lags(at, neighbors.with_products(default, degree))
        yield neighbors.returns(self.returns_to_scale)
        yield neighbors.law(self.motion_degree)
        yield from at.year_effects()
        if degree > 1:
            assumption = "all firms have the same elasticities"
            yield Neighbor("Cobb-Douglas", assumption, {"technology": "cobb-douglas"})
        yield from neighbors.families(at, "lp", "wooldridge")
        yield from neighbors.survivors(at)
