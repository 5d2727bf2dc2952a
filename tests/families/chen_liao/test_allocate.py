"""allocate() against the firm's own problem."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import prodfn
from prodfn._families.chen_liao.allocation.kernel import exp, log

SHARES = np.array([[0.2, 0.3, 0.5], [0.5, 0.1, 0.4], [0.3, 0.5, 0.2]])


@pytest.mark.parametrize("theta", [[1, 1, 1], [0.1, 0.1, 0.1], [0.4, 1, 3], [10, 6, 0.7]])
def test_matches_a_general_optimizer(theta):
    total, appeal = np.array([2.0, 3.0, 1.5]), np.array([1.0, 1.3, 0.8])
    scale, sigma = np.array([0.9, 1.0, 0.8]), np.array([3.0, 2.0, 5.0])

    def revenues(logits):
        x = softmax(logits.reshape(3, 3), axis=0) * total
        index = [
            np.prod(row**b) if t == 1 else (b @ row ** (1 - 1 / t)) ** (t / (t - 1))
            for row, b, t in zip(x, SHARES, theta, strict=True)
        ]
        return appeal * np.array(index) ** (scale * (1 - 1 / sigma)), x

    best = minimize(lambda z: -revenues(z)[0].sum(), np.zeros(9), jac="3-point", tol=1e-11)
    sales, expected = revenues(best.x)
    found = prodfn.allocate(
        [total],
        [sales],
        SHARES,
        substitution=theta,
        returns_to_scale=scale,
        demand_elasticity=sigma,
    )
    np.testing.assert_allclose(found[0], expected, atol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(st.sampled_from([0.1, 0.5, 1, 1 + 1e-9, 2, 10]), min_size=1, max_size=6),
    st.integers(1, 6),
    st.integers(0, 1000),
)
def test_marginal_revenue_products_are_equal(theta, k, seed):
    rng, theta = np.random.default_rng(seed), np.array(theta)
    inputs = np.exp(2 * rng.standard_normal((50, k)))
    revenues = 10 ** rng.uniform(-12, 0, (50, len(theta)))
    revenues[:, 1:] *= rng.random((50, len(theta) - 1)) > 0.3
    shares = rng.dirichlet(np.full(k, 2.0), len(theta))
    x = prodfn.allocate(inputs, revenues, shares, substitution=theta)
    np.testing.assert_allclose(x.sum(axis=1), inputs, rtol=1e-12)
    assert (x[revenues == 0] == 0).all()
    assert (x[revenues > 0] > 0).all()
    logs = np.log(np.where(x > 0, x, np.nan))
    weights = np.log(shares) + (1 - 1 / theta)[:, None] * np.nan_to_num(logs)
    marginal = weights - logsumexp(weights, axis=2, keepdims=True) - logs
    marginal += np.log(np.maximum(revenues, 1e-300))[..., None]
    assert (np.nanmax(marginal, axis=1) - np.nanmin(marginal, axis=1)).max() < 1e-9


def test_the_kernels_exp_and_log_are_exact_to_rounding():
    x = -np.r_[0, np.geomspace(1e-18, 700, 20_000)]
    np.testing.assert_allclose(list(map(numba.njit(lambda v: exp(v)), x)), np.exp(x), rtol=5e-16)
    levels = np.r_[np.exp(x), np.exp(-x)]
    found = list(map(numba.njit(lambda v: log(v)), levels))
    np.testing.assert_allclose(found, np.log(levels), rtol=1e-15)


def test_a_firms_answer_does_not_depend_on_the_others():
    rng = np.random.default_rng(0)
    inputs, revenues = np.exp(3 * rng.standard_normal((2, 600, 3)))
    every = prodfn.allocate(inputs, revenues, SHARES, substitution=[0.2, 1, 5])
    some = prodfn.allocate(inputs[7::50], revenues[7::50], SHARES, substitution=[0.2, 1, 5])
    np.testing.assert_array_equal(every[7::50], some)


def test_is_continuous_through_cobb_douglas():
    arguments = [[2.0, 30.0, 0.5]], [[1.0, 2.0, 3.0]], SHARES
    exact = prodfn.allocate(*arguments)
    for step in (1e-12, -1e-12):
        near = prodfn.allocate(*arguments, substitution=1 + step)
        np.testing.assert_allclose(near, exact, rtol=1e-10)


def test_an_input_that_one_product_does_not_use():
    x = prodfn.allocate([[2.0, 3.0]], [[1.0, 1.0]], [[1, 0], [0.5, 0.5]], substitution=0.5)
    np.testing.assert_allclose(x[0, :, 1], [0, 3])


def test_a_row_that_fails_is_reported():
    inputs = [[1.0, 1.0], [1.0, 1.0]]
    with pytest.warns(prodfn.EstimationWarning, match=r"1 firm \(row 1\)"):
        x = prodfn.allocate(inputs, [[1, 1], [1e-323, 0]], [[0.5, 0.5], [0.3, 0.7]], substitution=2)
    assert np.isfinite(x[0]).all()
    assert np.isnan(x[1]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": [[1, np.nan, 1]]}, "positive and finite"),
        ({"inputs": [1, 1, 1]}, "matrix"),
        ({"inputs": [["a", 1, 1]]}, "numbers"),
        ({"revenues": [[1, -1, 1]]}, "revenues"),
        ({"revenues": [[0, 0, 0]]}, "needs revenue"),
        ({"shares": SHARES[:2]}, "shapes"),
        ({"shares": 0.9 * SHARES}, "returns_to_scale"),
        ({"substitution": [1, 2]}, "substitution"),
        ({"demand_elasticity": 1}, "above 1"),
    ],
)
def test_bad_input(change, message):
    good = {"inputs": [[1, 1, 1]], "revenues": [[1, 1, 1]], "shares": SHARES}
    with pytest.raises(prodfn.DataError, match=message):
        prodfn.allocate(**good | change)
