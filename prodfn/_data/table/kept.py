"""The table that a result holds, and what to say where it holds none."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from ..._diagnostics.errors import UnknownColumnError
from .table import Table

NO_DATA = (
    "This result was loaded from a file, which holds no firm's data. Row outputs take a table as "
    "data=. For anything else, fit the model again."
)


class KeptTable(Table):
    """The table that a result holds, which the user's own may have outgrown."""

    def column(self, name: Hashable) -> pd.Series:
        try:
            return super().column(name)
        except UnknownColumnError as error:
            if not isinstance(name, Hashable):
                raise
            raise UnknownColumnError(
                f"{error} A result holds the table as it was at the time of the fit. For a column "
                "added since, pass the table as data=."
            ) from None
