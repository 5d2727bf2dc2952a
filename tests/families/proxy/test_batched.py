"""The batched bootstrap gives the general one's numbers."""

import numpy as np
import pytest
from support import fit, quietly, solve

import prodfn
from prodfn._inference.bootstrap import Draws
from prodfn._stages.control_function.draws import grams as draw_grams
from prodfn._stages.control_function.draws.batched import BatchedDraws


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (prodfn.LP(), {}),
        (prodfn.OP(motion_degree=1), {"controls": "noise + rare"}),
        (prodfn.LP(), {"instruments": "log(K) + lag(log(K))", "cluster": "pair"}),
        (prodfn.ACF(), {"controls": "noise"}),
        (prodfn.OP(2, 2, exit=True), {"controls": "C(year)", "weights": "noise"}),
        (prodfn.ACF(exit=True, motion_degree=1), {}),
        (prodfn.LP(), {"first_stage": "gappy"}),
        (prodfn.LP(), {"first_stage": "gappy", "motion": "C(year) + lag(noise)"}),
        (prodfn.OP(), {"controls": "C(year) + C(noise > 0.5)", "motion": "noise"}),
        (prodfn.ACF(), {"first_stage": "C(year):C(firm % 2)", "controls": "C(firm % 3)"}),
        (prodfn.ACF("translog"), {"motion": "C(year)", "weights": "noise"}),
        (prodfn.ACF(), {"first_stage": "gappy"}),
        (prodfn.ACF(), {"instruments": "log(K) + lag(log(L)) + lag(log(L), 2)"}),
    ],
)
def test_draws_match(family, arguments, monkeypatch):
    df = getattr(prodfn.simulate, family._name)(400, 6)
    noise = np.random.default_rng(0).random(len(df))
    # Some draws lack the one firm with `rare`, and must fail in both ways alike.
    data = df.assign(noise=noise, pair=df.firm // 2, rare=noise * (df.firm == 1))[noise > 0.1]
    data = data.assign(gappy=data.noise.where(data.noise < 0.8))
    call, served = BatchedDraws.__call__, []

    def spied(self, counts):
        served.extend(found := call(self, counts))
        return found

    monkeypatch.setattr(BatchedDraws, "__call__", spied)
    fast = quietly(fit, df, family, data, cov="bootstrap", reps=12, **arguments)
    assert (
        sum(isinstance(one, np.ndarray) for one in served) == fast.draws.notna().all(axis=1).sum()
    )
    monkeypatch.setattr(BatchedDraws, "serves", lambda *_: False)
    slow = quietly(fit, df, family, data, cov="bootstrap", reps=12, **arguments)
    np.testing.assert_allclose(fast._draws.values, slow._draws.values, atol=1e-7)
    assert np.isfinite(fast.bse).all()


@pytest.mark.parametrize("family", [prodfn.ACF(), prodfn.LP()], ids=["moments", "squares"])
def test_a_draw_of_every_cluster_once_has_the_fits_own_criterion(family, monkeypatch):
    """Far from any root too, since a search can end well with a wrong derivative."""
    df = getattr(prodfn.simulate, family._name)(300, 5)
    sample = quietly(fit, df, family, motion="C(year)")._sample
    stages, build = [], BatchedDraws.__init__

    def spied(self, sample, first, stage, *more, **named):
        stages.append(stage)
        build(self, sample, first, stage, *more, **named)

    monkeypatch.setattr(BatchedDraws, "__init__", spied)
    batched = solve(family, sample).batched()
    once = np.ones((1, sample.cluster.max() + 1))
    problems = batched._second_stages(once, batched._table.solve(once))
    u = np.random.default_rng(0).normal(size=(20, stages[0].net.shape[1] - 1))
    np.testing.assert_allclose(
        cross_products(*problems.residuals(u, np.zeros(len(u), dtype=int))),
        cross_products(*stages[0].residuals(u)),
        rtol=1e-7,
        atol=1e-10,
    )


def cross_products(residuals, jacobian):
    """The criterion, its gradient and its curvature, which do not depend on the basis."""
    both = np.concatenate([residuals[:, None], jacobian], axis=1)
    return both @ both.transpose(0, 2, 1)


def test_a_few_extreme_draws_are_noticed():
    values = np.random.default_rng(0).standard_normal((200, 2))
    values[:2, 1] = 100
    assert Draws(values, {}).dominated(2) == {1: pytest.approx(1, abs=0.2)}


@pytest.mark.parametrize("most_cells", [0, 2**24])
def test_cluster_grams_are_the_weighted_rows(most_cells, monkeypatch):
    monkeypatch.setattr(draw_grams, "_MOST_CELLS", most_cells)
    rng = np.random.default_rng(0)
    rows, weights, cluster = rng.normal(size=(90, 4)), rng.random(90), rng.integers(0, 9, 90)
    counts = rng.integers(0, 3, (5, 9)) * 1.0
    wanted = [(rows.T * (weights * count[cluster])) @ rows for count in counts]
    np.testing.assert_allclose(draw_grams.ClusterGrams(rows, weights, cluster)(counts), wanted)
