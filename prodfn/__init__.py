"""Production functions and firm productivity from an R-style formula.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from . import simulate
from ._api import fit
from ._errors import DataError, EstimationWarning, FormulaError
from ._families import ACF, DGKP, FE, GNR, LP, OLS, OP, BlundellBond, Wooldridge
from ._results.results import Results
from ._results.sets import ParameterSet

__version__ = "0.1.0"

__all__ = [
    "ACF",
    "DGKP",
    "FE",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "BlundellBond",
    "DataError",
    "EstimationWarning",
    "FormulaError",
    "ParameterSet",
    "Results",
    "Wooldridge",
    "fit",
    "simulate",
]
