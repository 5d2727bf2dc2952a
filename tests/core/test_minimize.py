"""The shared search, against scipy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares

from prodfn._core.minimize import levenberg_marquardt, lowest, squares
from prodfn._core.probit import Probit
from prodfn._core.search import minima

T = np.linspace(0, 3, 40)
Y = 2 * np.exp(-0.7 * T) + 0.05 * np.cos(9 * T)


def decay(point, form=np.array):
    level = np.exp(-point[1] * T)
    return point[0] * level - Y, lambda: form(np.column_stack([level, -point[0] * T * level]))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("most", [5, 0.5])
def test_it_finds_scipys_minimum_and_lands_on_a_bound_that_binds(most, form):
    box, start = np.array([[0, 9], [0, most]]), np.array([1, 0.1])
    found = levenberg_marquardt(squares(lambda point: decay(point, form)), start, box)
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-14)
    wanted = least_squares(lambda point: decay(point)[0], start, bounds=box.T, **tight)
    np.testing.assert_allclose(found.point, wanted.x, rtol=1e-7)
    assert found.converged
    assert found.edge.tolist() == [False, most == 0.5]


def test_equal_bounds_hold_a_coordinate_and_are_no_edge():
    found = levenberg_marquardt(squares(decay), np.ones(2), np.array([[2, 2], [0, 5]]))
    assert found.point[0] == 2
    assert found.interior.tolist() == [False, True]
    assert not found.edge.any()


def test_a_start_where_nothing_is_defined_loses():
    assert levenberg_marquardt(squares(decay), np.full(2, np.nan)).value == np.inf
    assert lowest(squares(decay), [np.full(2, np.nan), np.ones(2)]).converged


def test_the_probit_matches_statsmodels_and_knows_when_it_has_no_maximum():
    import statsmodels.api as sm

    x = np.random.default_rng(0).standard_normal((500, 3))
    event, every = x[:, 0] + x[:, 2] > 0.5, np.ones(500, dtype=bool)
    probit = Probit(x[:, :2], event, every)
    wanted = sm.Probit(event, sm.add_constant(x[:, :2])).fit(disp=False, tol=1e-12)
    np.testing.assert_allclose(probit.coefficients, wanted.params, rtol=1e-8)
    assert probit.converged
    assert not Probit(x, event, every).converged


def test_merging_starts_spares_evaluations_and_keeps_every_root():
    evaluations = []

    def residuals(points):
        evaluations[-1] += len(points)
        return points**3 - points, (3 * points**2 - 1)[:, None]

    for merge in (False, True):
        evaluations.append(0)
        found = minima(residuals, np.linspace(-3, 3, 40)[:, None], merge=merge)
        roots = sorted(each.point[0] for each in found if each.converged and each.value < 1e-20)
        np.testing.assert_allclose(roots, [-1, 0, 1], atol=1e-9)
    assert evaluations[1] < 0.8 * evaluations[0]
