"""One simulated economy for each family, solved without the estimators' code.

Each function returns a frame in levels, with true log productivity in `omega`. Its `attrs` hold
the `"truth"` by parameter name, the `"formula"`, and the other `"arguments"` of `fit`:

    df = prodfn.simulate.acf(seed=1)
    res = prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"])
"""

from ._gross_output import gnr
from ._huang_hu import huang_hu
from ._value_added import acf, fe, lp, ols, op, wooldridge

__all__ = ["acf", "fe", "gnr", "huang_hu", "lp", "ols", "op", "wooldridge"]
