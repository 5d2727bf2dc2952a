"""What the simulated economies share: shocks, root finding and the frame that they return."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._diagnostics.arguments import require_whole, whole_seed

FIRST_YEAR = 2001

# The chances that shape a survey.
_LATE_ENTRY = 0.4
_YEARLY_EXIT = 0.06
_YEARLY_NONRESPONSE = 0.04


def generator(firms: int, periods: int, seed: int) -> np.random.Generator:
    """The random numbers of an economy, once the arguments that all economies take are checked."""
    require_whole("firms", firms, 1)
    require_whole("periods", periods, 1)
    return np.random.default_rng(whole_seed(seed))


def autoregression(
    rng: np.random.Generator, shape: tuple[int, ...], persistence: float, sd: float
) -> Array:
    """A stationary normal AR(1) along the first axis, whose own standard deviation is `sd`."""
    return with_persistence(sd * rng.standard_normal(shape), persistence)


def with_persistence(draws: Array, persistence: float) -> Array:
    """x_t = rho x_{t-1} + sqrt(1 - rho^2) draw_t, in place. It keeps the draws' variance."""
    for t in range(1, len(draws)):
        draws[t] = persistence * draws[t - 1] + (1 - persistence**2) ** 0.5 * draws[t]
    return draws


def respondents(rng: np.random.Generator, periods: int, firms: int) -> Mask:
    """The firm-years in a survey. Firms enter, leave and skip a year by chance alone."""
    entry_year = rng.integers(0, periods, firms)
    enters_late = rng.random(firms) < _LATE_ENTRY
    age = np.arange(periods)[:, None] - np.where(enters_late, entry_year, 0)
    exits = (age > 0) & (rng.random(age.shape) < _YEARLY_EXIT)
    skips = (age > 0) & (rng.random(age.shape) < _YEARLY_NONRESPONSE)
    has_left = np.logical_or.accumulate(exits)
    return (age >= 0) & ~has_left & ~skips


def bisection(f: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each entry of f crosses zero from above, between `low` and `high`."""
    for _ in range(58):
        middle = (low + high) / 2
        above = f(middle) > 0
        low = np.where(above, middle, low)
        high = np.where(above, high, middle)
    return (low + high) / 2


def in_levels(logs: Mapping[str, Array]) -> dict[str, Array]:
    return {name: np.exp(values) for name, values in logs.items()}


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
    shape = next(iter(variables.values())).shape[:2]
    if products:
        shape += (len(products),)

    def column(values: Any) -> Any:
        """In the order of firm, period and product. A firm's value repeats for its products."""
        if values.ndim < len(shape):
            values = values[..., None]
        return np.broadcast_to(values, shape).swapaxes(0, 1).ravel()

    cell = np.indices(shape)
    columns = {"firm": column(cell[1]) + 1, "year": column(cell[0]) + FIRST_YEAR}
    if products:
        columns["product"] = np.array(products)[column(cell[2])]
        arguments["product"] = "product"
    columns |= {name: column(values) for name, values in variables.items()}
    frame = pd.DataFrame(columns)
    if present is not None:
        frame = frame[column(present)].reset_index(drop=True)
    return with_attrs(frame, truth, formula, **arguments)


def with_attrs(
    frame: pd.DataFrame, truth: Mapping[str, float], formula: str, **arguments: Any
) -> pd.DataFrame:
    """The frame with its truth, its formula and the other arguments of `fit` in `attrs`."""
    frame.attrs = {
        "truth": {name: float(value) for name, value in truth.items()},
        "formula": formula,
        "arguments": {"entity": "firm", "time": "year", **arguments},
    }
    return frame
