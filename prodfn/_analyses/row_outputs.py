"""What every fitted model gives for each row."""

from __future__ import annotations

import pandas as pd

from .._data.table.table import Data
from .._diagnostics.arguments import require_choice, require_whole
from .fits import Fits, OneFit, Positions


def productivity(fits: Fits, data: Data, kind: str) -> pd.Series:
    require_choice("kind", kind, fits.first._model.kinds)
    return fits.series("productivity", data, lambda model, sample: model.productivity(sample, kind))


def elasticities(fits: Fits, data: Data) -> pd.DataFrame:
    return fits.frame(data, lambda model, sample: model.elasticities(sample))


def forecast(fits: Fits, data: Data, horizon: int) -> pd.Series:
    require_whole("horizon", horizon, 1, 1000)

    def output(fit: OneFit, own: Data, _: Positions) -> pd.Series:
        values, index = fit._by_row(
            own, lambda rows: fit._model.forecast(rows.sample, rows.motion_ahead.dense(), horizon)
        )
        return pd.Series(values, index=index, name="forecast")

    return fits.by_row(data, output)
