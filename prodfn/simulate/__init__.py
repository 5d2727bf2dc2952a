"""One simulated economy for each family, solved without the estimators' code.

Each function returns a frame in levels, with true log productivity in `omega`. Its `attrs` hold
the `"truth"` by parameter name, the `"formula"`, and the other `"arguments"` of `fit`::

    df = prodfn.simulate.acf(seed=1)
    res = prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"])
"""

from ._economies.acf2015 import acf2015
from ._economies.blundell_bond import blundell_bond
from ._economies.ccl.table import ccl
from ._economies.census import census
from ._economies.chen_liao import chen_liao
from ._economies.cost_share import cost_share
from ._economies.dgkp import dgkp
from ._economies.dpsw import dpsw
from ._economies.glz import glz
from ._economies.gnr import gnr
from ._economies.grain import grain
from ._economies.huang_hu import huang_hu
from ._economies.least_squares import fe, ols
from ._economies.proxy import acf, lp, op, proxy_iv, wooldridge
from ._economies.scholz import scholz
from ._economies.scholz_logit import scholz_logit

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
    "grain",
    "huang_hu",
    "lp",
    "ols",
    "op",
    "proxy_iv",
    "scholz",
    "scholz_logit",
    "wooldridge",
]
