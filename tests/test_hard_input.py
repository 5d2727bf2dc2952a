"""On any panel, every family ends in a result, a warning or one of our own errors.

PRODFN_EXAMPLES sets how many panels each family gets.
"""

import os
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fit

import prodfn
from prodfn._families import FAMILIES

EXAMPLES = int(os.environ.get("PRODFN_EXAMPLES", "20"))
OURS = (prodfn.DataError, prodfn.FormulaError)
TRANSLOG = ("ols", "fe", "acf", "glz", "ccl", "dgkp")
VARIANTS = {name: [FAMILIES[name]("translog")] for name in TRANSLOG} | {
    "cost_share": [prodfn.CostShare(0.8)],
    "op": [prodfn.OP(exit=True)],
    "lp": [prodfn.LP(1, 1)],
    "wooldridge": [prodfn.Wooldridge(system=True)],
    "proxy_iv": [prodfn.ProxyIV(order=2, returns_to_scale=1.0)],
    "gnr": [prodfn.GNR(1, 1)],
    "blundell_bond": [prodfn.BlundellBond(system=False, steps=1, collapse=True)],
    "huang_hu": [prodfn.HuangHu(timing="current"), prodfn.HuangHu(censored=True)],
    "chen_liao": [
        prodfn.ChenLiao(pool_sets=True, min_obs=10),
        prodfn.ChenLiao("ces", min_obs=10),
        prodfn.ChenLiao(min_obs=10, demand=3, motion_degree=2, allocation="revenue-shares"),
    ],
    "dpsw": [prodfn.DPSW(min_obs=20), prodfn.DPSW(common=True, shock=False)],
    "scholz": [prodfn.Scholz(step=0.5, trend=True, common="connected")],
}
DAMAGE = {
    "constant": lambda x, df, rng: 0 * x + 3,
    "fixed in a firm": lambda x, df, rng: x.groupby(df.firm).transform("first"),
    "fixed in a year": lambda x, df, rng: x.groupby(df.year).transform("first"),
    "huge": lambda x, df, rng: x * 1e290,
    "tiny": lambda x, df, rng: x * 1e-300,
    "levels": lambda x, df, rng: x**40,
    "upside down": lambda x, df, rng: 1 / x,
    "two values": lambda x, df, rng: 1.0 + (x > x.median()),
    "same as capital": lambda x, df, rng: df.K,
    "an outlier": lambda x, df, rng: x.mask(df.firm == df.firm.iloc[0], 1e100),
    "zeros": lambda x, df, rng: x.mask((df.firm + df.year) % 3 == 0, 0),
    "mostly missing": lambda x, df, rng: x.mask((df.firm * df.year) % 5 > 0),
}
ARGUMENTS = [
    {},
    {},
    {},
    {"controls": "C(year)"},
    {"controls": "C(firm) + year"},
    {"motion": "C(year)"},
    {"instruments": "lag(log(K), 2)"},
    {"cluster": "year"},
    {"cov": "bootstrap", "reps": 3},
]


@cache
def economy(family):
    return getattr(prodfn.simulate, family)(120, 5)


@st.composite
def panels(draw, family):
    df = economy(family)
    rng = np.random.default_rng(draw(st.integers(0, 9)))
    firms, years = (
        draw(st.sampled_from([120, 120, 40, 9, 2])),
        draw(st.sampled_from([5, 5, 3, 2, 1])),
    )
    keep = (df.firm <= firms) & (df.year < df.year.min() + years)
    keep &= rng.random(len(df)) >= draw(st.sampled_from([0, 0, 0.1, 0.6]))
    data = df[keep].copy()
    names = [name for name in df if f"log({name})" in df.attrs["formula"]]
    harms = st.tuples(st.sampled_from(names), st.sampled_from(list(DAMAGE)))
    for name, harm in draw(st.lists(harms, max_size=2)) if len(data) else ():
        data[name] = DAMAGE[harm](data[name], data, rng)
    return data


@pytest.mark.parametrize("family", FAMILIES)
@settings(derandomize=True, deadline=None, max_examples=EXAMPLES, database=None)
@given(choices=st.data())
def test_every_panel_ends_plainly(family, choices):
    options = choices.draw(st.sampled_from([FAMILIES[family](), *VARIANTS[family]]))
    arguments, data = choices.draw(st.sampled_from(ARGUMENTS)), choices.draw(panels(family))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        try:
            res = fit(economy(family), options, data, **arguments)
        except OURS:
            return
        assert res.nobs + len(res.dropped) == len(data)
        assert "=" in str(res.summary())
        if family == "scholz":
            assert res.doubts or not res.identified_set().empty
            return
        assert np.isfinite(res.params).all()
        assert res.doubts or np.isfinite(res.bse).all()
        for output in (res.productivity, res.predict, res.elasticities, res.forecast):
            try:
                assert res.doubts or output().notna().to_numpy().any()
                assert len(output()) == len(data)
            except OURS:
                pass


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (prodfn.ACF(degree=40), {}),
        (prodfn.ACF(motion_degree=10**6), {}),
        (prodfn.GNR(degree=60), {}),
        (prodfn.LP(), {"motion": "C(row)"}),
        (prodfn.LP(), {"controls": "poly(K, 100000)"}),
        (prodfn.BlundellBond(), {"controls": "K:C(row)"}),
    ],
    ids=str,
)
def test_what_cannot_fit_is_refused_with_its_limit(family, arguments):
    df = economy(family._name)
    with pytest.raises(OURS, match=r"limit|at most"):
        fit(df, family, df.assign(row=np.arange(len(df))), **arguments)
