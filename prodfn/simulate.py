"""One simulated economy for each family, solved without the estimators' code.

Each function returns a frame in levels, with true log productivity in `omega`. Its `attrs` hold
the `"truth"` by parameter name, the `"formula"`, and the other `"arguments"` of `fit`::

    df = prodfn.simulate.acf(seed=1)
    res = prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"])
"""

from ._families.blundell_bond.economy import blundell_bond
from ._families.ccl.economy import ccl
from ._families.chen_liao.economy import chen_liao
from ._families.chen_liao.economy_census import census
from ._families.cost_share.economy import cost_share
from ._families.dgkp.economy import dgkp
from ._families.dpsw.economy import dpsw
from ._families.glz.economy import glz
from ._families.huang_hu.economy import huang_hu
from ._families.least_squares.economy import fe, ols
from ._families.proxy.economy import acf, lp, op, wooldridge
from ._families.proxy.economy_acf2015 import acf2015
from ._families.proxy.economy_gnr import gnr
from ._families.scholz.economy import scholz

__all__ = [
    "acf",
    "acf2015",
    "blundell_bond",
    "ccl",
    "census",
    "chen_liao",
    "cost_share",
    "dgkp",
    "dpsw",
    "fe",
    "glz",
    "gnr",
    "huang_hu",
    "lp",
    "ols",
    "op",
    "scholz",
    "wooldridge",
]
