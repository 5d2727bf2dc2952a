"""Whether output prices and market shares can say anything about input prices."""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._stages.control_function.first_stage import FirstStage
from .prices import PRICE, SHARE, product_codes

_NO_DEMAND_SHIFTS = 0.005  # of the variance of expected output within markets
_ROWS_A_TERM = 10  # of the first stage; with fewer, its noise hides any shifts of demand
_FLAT = "does not differ across a product's single-product makers"
_MUTE = "so it says nothing about their input prices"


class UninformativePriceError(DataError):
    """The output price cannot reveal input prices. Its reason says why."""


def require_signals(lines: Sample, signals: Array, first: FirstStage) -> None:
    """Each signal must differ within a market, and the price must differ apart from output.

    A market is a product in one period.
    """
    product = product_codes(lines)
    market = np.unique(lines.time * len(lines.names.products) + product, return_inverse=True)[1]
    degrees_of_freedom = len(lines) - market.max() - 1
    if not degrees_of_freedom:
        return
    output, price, *share = Absorber(market[:, None]).demean(columns(first.level, signals)).T
    if not price.std() > 1e-6:
        raise _uninformative(f"{PRICE} {_FLAT}, {_MUTE}")
    enough_rows = degrees_of_freedom > _ROWS_A_TERM * first.width
    if enough_rows and _on_one_demand_curve(output, price, product, first):
        raise _uninformative(
            f"{PRICE} follows output along one demand curve for all of a product's single-product "
            f"makers, {_MUTE}"
        )
    if share and not share[0].std() > 1e-6:
        reason = f"{SHARE} {_FLAT}, {_MUTE}"
        raise DataError(f"{reason}. Use DGKP(market_share=False).", reason=reason)


def _uninformative(reason: str) -> UninformativePriceError:
    return UninformativePriceError(f"{reason}. Use DGKP(deflated=()).", reason=reason)


def _on_one_demand_curve(output: Array, price: Array, product: Ints, first: FirstStage) -> bool:
    """Whether expected output = slope * price within markets, but for the first stage's noise.

    Any multiple of such a curve could be added to the technology.
    """
    squares = np.bincount(product, price**2)
    slopes = np.bincount(product, price * output) / np.where(squares > 0, squares, 1)
    shifts = output - slopes[product] * price
    noise = 2 * first.width * first.shock.var()
    return bool(shifts @ shifts < _NO_DEMAND_SHIFTS * (output @ output) + noise)
