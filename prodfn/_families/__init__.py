"""The registry: each family's options, with the way that it is fitted."""

from __future__ import annotations

from .._contract.family import Family
from .._diagnostics.errors import FormulaError
from .._diagnostics.wording import suggestion
from .._fit.estimation import Method, PointMethod
from .._stages.input_prices.common import pool_substitution
from .acf.options import ACF
from .acf.results import ACFResults
from .acf.solution import ACFSolution
from .blundell_bond.options import BlundellBond
from .blundell_bond.results import BlundellBondResults
from .blundell_bond.solution import DynamicSolution
from .ccl.options import CCL
from .ccl.results import CCLResults
from .ccl.solution import JointSolution
from .chen_liao.options import ChenLiao
from .chen_liao.results import ChenLiaoResults
from .chen_liao.solution import ChenLiaoSolution
from .cost_share.options import CostShare
from .cost_share.results import CostShareResults
from .cost_share.solution import ShareSolution
from .dgkp.options import DGKP
from .dgkp.results import DGKPResults
from .dgkp.solution import solve_dgkp
from .dpsw.options import DPSW
from .dpsw.results import DPSWResults
from .dpsw.solution import DPSWSolution
from .glz.options import GLZ
from .glz.results import GLZResults
from .glz.solution import solve_glz
from .gnr.estimator import GNR, GNRSolution
from .huang_hu.estimator import solve_huang_hu
from .huang_hu.options import HuangHu
from .huang_hu.results import HuangHuResults
from .least_squares.options import FE, OLS
from .least_squares.solution import LeastSquares
from .op_lp.options import LP, OP
from .op_lp.solution import OPLPSolution
from .proxy_iv.options import ProxyIV
from .proxy_iv.results import ProxyIVResults
from .proxy_iv.solution import ProxyIVSolution
from .scholz.estimator import find_bounds
from .scholz.options import Scholz
from .wooldridge.options import Wooldridge
from .wooldridge.solution import WooldridgeSolution

METHODS: dict[type[Family], Method] = {
    OLS: PointMethod(LeastSquares),
    FE: PointMethod(LeastSquares),
    OP: PointMethod(OPLPSolution),
    LP: PointMethod(OPLPSolution),
    ACF: PointMethod(ACFSolution, ACFResults),
    Wooldridge: PointMethod(WooldridgeSolution),
    ProxyIV: PointMethod(ProxyIVSolution, ProxyIVResults),
    GNR: PointMethod(GNRSolution),
    CostShare: PointMethod(ShareSolution, CostShareResults),
    BlundellBond: PointMethod(DynamicSolution, BlundellBondResults),
    HuangHu: PointMethod(solve_huang_hu, HuangHuResults),
    GLZ: PointMethod(solve_glz, GLZResults, pool_substitution),
    CCL: PointMethod(JointSolution, CCLResults, pool_substitution),
    ChenLiao: PointMethod(ChenLiaoSolution, ChenLiaoResults),
    DGKP: PointMethod(solve_dgkp, DGKPResults),
    DPSW: PointMethod(DPSWSolution, DPSWResults),
    Scholz: find_bounds,
}
FAMILIES = {family._name: family for family in METHODS}


def resolve(family: object) -> Family:
    """The family that a name, a class or an instance stands for."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        family = FAMILIES.get(family.strip().lower(), family)
    if isinstance(family, type) and issubclass(family, Family):
        return family()
    raise FormulaError(f"Unknown family {family!r}. {suggestion(family, list(FAMILIES))}")
