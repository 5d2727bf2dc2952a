"""gnr's batched bootstrap gives the general one's numbers."""

from functools import cache

import numpy as np
import pytest
from support import fit, quietly, real, solve

import prodfn
from prodfn import GNR
from prodfn._core import minimize
from prodfn._families.gnr import share_draws
from prodfn._families.gnr.draws import GNRDraws
from prodfn._families.gnr.share_regression import ShareRegression

REPS = 8
TWO = "log(Y) ~ log(A) + log(B) | log(L) + log(K) | log(EA) + log(EB)"


@cache
def economy():
    df = prodfn.simulate.gnr(200, 6, technology="translog")
    noise = np.random.default_rng(0).random(len(df))
    data = df.assign(noise=noise, pair=df.firm // 2, rare=noise * (df.firm == 1))
    data = data.assign(A=df.M * noise**0.4, B=df.M * noise**-0.6, EA=0.6 * df.EM, EB=0.4 * df.EM)
    return df, data[noise > 0.1]


def served(monkeypatch, *args, reps=REPS, **arguments):
    """How many draws the batches solved, once all are found equal to the general code's."""
    call, found = GNRDraws.__call__, []

    def spied(self, counts):
        found.extend(outcomes := call(self, counts))
        return outcomes

    monkeypatch.setattr(GNRDraws, "__call__", spied)
    fast = quietly(*args, cov="bootstrap", reps=reps, **arguments)._draws
    monkeypatch.setattr(GNRDraws, "serves", lambda *_: False)
    slow = quietly(*args, cov="bootstrap", reps=reps, **arguments)._draws
    np.testing.assert_allclose(fast.values, slow.values, rtol=1e-8, atol=1e-8)
    assert fast.failures == slow.failures
    return sum(one is not None for one in found)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (GNR(), {}),
        (GNR(1, 1), {"controls": "noise", "cluster": "pair"}),
        (GNR(1, 2), {"formula": TWO}),
        (GNR(), {"controls": "C(year)", "weights": "noise"}),
        (GNR(), {"motion": "C(year) + lag(noise)"}),
        (GNR(1), {"controls": "C(firm % 3) + C(noise > 0.5)", "motion": "noise"}),
        (GNR(1), {"instruments": "log(L) + log(K) + lag(log(L)) + lag(log(K), 2)"}),
    ],
)
def test_draws_match(family, arguments, monkeypatch):
    df, data = economy()
    assert served(monkeypatch, fit, df, family, data, **arguments) == REPS


@pytest.mark.parametrize("place", ["controls", "motion"])
def test_draws_that_lack_a_term_are_left_to_the_general_code(place, monkeypatch):
    df, data = economy()
    assert 0 < served(monkeypatch, fit, df, GNR(1), data, **{place: "rare"}) < REPS


def test_a_dummy_among_the_inputs_is_left_to_the_general_code(monkeypatch):
    df, data = economy()
    formula = "log(Y) ~ log(M) | log(K) + exporter | log(EM)"
    assert not served(monkeypatch, fit, df, GNR(), data.assign(exporter=data.firm % 2), formula)


@pytest.mark.parametrize(("firms", "least"), [(60, 5), (1000, 16)])
def test_draws_match_where_steps_overshoot_and_roots_are_lost(firms, least, monkeypatch):
    df = real("colombian")
    df = df[df.id.isin(df.id.unique()[:firms])]
    call = prodfn.fit, "RGO ~ RI | L + K | I(share + RGO)", df, "gnr"
    assert served(monkeypatch, *call, entity="id", time="year", reps=16) >= least


def test_the_share_regression_takes_the_same_damped_steps_in_a_batch(monkeypatch):
    df, data = economy()
    sample = quietly(fit, df, GNR(), data)._sample
    fitted = solve(GNR(), sample)._shares
    fitted.gamma = 6 * fitted.gamma  # a start from which steps overshoot

    def dampings(module, search):
        seen, step = [], module.damped_step

        def spied(gradient, curvature, damping):
            seen.append(np.squeeze(damping).item())
            return step(gradient, curvature, damping)

        monkeypatch.setattr(module, "damped_step", spied)
        with np.errstate(invalid="ignore"):
            search()
        return seen

    batch = share_draws.ShareDraws(fitted, sample.inputs)
    together = dampings(share_draws, lambda: batch(np.ones((1, len(sample)))))
    alone = dampings(minimize, lambda: ShareRegression(sample, fitted.terms, fitted.gamma))
    assert max(alone) > 1e-3
    assert together == pytest.approx(alone, rel=1e-9, abs=0)


@pytest.mark.parametrize(("categories", "batched"), [(61, True), (62, False)])
def test_batches_take_up_to_sixty_dummies(categories, batched):
    df, data = economy()
    sample = quietly(fit, df, GNR(1, 1), data, controls=f"C(firm % {categories})")._sample
    assert (solve(GNR(1, 1), sample).batched() is not None) == batched


@pytest.mark.parametrize(("rows", "batched"), [(900_000, True), (1_100_000, False)])
def test_batches_take_up_to_about_a_million_rows(rows, batched, monkeypatch):
    df, data = economy()
    solution = solve(GNR(), quietly(fit, df, GNR(), data)._sample)
    monkeypatch.setattr(type(solution._sample), "__len__", lambda _: rows)
    assert GNRDraws.serves(solution._sample, solution._shares, solution._stage) == batched
