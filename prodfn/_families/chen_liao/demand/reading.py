"""How a table's revenue is read, and when no reading is safe."""

from __future__ import annotations

from ...._core.firm_years import FirmYears
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...._diagnostics.wording import counted


def revenue_by_product(sample: Sample, years: FirmYears) -> bool:
    """Whether revenue is each product's own, and not the firm's total."""
    name = sample.names.revenue or sample.names.output
    revenue = sample.output if sample.revenue is None else sample.revenue
    differing = int(years.varies(revenue).sum())
    repeating = int((years.sizes > 1).sum()) - differing
    if 0 < differing < repeating:
        raise DataError(
            f"{name} is the same for all products in {counted(repeating, 'firm-year')}, like a "
            f"total, but differs in {differing:,}. Give the firm's total on every row, or each "
            "product's own revenue on every row."
        )
    if sample.revenue is None and repeating and not differing:
        raise DataError(
            f"{name} is the same for all of each firm's products, and "
            'output="revenue" needs each product\'s own. With total revenue, fit quantities.'
        )
    return differing > 0
