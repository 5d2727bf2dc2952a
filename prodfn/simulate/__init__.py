"""One simulated economy for each family, solved without the estimators' code.

Each function returns a frame in levels, with true log productivity in `omega`. Its `attrs` hold
the `"truth"` by parameter name, the `"formula"`, and the other `"arguments"` of `fit`::

    df = prodfn.simulate.acf(seed=1)
    res = prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"])
"""

from ._acf2015 import acf2015
from ._blundell_bond import blundell_bond
from ._ccl import ccl
from ._chen_liao import chen_liao
from ._dgkp import dgkp
from ._glz import glz
from ._gross_output import gnr
from ._huang_hu import huang_hu
from ._scholz import scholz
from ._value_added import acf, fe, lp, ols, op, wooldridge

__all__ = [
    "acf",
    "acf2015",
    "blundell_bond",
    "ccl",
    "chen_liao",
    "dgkp",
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
