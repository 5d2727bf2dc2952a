"""res.bootstrap: a user's own statistic, with the fit redone in each draw."""

from functools import cache

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import fit, quietly

import prodfn
from prodfn import DataError, FormulaError, InferenceWarning

DF = prodfn.simulate.lp(120, 4).assign(side=lambda d: d.firm % 2, region=lambda d: d.firm % 40)


@cache
def fitted(family="ols", **arguments):
    return fit(DF, family, **arguments)


def params(fit, table):
    return fit.params


def premium(fit, table):
    return fit.productivity().groupby(table.side).mean().diff().iloc[-1]


@pytest.mark.parametrize(
    ("family", "arguments"), [("lp", {}), ("fe", {}), ("ols", {"cluster": "region"})]
)
def test_the_draws_are_those_of_the_fits_own_bootstrap(family, arguments):
    res = quietly(fitted, family, cov="bootstrap", reps=4, seed=3, **arguments)
    found = quietly(res.bootstrap, params, reps=4, seed=3)
    pd.testing.assert_series_equal(found.params, res.params)
    pd.testing.assert_frame_equal(found.draws, res.draws, atol=1e-8)
    np.testing.assert_allclose(found.conf_int(), res.conf_int(), atol=1e-7)


def test_a_draws_table_has_whole_firms_under_new_ids_and_lines_up_with_its_fit():
    seen = []

    def look(fit, table):
        seen.append(table.copy())
        np.testing.assert_allclose(fit.productivity(), fit.productivity(table))
        table["VA"] = 1.0  # which must reach neither the user's table nor the next draw
        return fit.params.iloc[0]

    fitted("fe").bootstrap(look, reps=2)
    own, *_, drawn = seen
    pd.testing.assert_frame_equal(own, DF)
    assert (drawn.groupby("firm").year.nunique() == 4).all()
    assert drawn.firm.nunique() == 120 > drawn.VA.nunique() / 4
    assert not drawn.firm.isin(DF.firm).any()


def test_numbers_depend_on_neither_order_ids_keys_library_nor_workers():
    df = DF.assign(K=DF.K.mask(DF.firm < 6))  # firms that the fit cannot use are drawn too
    other = df.assign(firm="f" + (df.firm * 7919 % 1009).astype(str)).sample(frac=1, random_state=0)
    two = df.assign(country=df.firm % 3, firm=df.firm // 3)

    def both(fit, table):
        return {"premium": premium(fit, table), "size": table.VA.mean()}

    expected = fit(DF, "ols", df).bootstrap(both, reps=3).draws
    for res in (
        fit(DF, "ols", other.set_index(["firm", "year"]), entity=None, time=None),
        fit(DF, "ols", pl.from_pandas(other)),
        fit(DF, "ols", two, entity=["country", "firm"]),
    ):
        with joblib.parallel_config("threading"):
            pd.testing.assert_frame_equal(res.bootstrap(both, reps=3, n_jobs=2).draws, expected)


@pytest.mark.parametrize("arguments", [{"by": "side"}, {"window": 3}])
def test_groups_keep_their_sizes_and_a_frame_keeps_its_labels(arguments):
    res = fitted(**arguments)
    found = res.bootstrap(lambda fit, table: prodfn.dispersion(fit), reps=3)
    spread = prodfn.dispersion(res)
    pd.testing.assert_series_equal(found.params["sd"], spread.sd, check_names=False)
    assert (found.bse["sd"] > 0).all()
    assert (found.bse["firms"] == 0).all()
    name = "sd[0, 2001]" if "by" in arguments else "sd[2001]"
    assert name in prodfn.table(found)
    assert name in str(found.summary())
    assert found.wald_test(f"{name} = 0").statistic == pytest.approx(found.tvalues.iloc[0] ** 2)


def test_a_group_that_fails_is_drawn_again():
    # Only one firm of the second group has the dummy, so a third of its draws lack it.
    df = DF.assign(rare=1.0 * DF.firm.isin([1, *range(2, 60, 2)]))
    res = quietly(fit, DF, "ols", df, by="side", controls="rare")
    with pytest.warns(InferenceWarning, match="draws of group 1 failed") as caught:
        found = res.bootstrap(params, reps=8)
    assert [x.message.args[0].code for x in caught].count("failed-draws") == 1
    assert found.draws.notna().all(axis=None)


@pytest.mark.parametrize(
    "func",
    [
        lambda fit, table: fit.productivity().groupby(DF.side).mean().iloc[0],
        lambda fit, table: premium(fitted(), table),
        lambda fit, table: fit.productivity()[table.firm % 3 == 0].mean(),
        lambda fit, table: premium(fitted(), DF),
    ],
)
def test_a_function_that_reads_outside_its_draw_is_caught(func):
    with pytest.warns(InferenceWarning, match="two arguments alone"):
        fitted().bootstrap(func, reps=3)


def test_a_look_up_by_id_is_refused_and_data_mends_it():
    treated = pd.Series(np.arange(121) % 2)
    with pytest.raises(DataError, match="under new ids"):
        fitted().bootstrap(lambda fit, table: treated[table.firm].mean(), reps=3)
    later = DF.assign(treated=DF.firm.map(treated)).iloc[::-1].reset_index(drop=True)
    found = fitted().bootstrap(lambda f, t: premium(f, t.assign(side=t.treated)), 3, data=later)
    pd.testing.assert_frame_equal(found.draws, fitted().bootstrap(premium, 3).draws)


def test_failures_are_counted_and_an_analysis_warns_once():
    def fragile(fit, table):
        prodfn.decompose(fit, "VA", time="nonesuch")
        if DF.VA.max() not in table.VA.to_numpy():
            raise ZeroDivisionError("no giant")
        return fit.params.iloc[0]

    with pytest.warns(prodfn.EstimationWarning) as caught:
        found = fitted().bootstrap(fragile, reps=10)
    assert [x.message.args[0].code for x in caught] == ["unused-argument", "failed-draws"]
    assert found.diagnostics["failed_draws"] == found.draws.statistic.isna().sum() > 0
    assert "no giant" in str(found.summary())


def test_bad_input(tmp_path):
    res = fitted()
    for func, message in (
        (200, "takes a function"),
        (lambda fit, table: None, "not a NoneType"),
        (lambda fit, table: pd.Series(["a"]), "numbers alone"),
        (lambda fit, table: pd.Series([1, 2], [0, 0]), "one label"),
    ):
        with pytest.raises(FormulaError, match=message):
            res.bootstrap(func)
    with pytest.raises(DataError, match="changes within 120 firms"):
        quietly(fit, DF, "ols", cluster="year").bootstrap(params)
    res.save(tmp_path / "fit.json")
    with pytest.raises(DataError, match="loaded from a file"):
        prodfn.load(tmp_path / "fit.json").bootstrap(params)
