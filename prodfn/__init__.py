"""Production functions and firm productivity from an R-style formula.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from ._api import fit
from ._errors import DataError, EstimationWarning, FormulaError
from ._families import (
    ACF,
    CCL,
    DGKP,
    FE,
    GLZ,
    GNR,
    LP,
    OLS,
    OP,
    BlundellBond,
    ChenLiao,
    HuangHu,
    Scholz,
    Wooldridge,
)
from ._families.chen_liao.allocate import allocate
from ._output.files import load
from ._output.layout import Summary
from ._results.decompose import decompose
from ._results.groups import GroupResults
from ._results.results import Results
from ._results.sets import ParameterSet
from ._results.table import table

__version__ = "0.1.0"

__all__ = [
    "ACF",
    "CCL",
    "DGKP",
    "FE",
    "GLZ",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "BlundellBond",
    "ChenLiao",
    "DataError",
    "EstimationWarning",
    "FormulaError",
    "GroupResults",
    "HuangHu",
    "ParameterSet",
    "Results",
    "Scholz",
    "Summary",
    "Wooldridge",
    "allocate",
    "decompose",
    "fit",
    "load",
    "plot",
    "simulate",
    "table",
]
