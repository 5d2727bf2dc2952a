"""What a glz fit returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.records import record
from ..prices.results import MaterialsResults


@record("results glz")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLZResults(MaterialsResults):
    """A glz fit: `Results`, with the price and quantity of materials on every row."""
