"""The results of the blundell_bond family."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._output.coefficients import Coefficients
from ..._output.layout import Grid, Summary
from ..._records import record
from ..._results.results import Results
from .model import DynamicPanel

_TITLE = "Dynamic equation"


@dataclass(frozen=True, eq=False, repr=False)
class Unrestricted(Coefficients):
    """The dynamic equation's coefficients, before the common-factor restriction."""

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates as a table.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        return Summary(f"{_TITLE}, unrestricted", (self._grid("", alpha),), ())

    def __repr__(self) -> str:
        return self._grid(_TITLE, 0.05).text()


@record("results blundell_bond")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BlundellBondResults(Results):
    """A Blundell-Bond fit. `productivity(kind="effect")` predicts each firm's fixed effect."""

    _model: DynamicPanel

    @property
    def unrestricted(self) -> Unrestricted:
        """The dynamic equation's own `params`, `bse`, `conf_int()`, `wald_test()` and so on.

        Its terms are named as in `log(L)` and `lag(log(L))`. Its standard errors are analytic,
        also under `cov="bootstrap"`.
        """
        free = self._model.unrestricted
        return Unrestricted(free.names, free.values, free.covariance)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, the dynamic equation behind them, its tests, and any doubts.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        Summary
            It prints as text, shows as tables in a notebook, and exports to other formats.
        """
        summary = super().summary(alpha)
        sections = list(summary._sections)
        last_grid = max(i for i, section in enumerate(sections) if isinstance(section, Grid))
        sections.insert(last_grid + 1, self.unrestricted._grid(_TITLE, alpha))
        return replace(summary, _sections=tuple(sections))
