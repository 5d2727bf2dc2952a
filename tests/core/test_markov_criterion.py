"""The criterion from the rows themselves has the cross products of that from stand-in rows."""

import numpy as np
import pytest

from prodfn._core.absorb import Absorber
from prodfn._core.weights import Weights
from prodfn._stages.markov import criterion as module


@pytest.mark.parametrize("extra", ["instruments", "shock"])
@pytest.mark.parametrize("plain", [True, False])
def test_values_gradients_and_curvature_agree(monkeypatch, extra, plain):
    rng, n = np.random.default_rng(0), 3000
    before, motion = rng.normal(size=(n, 4)), rng.normal(size=(n, 0 if plain else 2))
    now = 0.6 * before + rng.normal(size=(n, 4))
    codes = rng.integers(7, size=(n, 0 if plain else 2))
    absorber = Absorber(codes, Weights(None if plain else rng.uniform(0.5, 1.5, n)))
    given = {"instruments": before + rng.normal(size=(n, 4)), "shock": rng.normal(size=n)}
    points = rng.normal(size=(50, 3))

    def products():
        criterion = module.Criterion(
            now.__getitem__, before.__getitem__, motion, absorber, 3, **{extra: given[extra]}
        )
        r, jacobian = criterion(points)
        both = np.concatenate([r[:, None], jacobian], axis=1)
        variance = (criterion.innovation(points) ** 2).sum(axis=1)
        return np.r_[(both @ both.transpose(0, 2, 1)).ravel(), variance]

    expected = products()
    monkeypatch.setattr(module, "_MOST_MONOMIALS", 0)
    np.testing.assert_allclose(products(), expected, rtol=1e-8, atol=1e-11)
