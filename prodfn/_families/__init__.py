"""The estimators: arrays in, a frozen estimate out."""

from __future__ import annotations

from .._errors import FormulaError, suggestion
from .acf import ACF
from .base import Family
from .blundell_bond import BlundellBond
from .ccl import CCL
from .chen_liao import ChenLiao
from .dgkp import DGKP
from .glz import GLZ
from .gnr import GNR
from .huang_hu import HuangHu
from .ols import FE, OLS
from .op_lp import LP, OP
from .scholz import Scholz
from .wooldridge import Wooldridge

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
