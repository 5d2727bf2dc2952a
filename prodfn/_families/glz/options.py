"""The family's options."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from ..._core.records import record
from ..._core.sample import Needs
from ..._errors import FormulaError
from ..._results.family import Family
from ..prices.inputs import check_options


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
    """

    technology: str = "ces"
    kappa: float | str = 1.0
    market_size: str | None = None
    market_price: str | None = None

    _name: ClassVar[str] = "glz"
    _title: ClassVar[str] = "Grieco-Li-Zhang"
    _needs: ClassVar[Needs] = Needs(
        "log(R) ~ log(L) | log(K) | log(EL) + log(EM)",
        "spending",
        arguments=frozenset({"motion"}),
        lags=False,
        unobserved=True,
    )

    def __post_init__(self) -> None:
        check_options(self.technology, self.kappa)
        for role, term in self._market():
            if not isinstance(term, str):
                raise FormulaError(f'{role} takes a term in logs as text, such as "log(Qt)".')

    def _market(self) -> tuple[tuple[str, str], ...]:
        terms = ("market_size", self.market_size), ("market_price", self.market_price)
        return tuple((role, term) for role, term in terms if term is not None)

    def _requirements(self) -> Needs:
        needs = replace(self._needs, extras=self._market())
        if self.technology == "ces":
            return needs
        return replace(needs, lags=True, arguments=frozenset())
