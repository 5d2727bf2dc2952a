"""The single-product proxy method: recovery, allocations, markups, errors and bad input."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from support import assert_recovers, assert_same, fit, quietly, real, solve

import prodfn
from prodfn import ACF, DGKP, DataError, FormulaError, simulate
from prodfn._core.firm_years import FirmYears
from prodfn._families.dgkp.allocation import allocate
from prodfn._families.dgkp.prices import Markets
from prodfn._families.dgkp.roots import PricedRootFinder
from prodfn._families.dgkp.selection import Staying

INPUTS = ["log(L)", "log(M)", "log(K)"]


@cache
def economy(technology="cobb-douglas", common=True):
    df = simulate.dgkp(1500, 6, products=3 if common else 2, technology=technology, common=common)
    return df, fit(df, DGKP(technology, common))


def by_firm_year(df, values):
    return values.groupby([df.firm, df.year])


def alone(df):
    return by_firm_year(df, df.Q).transform("size") == 1


def worst_error(res, df):
    return ((res.params - pd.Series(df.attrs["truth"])) / res.bse).abs().max()


VARIANTS = pytest.mark.parametrize(
    "variant", [("cobb-douglas", True), ("translog", True), ("cobb-douglas", False)]
)


@VARIANTS
def test_recovers_technology_allocations_markups_and_costs(variant):
    df, res = economy(*variant)
    assert list(res.params.index) == list(df.attrs["truth"])
    assert_recovers(res, df.attrs["truth"])
    fractions = res.allocations()
    assert list(fractions.columns) == INPUTS
    np.testing.assert_allclose(by_firm_year(df, fractions).sum(), 1, atol=1e-12)
    # The ex-post shock, of 0.1, cannot be told apart in a firm with several products.
    assert (fractions["log(M)"] - df.allocation)[~alone(df)].abs().mean() < 0.03
    assert by_firm_year(df, res.productivity()).std().max() < 1e-12
    assert res.productivity().corr(df.omega) > 0.95
    markups = np.exp(np.log(df.R / df.Q) - np.log(res.marginal_costs()))
    error = np.log(markups / df.markup).groupby([df["product"], alone(df)])
    assert error.mean().abs().max() < 0.1
    assert np.log(res.marginal_costs()).corr(np.log(df.marginal_cost)) > 0.95


@VARIANTS
def test_lines_solve_the_production_function(variant):
    """Rebuild each line's inputs from the table and `params`, without the package."""
    df, res = economy(*variant)
    single, product = alone(df), df["product"]
    price = np.log(df.R / df.Q)
    share = df.R / df.R.groupby([df.year, product]).transform("sum")
    shock = res.productivity(kind="total") - res.productivity()
    logs = np.log(df[["L", "M", "K"]]).set_axis(INPUTS, axis=1)
    center = logs[~df.duplicated(["firm", "year"])].mean()
    for label in product.unique():
        rows = product == label
        pool = single if variant[1] else single & rows
        own = {name.removesuffix(f"[{label}]"): value for name, value in res.params.items()}
        w = own["output_price"] * (price - price[single & rows].mean())
        w += own["market_share"] * (share * np.exp(-shock) / share[pool].mean() - 1)
        x = (logs + np.log(res.allocations())).sub(w, axis=0) - center
        terms = [name for name in own if name.startswith("log(") and "[" not in name]
        f = sum(own[name] * x[name.split(":")].prod(axis=1) for name in terms)
        f += sum(own[name] * center[name] for name in INPUTS)
        line = (np.log(df.Q) - shock - f)[rows]
        np.testing.assert_allclose(res.productivity(kind="product")[rows], line, atol=1e-9)
        assert (line - res.productivity()[rows]).std() < 1e-9


def test_without_its_corrections_it_is_acf():
    df = simulate.dgkp(800, 6, products=1)
    res = quietly(fit, df, DGKP(deflated=()))
    formula = "log(Q) ~ log(L) + log(M) | log(K) | log(M) + log(EM) + log(R / Q)"
    same = quietly(prodfn.fit, formula, df, ACF(), entity="firm", time="year")
    assert_same(res, same)
    np.testing.assert_allclose(res.productivity(), same.productivity(), atol=1e-7)
    np.testing.assert_allclose(res.forecast(2), same.forecast(2), atol=1e-7)


def test_each_correction_matters():
    df = simulate.dgkp(6000)
    assert worst_error(fit(df, "dgkp"), df) < 4
    for family in (DGKP(deflated=()), DGKP(selection=False)):
        assert worst_error(quietly(fit, df, family), df) > 4


def test_only_the_deflated_inputs_carry_the_price():
    df, res = economy()
    other = fit(df, DGKP(deflated="log(M)"))
    np.testing.assert_allclose(other.params[INPUTS], res.params[INPUTS], atol=1e-8)
    cost = res.params["output_price"] * res.params[INPUTS].sum()
    assert other.params["output_price"] * other.params["log(M)"] == pytest.approx(cost)


def test_markups_that_the_first_stage_misses_are_reported_and_own_shares_reveal_them():
    df = simulate.dgkp(1500, 6, markup_sd=0.3)
    with pytest.warns(prodfn.EstimationWarning, match="leaves over persists"):
        missed = fit(df, "dgkp")
    assert missed.checks().verdict["persistent-shock"] == "failed"
    assert economy()[1].checks().verdict["persistent-shock"] == "passed"
    res = fit(df, DGKP(market_share="planned_share"))
    assert_recovers(res, df.attrs["truth"])
    assert (df.R / df.Q / res.marginal_costs()).corr(df.markup) > 0.8
    mean = df.planned_share[alone(df)].mean()
    assert res.raw_params["market_share"] * mean == pytest.approx(res.params["market_share"])


def test_controls_motion_instruments_and_each_products_units():
    df, res = economy()
    scaled = df.assign(Q=df.Q * df["product"].map({"p1": 1, "p2": 1e3, "p3": 1e-4}))
    other = fit(df, "dgkp", scaled)
    assert_same(other, res, 1e-7)
    np.testing.assert_allclose(other.allocations(), res.allocations(), atol=1e-8)

    z = np.random.default_rng(1).standard_normal(len(df))
    shift = np.exp(0.1 * z + 0.2 * np.sin(df.year))
    data = df.assign(Q=df.Q * shift, R=df.R * shift, z=z)
    own = "lag(log(L)) + lag(log(M)) + log(K) + lag(log(EL))"
    arguments = {"controls": "z + C(year)", "motion": "lag(z)", "instruments": own}
    res = fit(df, DGKP(market_share="planned_share"), data, **arguments)
    assert_recovers(res, df.attrs["truth"] | {"z": 0.1})
    assert res.diagnostics["overidentification"].df == 1
    assert res.checks().pvalue["overidentification"] == res.diagnostics["overidentification"].pvalue
    assert "lag(z)" in res.motion.params


def test_the_demand_curve_is_never_the_estimate():
    ruled_out = 0
    for seed in range(10):
        df = simulate.dgkp(600, seed=seed)
        res = quietly(fit, df, "dgkp")
        assert abs(res.params["log(M)"] - 0.5) < 0.1
        ruled_out += res.roots.reason.str.contains("input costs rise faster").any()
    assert ruled_out


@pytest.mark.parametrize(
    ("family", "tolerance"),
    [
        (DGKP("translog", selection=False, market_share="planned_share"), 0.005),
        # The errors leave out the noise in the probit's variables and in the share as instrument.
        (DGKP(), 0.05),
    ],
)
@np.errstate(all="ignore")
def test_influence_is_the_effect_of_a_firms_weight(family, tolerance):
    df, _ = economy(family.technology, True)
    sample = quietly(fit, df, DGKP(market_share=family.market_share))._sample
    estimate = solve(family, sample).estimate()
    influence = estimate.params.influence
    for firm in (3, 1000):
        own = sample.cluster == firm
        twice = sample.copies(np.r_[np.arange(len(sample)), np.flatnonzero(own)])
        twice.firm[len(sample) :] = sample.firm.max() + 1
        more, fewer = (estimate.refit(s).point()[0] for s in (twice, sample.subset(~own)))
        error = abs((more - fewer) / 2 - influence[firm])
        assert (error < tolerance * influence.std(axis=0)).all()


def test_bootstrap_agrees_with_the_analytic_errors():
    df, res = economy("cobb-douglas", False)
    drawn = fit(df, res.family, cov="bootstrap", reps=60)
    np.testing.assert_allclose(drawn.bse, res.bse, rtol=0.35)
    assert np.isfinite(drawn.motion.bse).all()


def test_allocation_matches_a_general_solver():
    sample = economy()[1]._sample
    years, rng = FirmYears(sample), np.random.default_rng(0)
    residual, returns = rng.normal(size=len(sample)), rng.uniform(0.6, 1.3, len(sample))
    curvature = rng.uniform(-0.1, 0.02, len(sample))
    s, omega = allocate(years, residual, returns, curvature)
    for first in years.first[years.sizes == 3][:20]:
        rows = slice(first, first + 3)

        def equations(point, rows=rows):
            made = returns[rows] * point[:3] + curvature[rows] * point[:3] ** 2 / 2 + point[3]
            return [*(made - residual[rows]), np.exp(point[:3]).sum() - 1]

        solution = fsolve(equations, [-1, -1, -1, 1], xtol=1e-11)
        np.testing.assert_allclose([*s[rows], omega[first]], solution, atol=1e-8)


def test_allocation_without_a_solution_is_missing():
    sample = economy()[1]._sample
    years, ones = FirmYears(sample), np.ones(len(sample))
    # Output is lowest at a share of exp(-0.5), and three such shares pass one.
    with np.errstate(all="ignore"):
        s, omega = allocate(years, 0 * ones, ones, 2 * ones)
    several = years.sizes[years.of_row] > 1
    assert np.isnan([s[several], omega[several]]).all()
    assert not np.any([s[~several], omega[~several]])


def test_part_of_the_table_and_new_years_keep_their_market_shares():
    df, res = economy()
    part = df[df.firm < 20]
    np.testing.assert_allclose(res.productivity(part), res.productivity()[part.index])
    np.testing.assert_allclose(res.allocations(df.assign(year=df.year + 50)), res.allocations())


def test_forecasts_hold_for_firms_that_change_products():
    df, res = economy()
    error = res.productivity().groupby([df.firm, df["product"]]).shift(-1) - res.forecast()
    assert error.groupby(alone(df)).mean().abs().max() < 0.06
    assert error.std() < 0.18


@pytest.mark.parametrize("common", [True, False])
def test_a_product_that_nobody_makes_alone_is_reported(common):
    df, _ = economy()
    data = df[~(alone(df) & (df["product"] == "p3"))]
    res = quietly(fit, df, DGKP(common=common), data)
    assert "units of p3" in " ".join(res.doubts)
    assert res.productivity().notna().equals(alone(data))
    assert res.allocations()[~alone(data)].isna().all().all()


def test_a_file_holds_nothing_of_a_products_lone_maker(tmp_path):
    df, _ = economy()
    lone = df.index == df.index[alone(df)][0]
    data = df.assign(product=df["product"].mask(lone, "rare"))
    with pytest.warns(prodfn.EstimationWarning, match="units of rare"):
        res = fit(df, "dgkp", data, controls="C(year)")
    with pytest.warns(prodfn.EstimationWarning, match="1 product"):
        res.save(tmp_path / "fit.json")
    price = np.log(df.R / df.Q)[lone].item()
    assert str(price)[:10] not in (tmp_path / "fit.json").read_text()
    with pytest.warns(prodfn.EstimationWarning, match="may get NaN"):
        found = prodfn.load(tmp_path / "fit.json").productivity(data)
    np.testing.assert_allclose(found, res.productivity())
    np.testing.assert_array_equal(found.isna(), lone)


def test_random_changes_of_product_get_no_correction():
    df = simulate.dgkp(800, 6, products=1)
    changed = np.random.default_rng(0).random(len(df)) < 0.1
    data = df.assign(product=df["product"].mask(changed, "p2"))
    res = quietly(fit, df, "dgkp", data)
    assert "look random" in " ".join(str(res.summary()).split())
    assert res.params.equals(quietly(fit, df, DGKP(selection=False), data).params)


@pytest.mark.parametrize(("power", "cause"), [(1, "does not differ"), (0.75, "one demand curve")])
@pytest.mark.parametrize("common", [True, False])
def test_prices_that_cannot_reveal_input_prices_leave_inputs_as_they_are(power, cause, common):
    df = simulate.dgkp(400, 6, products=1, noise=0)
    data = df.assign(R=df.Q**power)
    res = quietly(fit, df, DGKP(common=common), data)
    assert cause in res.doubts[0]
    assert res.params.equals(quietly(fit, df, DGKP(common=common, deflated=()), data).params)


def test_a_zero_output_is_a_product_that_is_not_made():
    df, res = economy()
    unmade = df[alone(df) & (df["product"] == "p1")].head(5).assign(product="p2", Q=0.0, R=0.0)
    other = fit(df, "dgkp", pd.concat([df, unmade], ignore_index=True))
    assert other.params.equals(res.params)
    assert len(other.dropped) == 5


@pytest.mark.parametrize(
    ("change", "family", "message"),
    [
        (lambda d: d[~alone(d)], DGKP(), "same single product"),
        (lambda d: d.assign(R=by_firm_year(d, d.R).transform("sum")), DGKP(), "own revenue"),
        (lambda d: d.assign(R=2 * d.Q), DGKP(deflated="log(M)"), r"not differ.*deflated=\(\)"),
        (lambda d: d[d.firm < 8], DGKP(), "Too few rows.*have one product"),
        (lambda d: d[d.firm < 8], DGKP(common=False), "No product's technology"),
        (lambda d: d, DGKP(market_share="log(planned_share)"), "must not be in logs"),
    ],
)
def test_bad_data(change, family, message):
    df, _ = economy()
    with pytest.raises(DataError, match=message):
        fit(df, family, change(df))


@pytest.mark.parametrize(
    "options",
    [{"technology": "ces"}, {"common": 1}, {"deflated": 3}, {"market_share": 1}, {"degree": 0}],
)
def test_bad_options(options):
    with pytest.raises(FormulaError, match=next(iter(options))):
        DGKP(**options)


def test_bad_formulas():
    df, _ = economy()
    with pytest.raises(FormulaError, match="'M' in deflated= is not an input"):
        fit(df, DGKP(deflated="M"))
    with pytest.raises(FormulaError, match="revenue"):
        fit(df, "dgkp", formula="log(Q) ~ log(M) | log(K) | log(EM)")


def test_dairy_farms_have_no_single_product_firms():
    wide = real("dairynorway")
    lines = [wide.assign(product=j, Q=wide[f"y{j}"], P=wide[f"p{j}"]) for j in (1, 2, 3)]
    formula = "log(Q) | log(P * Q) ~ log(x2) + log(x3) | log(x6) | log(w2 * x2) + log(w3 * x3)"
    with pytest.raises(DataError, match="Use chen_liao"):
        prodfn.fit(
            formula, pd.concat(lines), "dgkp", entity="farmid", time="year", product="product"
        )


def test_a_failed_product_stays_out_with_one_warning():
    df = prodfn.simulate.dgkp(products=4)
    spoiled = df["product"].isin(["p3", "p4"])
    data = df.assign(Q=df.Q / df.K**spoiled, R=df.R / df.K**spoiled)
    res = quietly(fit, df, DGKP(common=False), data)
    assert res.diagnostics["failed_products"] == ("p3", "p4")
    assert sum("p3" in doubt or "p4" in doubt for doubt in res.doubts) == 1
    assert "product-failed" in [doubt.code for doubt in res.doubts]
    lost = by_firm_year(df, spoiled).transform("any")
    assert res.productivity().isna().equals(lost)
    assert res.allocations()["log(M)"].isna().equals(lost & ~alone(df))
    assert (quietly(res.markups).dropna() > 0).all()


def test_a_collapsed_control_for_input_prices_is_noticed():
    """With one markup and no premium for inputs, price is just the inverse of productivity."""
    frames = (prodfn.simulate.census(1500, common=True, quality=0.3, seed=s) for s in range(6))
    fits = [quietly(fit, df, "dgkp") for df in frames]
    collapsed = [
        res for res in fits if 0.9 < res.params["output_price"] * res.params.iloc[:3].sum() < 1.1
    ]
    assert collapsed
    assert all(any("collapsed" in x or "admissible" in x for x in res.doubts) for res in collapsed)
    assert any("collapsed" in doubt for res in collapsed for doubt in res.doubts)


def test_marginal_costs_come_in_levels_or_logs():
    for name, default in (("dgkp", False), ("ccl", True)):
        res = fit(getattr(prodfn.simulate, name)(), name)
        np.testing.assert_allclose(
            res.marginal_costs(log=True), np.log(res.marginal_costs(log=False))
        )
        assert res.marginal_costs().equals(res.marginal_costs(log=default))


def test_each_products_test_is_kept_and_the_worst_is_the_check():
    df, _ = economy("cobb-douglas", False)
    own = "lag(log(L)) + lag(log(M)) + log(K) + lag(log(EL))"
    res = quietly(fit, df, DGKP(common=False), instruments=own)
    pvalues = [res.diagnostics[f"overidentification[{name}]"].pvalue for name in ("p1", "p2")]
    assert res.checks().pvalue["overidentification"] == min(pvalues)
    assert "overidentification" not in res.diagnostics


def test_a_doubt_that_products_share_is_given_once():
    df, _ = economy("cobb-douglas", False)
    lasting = np.exp(0.1 * np.random.default_rng(0).standard_normal(df.firm.max() + 1))[df.firm]
    res = quietly(fit, df, DGKP(common=False), df.assign(Q=df.Q * lasting, R=df.R * lasting))
    (doubt,) = (doubt for doubt in res.doubts if doubt.code == "persistent-shock")
    assert doubt.startswith("For p1, and likewise p2: What the first stage leaves over")


@cache
def lines_and_stayers():
    sample = economy()[1]._sample
    stays = np.zeros(len(sample), dtype=bool)
    stays[sample.previous[sample.back > 0]] = True
    return sample, stays


@pytest.mark.parametrize(("switches", "corrected"), [(5, False), (6, True)])
def test_the_probit_needs_three_switches_a_parameter(switches, corrected):
    sample, stays = lines_and_stayers()
    seen = stays | (np.cumsum(~stays) <= switches)
    x = np.random.default_rng(0).standard_normal(len(sample)) + 3 * (seen & ~stays)
    assert (Staying(sample, x[:, None], seen, None).probit is not None) == corrected


@pytest.mark.parametrize(("z", "corrected"), [(3.0, False), (3.6, True)])
def test_the_probit_must_predict_who_stays_at_a_tenth_of_a_percent(z, corrected):
    """The critical value of the difference in means over its error is 3.29."""
    sample, stays = lines_and_stayers()
    x = np.random.default_rng(0).standard_normal(len(sample))
    x -= np.where(stays, x[stays].mean(), x[~stays].mean())
    x += stays * z * x.std() * np.sqrt(1 / stays.sum() + 1 / (~stays).sum())
    staying = Staying(sample, x[:, None], np.ones(len(sample), dtype=bool), None)
    assert (staying.probit is not None) == corrected


@pytest.mark.parametrize(
    ("returns", "cost_slope", "admissible"),
    [(0.29, 0.5, False), (0.31, 0.5, True), (1, 1.09, True), (1, 1.11, False)],
)
@np.errstate(all="ignore")
def test_low_returns_or_fast_rising_costs_rule_a_root_out(returns, cost_slope, admissible):
    root = solve(DGKP(), economy()[1]._sample)._fits[None].choice.root
    root = replace(root, elasticities=np.full(3, returns / 3), cost_slope=cost_slope)
    assert root.admissible == admissible


def test_the_size_of_a_market_with_one_firm_is_not_kept():
    sample, _ = lines_and_stayers()
    market = (sample.time == 0) & (sample.product == 0)
    for firms in (1, 2):
        sizes = Markets.of(sample.subset(~market | (np.cumsum(market) <= firms))).log_sizes
        assert np.isnan(sizes[0, 0]) == (firms == 1)


@pytest.mark.parametrize(("margin", "verdict"), [(-0.01, "passed"), (0.01, "failed")])
@np.errstate(all="ignore")
def test_the_shock_may_persist_by_a_fifth_and_its_noise(margin, verdict):
    found = solve(DGKP(), economy()[1]._sample)._fits[None]
    found._shock_persistence = lambda: 0.2 + 3 / np.count_nonzero(found.lines.back) ** 0.5 + margin
    assert [check.verdict for check in found._shock_findings().checks] == [verdict]


@pytest.mark.parametrize(("slope", "collapsed"), [(0.69, False), (0.71, True)])
@np.errstate(all="ignore")
def test_the_price_control_counts_as_collapsed_beyond_seven_tenths(slope, collapsed):
    found = solve(DGKP(), economy()[1]._sample)._fits[None]
    found.b = np.r_[found.b[:3], slope / found.b[:3].sum(), found.b[4:]]
    assert bool(found._collapse_doubts()) == collapsed


@pytest.mark.parametrize("priced", [True, False])
@np.errstate(all="ignore")
def test_the_proxys_correlation_ranks_roots_only_without_prices(priced):
    family = DGKP() if priced else DGKP(deflated=())
    found = solve(family, economy()[1]._sample)._fits[None]
    merit = PricedRootFinder(found._stage)._merit
    root = found.choice.root
    assert (
        merit(replace(root, correlation=0.9)) == merit(replace(root, correlation=0.3))
    ) == priced
    assert merit(replace(root, free_correlation=0.0, state_share=0.0)) < merit(root)
