"""The results of the dpsw family."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.records import record
from ..shared.allocations import ProductResults


@record("results dpsw")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DPSWResults(ProductResults):
    """A dpsw fit. Its elasticities are to the firm's total inputs, at given other outputs."""
