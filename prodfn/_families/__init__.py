"""The estimators: arrays in, a frozen estimate out."""

from __future__ import annotations

from .._errors import FormulaError, suggestion
from .._results.family import Family
from .blundell_bond.solution import BlundellBond
from .ccl.options import CCL
from .chen_liao.options import ChenLiao
from .dgkp.options import DGKP
from .glz.solution import GLZ
from .huang_hu.options import HuangHu
from .least_squares.solution import FE, OLS
from .proxy.acf import ACF
from .proxy.gnr import GNR
from .proxy.op_lp import LP, OP
from .proxy.wooldridge import Wooldridge
from .scholz.options import Scholz

__all__ = [
    "ACF",
    "CCL",
    "DGKP",
    "FAMILIES",
    "FE",
    "GLZ",
    "GNR",
    "LP",
    "OLS",
    "OP",
    "BlundellBond",
    "ChenLiao",
    "Family",
    "HuangHu",
    "Scholz",
    "Wooldridge",
    "resolve",
]

FAMILIES: dict[str, type[Family]] = {
    family._name: family
    for family in (
        OLS,
        FE,
        OP,
        LP,
        ACF,
        Wooldridge,
        GNR,
        BlundellBond,
        HuangHu,
        GLZ,
        CCL,
        ChenLiao,
        DGKP,
        Scholz,
    )
}


def resolve(family: object) -> Family:
    """The family that a name, a class or an instance stands for."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        family = FAMILIES.get(family.strip().lower(), family)
    if isinstance(family, type) and issubclass(family, Family):
        return family()
    raise FormulaError(f"Unknown family {family!r}. {suggestion(family, list(FAMILIES))}")
