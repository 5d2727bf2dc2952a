"""Production functions and firm productivity from an R-style formula.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from . import simulate
from ._api import fit
from ._errors import DataError, EstimationWarning, FormulaError
from ._families import ACF, FE, GNR, LP, OLS, OP, HuangHu, Wooldridge
from ._results.results import Results
from ._results.sets import ParameterSet

__version__ = "0.1.0"

__all__ = [
    "ACF",
    "FE",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "DataError",
    "EstimationWarning",
    "FormulaError",
    "HuangHu",
    "ParameterSet",
    "Results",
    "Wooldridge",
    "fit",
    "simulate",
]
