"""One simulated economy for each family, solved without the estimators' code.

Each function returns a frame in levels, with true log productivity in `omega`. Its `attrs` hold
the `"truth"` by parameter name, the `"formula"`, and the other `"arguments"` of `fit`::

    df = prodfn.simulate.acf(seed=1)
    res = prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"])
"""

from ._acf2015 import acf2015
from ._blundell_bond import blundell_bond
from ._ccl import ccl
from ._census import census
from ._chen_liao import chen_liao
from ._cost_share import cost_share
from ._dgkp import dgkp
from ._dpsw import dpsw
from ._glz import glz
from ._gnr import gnr
from ._huang_hu import huang_hu
from ._least_squares import fe, ols
from ._proxy import acf, lp, op, wooldridge
from ._scholz import scholz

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
