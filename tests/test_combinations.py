"""What must hold whichever family, options and arguments meet in one fit.

Features that work one at a time fail in pairs. So the cases form a pairwise covering design: any
two settings that can go together, such as a family and a kind of `motion=`, meet in some case.
"""

import pickle
import random
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import assert_same, quietly

import prodfn
from prodfn._families import FAMILIES

# Small panels raise doubts. Any other warning, and any exception, fails the test.
pytestmark = pytest.mark.filterwarnings("ignore::prodfn.EstimationWarning")

PERIODS = 5
WINDOW = 5

# Each family runs with its defaults, and with these. scholz has no point estimate to compare.
OPTIONS = {
    "ols": {"technology": "translog"},
    "fe": {"returns_to_scale": 1.0},
    "op": {"exit": True, "degree": 2},
    "lp": {"returns_to_scale": 1.0, "motion_degree": 1},
    "acf": {"technology": "translog", "motion_degree": 1},
    "wooldridge": {"system": True, "degree": 2},
    "proxy_iv": {"order": 2, "returns_to_scale": 1.0},
    "gnr": {"degree": 1, "motion_degree": 1},
    "cost_share": {"returns_to_scale": 0.9},
    "blundell_bond": {"system": False, "collapse": True},
    "huang_hu": {"degree": 2},
    "glz": {"motion_degree": 2},
    "ccl": {"collapse": False},
    "chen_liao": {"cross_lags": False},
    "dgkp": {"selection": False, "degree": 2},
    "dpsw": {"common": True},
}
SLOW = {"gnr", "blundell_bond", "huang_hu", "ccl", "chen_liao", "dgkp", "dpsw"}
FIRMS = dict.fromkeys(OPTIONS, 200) | {"ccl": 400, "chen_liao": 400, "dgkp": 500, "dpsw": 500}

# The values of fit's arguments, where None leaves one out. A family takes only some of these,
MODEL_ARGUMENTS = {
    "controls": [None, "computers + C(region)", "C(year) + C(year):computers"],
    "motion": [None, "lag(export)", "C(region) + C(year)"],
    "first_stage": [None, "export + C(region):C(year)"],
    "instruments": [None, "more lags"],
    "weights": [None, "weight"],
}
# and every family takes these.
COMMON_ARGUMENTS = {
    "by": [None, "industry"],
    "window": [None, WINDOW],
    "cluster": [None, "town"],
    "cov": [None, "bootstrap"],
}

MONEY = dict.fromkeys(["Y", "VA", "R", "EL", "EM", "EK"], 1e3)
UNITS = MONEY | {"L": 0.01, "K": 1e6, "M": 7.0, "I": 1e4, "E": 0.1, "Q": 50.0, "weight": 0.01}


def factors(family):
    """The levels of everything that varies among this family's cases."""
    taken = FAMILIES[family]()._requirements().arguments
    arguments = {name: levels for name, levels in MODEL_ARGUMENTS.items() if name in taken}
    setup = {"family": [family], "options": [False, True], "untidy": [False, True]}
    return setup | arguments | COMMON_ARGUMENTS


def pairs(settings):
    return set(combinations(settings.items(), 2))


def possible_pairs(family):
    levels = [(name, level) for name, values in factors(family).items() for level in values]
    return {(one, other) for one, other in combinations(levels, 2) if one[0] != other[0]}


def cost(settings):
    """The rough time that a case takes, so that slow families meet slow arguments one at a time."""
    if settings["family"] not in SLOW:
        return 1
    return 2 ** sum(bool(settings[name]) for name in ("by", "window", "cov"))


def covering_design():
    """From a seeded pool of settings, keep taking the one with the most new pairs for its cost."""
    rng = random.Random(0)
    pool = [
        {name: rng.choice(levels) for name, levels in choices.items()}
        for choices in map(factors, OPTIONS)
        for _ in range(200)
    ]
    pool_pairs = [pairs(settings) for settings in pool]
    unmet = set().union(*pool_pairs)
    design = []
    while unmet:
        best = max(range(len(pool)), key=lambda i: len(pool_pairs[i] & unmet) / cost(pool[i]))
        design.append(pool[best])
        unmet -= pool_pairs[best]
    return design


DESIGN = covering_design()


def with_traits(df, rng):
    """Add the columns that the arguments name. Each is constant within a firm-year."""
    firm = pd.factorize(df.firm)[0]
    firm_year = df.groupby(["firm", "year"]).ngroup().to_numpy()
    town = rng.integers(45, size=len(df))[firm]
    return df.assign(
        firm=firm,
        town=town,
        region=np.array(["north", "south", "east"])[town % 3],
        industry=rng.choice(["food", "wood"], size=len(df))[firm],
        weight=rng.integers(1, 4, size=len(df))[firm],
        computers=rng.uniform(size=len(df))[firm_year],
        export=rng.binomial(1, 0.4, size=len(df))[firm_year],
    )


def untidied(df, rng):
    """Lose some firm-years and some values, shuffle the rows, and leave gaps in the index."""
    firm_year = df.groupby(["firm", "year"]).ngroup().to_numpy()

    def some_firm_years():
        return rng.random(len(df))[firm_year] < 0.03

    holed = df.assign(**{name: df[name].mask(some_firm_years()) for name in ("K", "computers")})
    return holed[~some_firm_years()].sample(frac=1, random_state=rng)


@dataclass
class Case:
    seed: int
    settings: dict

    def __str__(self):
        used = [name for name, level in self.settings.items() if level and name != "family"]
        return "-".join([str(self.seed), self.settings["family"], *used])

    @cached_property
    def family(self):
        name = self.settings["family"]
        return FAMILIES[name](**(OPTIONS[name] if self.settings["options"] else {}))

    @cached_property
    def simulated(self):
        name = self.settings["family"]
        economy = {"products": 3} if name == "ccl" else {}
        if getattr(self.family, "exit", None):
            economy["exit"] = True
        return getattr(prodfn.simulate, name)(FIRMS[name], PERIODS, seed=self.seed, **economy)

    @cached_property
    def df(self):
        rng = np.random.default_rng(self.seed)
        df = with_traits(self.simulated, rng)
        df.attrs = {}
        return untidied(df, rng) if self.settings["untidy"] else df

    @cached_property
    def arguments(self):
        names = MODEL_ARGUMENTS | COMMON_ARGUMENTS
        arguments = {name: self.settings[name] for name in names if self.settings.get(name)}
        if "instruments" in arguments:
            arguments["instruments"] = self.instruments()
        if "cov" in arguments:
            arguments["reps"] = 3
        return self.simulated.attrs["arguments"] | arguments

    def instruments(self):
        """Enough of them for the technology's terms."""
        terms = ["log(K)", "lag(log(K))", "lag(log(L))", "lag(log(L)):lag(log(K))"]
        if "M" in self.df:
            terms.append("lag(log(M))")
        if getattr(self.family, "technology", None) == "translog":
            terms += ["I(log(K)**2)", "I(lag(log(L))**2)", "log(K):lag(log(L))"]
        return " + ".join(terms)

    def fit(self, df, **changes):
        formula = self.simulated.attrs["formula"]
        return prodfn.fit(formula, df, self.family, **(self.arguments | changes))

    @cached_property
    def res(self):
        return self.fit(self.df)


CASES = [Case(seed, settings) for seed, settings in enumerate(DESIGN)]
GROUPED = [case for case in CASES if case.settings["by"] or case.settings["window"]]

every_case = pytest.mark.parametrize("case", CASES, ids=str)


def assert_same_rows(found, expected):
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_the_design_covers_every_family_and_pair():
    assert set(OPTIONS) == set(FAMILIES) - {"scholz"}
    met = set().union(*map(pairs, DESIGN))
    assert met == set().union(*map(possible_pairs, OPTIONS))


@every_case
def test_estimates_are_finite_or_doubted(case):
    fits = case.res.values() if case in GROUPED else [case.res]
    for res in fits:
        assert np.isfinite(res.params).all()
        assert np.isfinite(res.bse).all() or res.doubts
    assert str(case.res.summary())
    assert case.res.productivity().notna().any()


@every_case
def test_row_order_ids_and_units_do_not_matter(case):
    df = case.df.sample(frac=1, random_state=1)
    df["firm"] = "firm " + (df.firm * 7919 % 10007).astype(str)
    df["town"] = "town " + (99 - df.town).astype(str)
    for column in UNITS.keys() & set(df):
        df[column] = df[column] * UNITS[column]
    other = case.fit(df)
    assert_same(other, case.res, 1e-6)
    assert_same_rows(other.elasticities(), case.res.elasticities().loc[df.index])


@every_case
def test_some_of_its_firms_as_new_data_give_the_same_rows(case):
    some = case.df[case.df.firm % 3 == 0].sample(frac=1, random_state=2)
    for output in ("productivity", "predict", "elasticities"):
        rows = getattr(case.res, output)
        assert_same_rows(rows(data=some), rows().loc[some.index])


@every_case
def test_saved_and_pickled_results_agree_with_the_fit(case, tmp_path):
    res = case.res
    res.save(tmp_path / "fit.json")
    for back in (prodfn.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert back.nobs == res.nobs
        assert_same(back, res, 1e-12)
        assert_same_rows(back.productivity(data=case.df), res.productivity())


@pytest.mark.parametrize("case", GROUPED, ids=str)
def test_a_group_equals_a_separate_fit(case):
    label = list(case.res)[-1]
    parts = label if isinstance(label, tuple) else (label,)
    df = case.df
    if case.settings["by"]:
        df = df[df.industry == parts[0]]
    if case.settings["window"]:
        df = df[(df.year - parts[-1]).abs() <= WINDOW // 2]
    alone = case.fit(df, by=None, window=None)
    assert alone.nobs == case.res[label].nobs
    assert_same(alone, case.res[label])


@pytest.mark.parametrize("case", [case for case in CASES if cost(case.settings) == 1], ids=str)
def test_regress_equals_least_squares(case):
    found = case.res.regress("productivity ~ export + C(region) * C(industry)", reps=2)
    df = case.df.assign(productivity=case.res.productivity()).drop(found.dropped.index)
    regressors = np.column_stack([df.export, pd.get_dummies(df.region + df.industry)])
    scale = np.sqrt(df.weight.to_numpy() if case.settings.get("weights") else np.ones(len(df)))
    expected = np.linalg.lstsq(regressors * scale[:, None], df.productivity * scale, rcond=None)[0]
    assert found.nobs == len(df)
    assert found.params["export"] == pytest.approx(expected[0], abs=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_a_fit_without_an_admissible_root_ignores_ids_and_units(seed):
    """A translog on 30 firms often has several exact roots, of which none is a technology."""
    df = prodfn.simulate.acf(30, 3, seed=seed)
    family = prodfn.ACF(technology="translog", motion_degree=1)

    def params(data):
        return quietly(
            prodfn.fit, df.attrs["formula"], data, family, **df.attrs["arguments"]
        ).params

    expected = params(df)
    for changed in (df.assign(firm=df.firm * 7919 % 10007), df.assign(K=df.K * 1e6)):
        np.testing.assert_allclose(params(changed), expected, rtol=1e-6, atol=1e-6)
