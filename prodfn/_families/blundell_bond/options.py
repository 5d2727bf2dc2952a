"""The family's options."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from ..._contract.family import SEE_ALTERNATIVES, Family
from ..._contract.neighbor import Neighbor, Situation
from ..._core.sample import Needs
from ..._diagnostics.arguments import require_choice, require_whole
from ..._diagnostics.errors import FormulaError
from ..._records import record


@record("family blundell_bond")
@dataclass(frozen=True)
class BlundellBond(Family):
    """Blundell and Bond (2000): difference or system GMM, for a Cobb-Douglas technology.

    Free and state inputs have the same instruments. Year effects enter only through
    ``controls="C(year)"``.

    Parameters
    ----------
    system
        Whether lagged changes instrument the equation in levels, beside the lagged levels that
        instrument it in differences. False is Arellano and Bond's (1991) difference GMM.
    steps
        1, or 2 for efficient weights with Windmeijer's (2005) standard errors.
    lags
        The nearest and farthest lag of output and of every input that instrument the differenced
        equation, with None for no limit. Start at 3 if output is measured with error.
    collapse
        Whether all periods share one instrument for each variable and lag.
    first_weights
        The first step's: "efficient" for independent errors of equal variance and no firm effect,
        or "identity", with which Blundell and Bond's system GMM is usually reproduced. Its lagged
        levels are not centered, so its estimates depend a little on the units.

    Notes
    -----
    With y log output and x the log inputs, productivity is a firm effect eta plus an AR(1)::

        y_t = beta'x_t + eta + v_t,    v_t = rho v_{t-1} + e_t
        y_t = pi_1'x_t + pi_2'x_{t-1} + pi_3 y_{t-1} + (1 - rho) eta + e_t

    GMM estimates pi freely. Minimum distance then imposes the common factor: pi_1 = beta, pi_2 =
    -rho beta and pi_3 = rho.

    References
    ----------
    Blundell and Bond (2000). GMM estimation with persistent panel data: an application to
    production functions. Econometric Reviews 19, 321-340. Known at second hand.

    Arellano and Bond (1991). Some tests of specification for panel data: Monte Carlo evidence and
    an application to employment equations. Review of Economic Studies 58, 277-297. Known at second
    hand.

    Windmeijer (2005). A finite sample correction for the variance of linear efficient two-step GMM
    estimators. Journal of Econometrics 126, 25-51. Known at second hand.

    Examples
    --------
    >>> import prodfn
    >>> df = prodfn.simulate.blundell_bond()
    >>> formula = "log(Y) ~ log(L) | log(K)"
    >>> res = prodfn.fit(formula, df, prodfn.BlundellBond(), entity="firm", time="year")
    >>> res.params.round(2).to_dict()
    {'log(L)': 0.44, 'log(K)': 0.26}
    """

    system: bool = True
    steps: int = 2
    lags: tuple[int, int | None] = (2, None)
    collapse: bool = False
    first_weights: str = field(default="efficient", kw_only=True)

    _name: ClassVar[str] = "blundell_bond"
    _title: ClassVar[str] = "Blundell-Bond"
    _needs: ClassVar[Needs] = Needs(
        "log(Y) ~ log(L) | log(K)", arguments=frozenset({"controls"}), traits=True, responsive="all"
    )
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        require_choice("system", self.system, [True, False])
        require_choice("collapse", self.collapse, [True, False])
        require_choice("first_weights", self.first_weights, ["efficient", "identity"])
        require_whole("steps", self.steps, 1)
        require_choice("steps", int(self.steps), [1, 2])
        if not isinstance(self.lags, tuple | list) or len(self.lags) != 2:
            raise FormulaError(
                "lags must be a pair, the nearest and the farthest lag, such as (2, 4) or "
                f"(3, None), not {self.lags!r}."
            )
        nearest, farthest = self.lags
        require_whole("The first entry of lags", nearest, 2)
        if farthest is not None:
            require_whole("The second entry of lags", farthest, nearest)
        object.__setattr__(self, "lags", (int(nearest), farthest and int(farthest)))

    def _later_lags(self, periods: int) -> tuple[int, int | None] | None:
        """The lags that start one period farther back, if firms are seen for long enough."""
        nearest, farthest = self.lags
        return (nearest + 1, farthest and farthest + 1) if periods > nearest + 1 else None

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        if self.system:
            assumption = "firms' growth may depend on their fixed effects"
            yield Neighbor("difference GMM", assumption, {"system": False})
        else:
            assumption = "firms' growth does not depend on their fixed effects"
            yield Neighbor("system GMM", assumption, {"system": True})
        if later := self._later_lags(at.periods):
            assumption = "output may have an error that does not persist"
            yield Neighbor(f"lags from {later[0]}", assumption, {"lags": later})
        nearest, farthest = self.lags
        if min(farthest or at.periods, at.periods - 1) > nearest + 1:
            assumption = "farther lags add more bias than information"
            lags = {"lags": (nearest, nearest + 1)}
            yield Neighbor(f"lags {nearest} and {nearest + 1}", assumption, lags)
        if not self.collapse:
            assumption = "a lag predicts the inputs alike in all periods"
            yield Neighbor("collapsed instruments", assumption, {"collapse": True})
        if self.steps == 2:
            assumption = "estimated weights add more noise than they remove"
            yield Neighbor("one step", assumption, {"steps": 1})
        yield from at.year_effects(as_controls=True)
