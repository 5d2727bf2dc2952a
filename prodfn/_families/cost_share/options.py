"""The family's options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..._contract.family import Family
from ..._core.sample import Names, Needs
from ..._diagnostics.arguments import is_number
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import FormulaError
from ..._records import record


@record("family cost_share")
@dataclass(frozen=True)
class CostShare(Family):
    """Elasticities from spending shares, and productivity as a chained multilateral index.

    The third part holds spending on the free inputs and then, if you have it, on the state inputs.

    Parameters
    ----------
    returns_to_scale
        The sum of the elasticities, which shares cannot tell.

    Notes
    -----
    With spending on every input, a firm that minimizes cost has::

        elasticity_j = returns_to_scale * spending_j / cost

    Without spending on the last state input, the others' shares are of revenue, which assumes a
    markup of one. With y log output, x the log inputs, s their shares and a bar for the period's
    mean, productivity is::

        omega = (y - ybar) - (s + sbar)'(x - xbar) / 2 + the average firm's growth so far

    References
    ----------
    Caves, Christensen and Diewert (1982). Multilateral comparisons of output, input, and
    productivity using superlative index numbers. Economic Journal 92, 73-86. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.cost_share(firms=200, periods=3)
    >>> formula = "log(Q) ~ log(L) + log(M) | log(K) | log(EL) + log(EM) + log(EK)"
    >>> res = prodfn.fit(formula, df, prodfn.CostShare(), entity="firm", time="year")
    >>> res.params.round(2).to_dict()
    {'log(L)': 0.3, 'log(M)': 0.55, 'log(K)': 0.15}
    """

    returns_to_scale: float = 1.0

    _name: ClassVar[str] = "cost_share"
    _title: ClassVar[str] = "Cost-share"
    _needs: ClassVar[Needs] = Needs(
        "log(Y) ~ log(L) + log(M) | log(K) | log(EL) + log(EM)",
        "spending",
        arguments=frozenset({"weights"}),
        revenue=True,
        lags=False,
        state_spending=True,
    )

    def __post_init__(self) -> None:
        if not (is_number(self.returns_to_scale) and self.returns_to_scale > 0):
            raise FormulaError(
                f"returns_to_scale must be a positive number, not {self.returns_to_scale!r}. "
                "Shares cannot estimate it."
            )

    @property
    def _imposed_returns(self) -> float:
        return float(self.returns_to_scale)

    def _markup_doubt(self, names: Names) -> Doubt | None:
        if len(names.spending) == len(names.inputs):
            return None
        return Doubt(
            "markup-by-construction",
            "Shares of revenue are elasticities only without a markup, so the ratio is about one "
            "by construction. Add spending on {last} to the formula.",
            last=names.inputs[-1],
        )
