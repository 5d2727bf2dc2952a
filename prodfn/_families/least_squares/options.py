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
    """

    _name: ClassVar[str] = "fe"
    _title: ClassVar[str] = "Firm fixed effects"
    _needs: ClassVar[Needs] = replace(OLS._needs, lags=True, firm_effects=True)
    _remedy: ClassVar[str] = 'Compare with the "ols" family, which errors in inputs harm less.'
