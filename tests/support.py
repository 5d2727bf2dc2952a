"""What the tests share: fitting a simulated frame, and the real panels."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import prodfn
from prodfn._families import METHODS

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def real(name):
    """A real panel. These files belong to others, so a test that needs one skips without it."""
    path = SHARED / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{path.name} is not available")
    return pd.read_csv(path)


def fit(df, family, data=None, formula=None, **arguments):
    """Fit a simulated frame, or `data` made from it, with the frame's formula and arguments."""
    data = df if data is None else data
    arguments = df.attrs["arguments"] | arguments
    return prodfn.fit(formula or df.attrs["formula"], data, family, **arguments)


def solve(family, sample):
    return METHODS[type(family)].solve(family, sample)


def quietly(function, *args, **kwargs):
    """Call it, ignoring our own warnings. Any other warning still fails the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", prodfn.EstimationWarning)
        return function(*args, **kwargs)


def assert_recovers(res, truth):
    """Each estimate is within four standard errors of the truth, and those are informative."""
    truth = pd.Series(truth)
    assert res.converged
    errors = res.bse[truth.index]
    z = (res.params[truth.index] - truth) / errors
    assert (z.abs() < 4).all(), z
    assert (errors < 0.1 * np.maximum(truth.abs(), 1)).all(), errors


def assert_same(res, other, tolerance=1e-8):
    np.testing.assert_allclose(res.params, other.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(res.bse, other.bse, rtol=100 * tolerance, atol=tolerance)


def farms(name):
    """A real farm panel as long data, with the columns of the multi-product simulators."""
    wide = real(name)
    if name == "dairynorway":
        keys, outputs = ("farmid", "year"), {"milk": ("y1", "p1"), "meat": ("y2", "p2")}
        inputs = {"L": ("x2", "w2"), "M": ("x3", "w3"), "K": ("x6", "w6")}
    else:
        keys, outputs = (
            ("States", "Years"),
            {n: (f"q.{n}", f"p.{n}") for n in ("livestock", "crop")},
        )
        words = {"L": "labor", "M": "materials", "K": "capital"}
        inputs = {letter: (f"q.{word}", f"p.{word}") for letter, word in words.items()}
    firm = pd.DataFrame({"firm": wide[keys[0]], "year": wide[keys[1]]})
    for letter, (quantity, price) in inputs.items():
        firm[letter], firm[f"E{letter}"] = wide[quantity], wide[quantity] * wide[price]
    lines = [
        firm.assign(product=n, Q=wide[q], R=wide[q] * wide[p]) for n, (q, p) in outputs.items()
    ]
    return pd.concat(lines, ignore_index=True)


def differences(f, point, step=1e-6):
    """(q, p): f's Jacobian by central differences."""
    widths = step * np.maximum(abs(point), 1)
    changes = [np.atleast_1d(f(point + move) - f(point - move)) for move in np.diag(widths)]
    return np.array(changes).T / (2 * widths)


def assert_influence(family, sample, tolerance):
    """A firm's influence is the effect of its weight, within this part of a typical influence."""
    estimate = solve(family, sample).estimate()
    influence = np.hstack([estimate.params.influence, estimate.motion.coefficients.influence])

    def point(other):
        params, motion = estimate.refit(other).point()
        return np.r_[params, list(motion.values())]

    for firm in (3, 500, 1000):
        own = sample.cluster == firm
        twice = sample.copies(np.r_[np.arange(len(sample)), np.flatnonzero(own)])
        change = (point(twice) - point(sample.subset(~own))) / 2
        assert (abs(change - influence[firm]) < tolerance * influence.std(axis=0)).all()
