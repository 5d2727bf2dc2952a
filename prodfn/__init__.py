"""Production functions and firm productivity from an R-style formula.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from . import plot, simulate
from ._analyses.bootstrap.results import BootstrapResults
from ._analyses.capital import capital_stock
from ._analyses.decompose import decompose
from ._analyses.dispersion import dispersion
from ._analyses.misallocation import misallocation
from ._analyses.regress.results import RegressionResults
from ._api import fit, load
from ._diagnostics.categories import (
    AssumptionWarning,
    ConvergenceWarning,
    DataWarning,
    EstimationWarning,
    IdentificationWarning,
    InferenceWarning,
    InterpretationWarning,
)
from ._diagnostics.doubt import Doubt
from ._diagnostics.errors import DataError, FormulaError
from ._families.acf.options import ACF
from ._families.acf.results import ACFResults
from ._families.blundell_bond.options import BlundellBond
from ._families.blundell_bond.results import BlundellBondResults
from ._families.ccl.options import CCL
from ._families.ccl.results import CCLResults
from ._families.chen_liao.allocate import allocate
from ._families.chen_liao.options import ChenLiao
from ._families.chen_liao.results import ChenLiaoResults
from ._families.cost_share.options import CostShare
from ._families.cost_share.results import CostShareResults
from ._families.dgkp.options import DGKP
from ._families.dgkp.results import DGKPResults
from ._families.dpsw.options import DPSW
from ._families.dpsw.results import DPSWResults
from ._families.glz.options import GLZ
from ._families.glz.results import GLZResults
from ._families.gnr.estimator import GNR
from ._families.huang_hu.options import HuangHu
from ._families.huang_hu.results import HuangHuResults
from ._families.least_squares.options import FE, OLS
from ._families.op_lp.options import LP, OP
from ._families.proxy_iv.options import ProxyIV
from ._families.proxy_iv.results import ProxyIVResults
from ._families.scholz.options import Scholz
from ._families.scholz.results import ScholzResults
from ._families.wooldridge.options import Wooldridge
from ._output.layout import Summary
from ._results.alternatives import Alternatives
from ._results.groups import GroupResults
from ._results.results import Results
from ._results.sets import ParameterSet
from ._results.table import table
from ._version import __version__ as __version__

__all__ = [
    "ACF",
    "CCL",
    "DGKP",
    "DPSW",
    "FE",
    "GLZ",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "ACFResults",
    "Alternatives",
    "AssumptionWarning",
    "BlundellBond",
    "BlundellBondResults",
    "BootstrapResults",
    "CCLResults",
    "ChenLiao",
    "ChenLiaoResults",
    "ConvergenceWarning",
    "CostShare",
    "CostShareResults",
    "DGKPResults",
    "DPSWResults",
    "DataError",
    "DataWarning",
    "Doubt",
    "EstimationWarning",
    "FormulaError",
    "GLZResults",
    "GroupResults",
    "HuangHu",
    "HuangHuResults",
    "IdentificationWarning",
    "InferenceWarning",
    "InterpretationWarning",
    "ParameterSet",
    "ProxyIV",
    "ProxyIVResults",
    "RegressionResults",
    "Results",
    "Scholz",
    "ScholzResults",
    "Summary",
    "Wooldridge",
    "allocate",
    "capital_stock",
    "decompose",
    "dispersion",
    "fit",
    "load",
    "misallocation",
    "plot",
    "simulate",
    "table",
]
