"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .blundell_bond import BlundellBondResults
from .dgkp import DGKPResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "dgkp": DGKPResults,
    "blundell_bond": BlundellBondResults,
}
