"""The equations on acf's page, written out in plain numpy, hold at the estimate."""

import itertools

import numpy as np
from support import fit, quietly, solve

from prodfn import ACF, simulate
from prodfn._families.acf.estimator import sample_moments


def residual(y, *variables):
    """From least squares on a complete cubic."""
    factors = [np.ones(len(y)), *(x - x.mean() for x in variables)]
    terms = itertools.combinations_with_replacement(factors, 3)
    cubic = np.column_stack([np.prod(term, axis=0) for term in terms])
    return y - cubic @ np.linalg.lstsq(cubic, y, rcond=None)[0]


def test_the_moments_are_zero():
    df = simulate.acf(500, 6)
    res = fit(df, "acf")
    y, labor, capital, proxy = np.log(df[["VA", "L", "K", "M"]]).to_numpy().T
    now = np.flatnonzero(df.year > df.year.min())

    phi = y - residual(y, labor, capital, proxy)
    omega = phi - res.params["log(L)"] * labor - res.params["log(K)"] * capital
    xi = residual(omega[now], omega[now - 1])
    z = np.column_stack([labor[now - 1], capital[now]])

    np.testing.assert_allclose(res.productivity(), omega, atol=1e-8)
    np.testing.assert_allclose(xi @ z / len(now), 0, atol=1e-8)


def test_the_search_minimizes_the_squares_of_the_plain_moments():
    df = simulate.acf(300, 6, exit=True)
    df["w"] = 1 + df.firm % 3
    family = ACF(exit=True)
    sample = quietly(fit, df, family, controls="C(year)", weights="w")._sample
    second = solve(family, sample).stages.second
    points = np.array([[0.6, 0.4], [0.9, 0.1], [0.2, 0.5]])
    plain = np.array([(sample_moments(second, b) ** 2).sum() for b in points])
    ratios = second.criterion(points) / plain
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-7)
