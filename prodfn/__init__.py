"""Production functions and firm productivity from an R-style formula.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from . import plot, simulate
from ._allocate import allocate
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
from ._report.decompose import decompose
from ._report.table import table
from ._results.groups import GroupResults
from ._results.layout import Summary
from ._results.results import Results
from ._results.sets import ParameterSet
from ._storage.files import load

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
