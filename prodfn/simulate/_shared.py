"""What the simulated economies share: shocks, root finding and the frame that they return."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._diagnostics.arguments import require_whole

FIRST_YEAR = 2001


def generator(firms: int, periods: int, seed: int) -> np.random.Generator:
    require_whole("firms", firms, 1)
    require_whole("periods", periods, 1)
    require_whole("seed", seed, 0)
    return np.random.default_rng(seed)


def autoregression(
    rng: np.random.Generator, shape: tuple[int, ...], persistence: float, sd: float
) -> Array:
    """A stationary normal AR(1) along the first axis, whose own standard deviation is `sd`."""
    path = sd * rng.standard_normal(shape)
    for t in range(1, shape[0]):
        path[t] = persistence * path[t - 1] + (1 - persistence**2) ** 0.5 * path[t]
    return path


def respondents(rng: np.random.Generator, periods: int, firms: int) -> Mask:
    """The firm-years in a survey. Firms enter, leave and skip a year by chance alone."""
    founded = rng.integers(0, periods, firms) * (rng.random(firms) < 0.4)
    age = np.arange(periods)[:, None] - founded
    closes, skips = ((age > 0) & (rng.random(age.shape) < chance) for chance in (0.06, 0.04))
    return (age >= 0) & ~np.logical_or.accumulate(closes) & ~skips


def decreasing_root(f: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each entry of f crosses zero from above, by bisection."""
    for _ in range(58):
        middle = (low + high) / 2
        above = f(middle) > 0
        low = np.where(above, middle, low)
        high = np.where(above, high, middle)
    return (low + high) / 2


def panel(
    variables: Mapping[str, Array],
    truth: Mapping[str, float],
    formula: str,
    *,
    products: Sequence[str] = (),
    present: Mask | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """A long frame from arrays (periods, firms), or (periods, firms, products).

    `present` marks the cells that become rows, and `arguments` are further ones for `fit`.
    """
    shape = next(iter(variables.values())).shape[:2] + ((len(products),) if products else ())

    def flat(x: Any) -> Any:
        x = x[..., None] if x.ndim < len(shape) else x
        return np.broadcast_to(x, shape).swapaxes(0, 1).ravel()

    cell = np.indices(shape)
    keys: dict[str, Any] = {"firm": flat(cell[1]) + 1, "year": flat(cell[0]) + FIRST_YEAR}
    if products:
        keys["product"] = np.array(products)[flat(cell[2])]
        arguments["product"] = "product"
    frame = pd.DataFrame(keys | {name: flat(x) for name, x in variables.items()})
    if present is not None:
        frame = frame[flat(present)].reset_index(drop=True)
    frame.attrs = {
        "truth": {name: float(value) for name, value in truth.items()},
        "formula": formula,
        "arguments": {"entity": "firm", "time": "year", **arguments},
    }
    return frame
