"""The families whose results offer more than every point estimate does."""

from __future__ import annotations

from .._families.blundell_bond.results import BlundellBondResults
from .._families.ccl.results import CCLResults
from .._families.chen_liao.results import ChenLiaoResults
from .._families.dgkp.results import DGKPResults
from .._families.huang_hu.results import HuangHuResults
from .._families.prices.results import GLZResults
from .._families.proxy.acf_results import ACFResults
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
