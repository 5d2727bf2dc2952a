"""The equations on acf's page, written out in plain numpy, hold at the estimate."""

import itertools

import numpy as np
from support import fit

from prodfn import simulate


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
