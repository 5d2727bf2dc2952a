"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .acf import ACFResults
from .blundell_bond import BlundellBondResults
from .ccl import CCLResults
from .chen_liao import ChenLiaoResults
from .dgkp import DGKPResults
from .glz import GLZResults
from .huang_hu import HuangHuResults
from .results import Results

CLASSES: dict[str, type[Results]] = {
    "acf": ACFResults,
    "blundell_bond": BlundellBondResults,
    "huang_hu": HuangHuResults,
    "glz": GLZResults,
    "ccl": CCLResults,
    "chen_liao": ChenLiaoResults,
    "dgkp": DGKPResults,
}
