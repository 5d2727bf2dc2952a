"""What a glz fit returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._inference.profile_intervals import ends
from ..._records import record
from ..._results.alternatives import with_error
from ..._results.groups import GroupResults
from ..._stages.input_prices.results import MaterialsAnalyses, MaterialsResults
from .model import GLZModel
from .options import GLZ


@record("results glz")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLZResults(MaterialsResults):
    """A glz fit: `Results`, with the price and quantity of materials on every row."""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover with probability 1 - alpha, in columns `lower` and `upper`.

        That of `substitution` is built on 1 - 1 / substitution, and where that is imprecise, on
        the profile of the sum of squares. It is positive, and may have no upper end. With
        `measurement_error=True`, that of `demand_elasticity` is built on its reciprocal too.

        Parameters
        ----------
        alpha
            One minus the intervals' level.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its `lower` and `upper` ends.
        """
        found = super().conf_int(alpha)
        model = self._model
        if isinstance(model, GLZModel) and model.profile is not None and self._draws is None:
            with np.errstate(divide="ignore"):
                found.loc["substitution"] = 1 / (1 - ends(model.profile, alpha, 1.0))
        return found

    @property
    def _built_on_reciprocals(self) -> tuple[str, ...]:
        """Lagged instruments leave the demand elasticity imprecise, and so skewed too."""
        own = super()._built_on_reciprocals
        lagged = isinstance(self.family, GLZ) and self.family.measurement_error
        if lagged and self.params.get("demand_elasticity", 0) > 1:
            return (*own, "demand_elasticity")
        return own

    def _overview(self) -> dict[str, tuple[str, str]]:
        shown = (*self._inputs, "substitution", "demand_elasticity", "persistence")
        params, bse = (x.rename({"lag(productivity)": "persistence"}) for x in self._with_motion())
        return {x: with_error(params[x], bse[x]) for x in shown if x in params}


class GLZGroupResults(GroupResults, MaterialsAnalyses, of=GLZResults):
    """The fits of glz with `by=` or `window=`."""
