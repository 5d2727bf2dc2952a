"""Whether output prices and market shares can say anything about input prices."""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._stages.control_function.first_stage import FirstStage
from .prices import PRICE, SHARE, product_codes

_NO_DEMAND_SHIFTS = 0.005  # of the variance of expected output within markets


class UninformativePrice(DataError):
    """Its first sentence is the cause."""


def require_signals(lines: Sample, signals: Array, first: FirstStage) -> None:
    """Each must differ among a product's makers in one period, and the price apart from output."""
    product = product_codes(lines)
    market = np.unique(lines.time * len(lines.names.products) + product, return_inverse=True)[1]
    free = len(lines) - market.max() - 1
    if not free:
        return
    level, price, *share = Absorber(market[:, None]).demean(columns(first.level, signals)).T
    flat = "does not differ across a product's single-product makers"
    mute = "so it says nothing about their input prices"
    if not price.std() > 1e-6:
        raise UninformativePrice(f"{PRICE} {flat}, {mute}. Use DGKP(deflated=()).")
    # If all makers face one demand curve, any multiple of it can be added to the technology.
    squares = np.bincount(product, price**2)
    slopes = np.bincount(product, price * level) / np.where(squares > 0, squares, 1)
    shifts = level - slopes[product] * price
    noise = 2 * first.width * first.shock.var()
    if free > 10 * first.width and shifts @ shifts < _NO_DEMAND_SHIFTS * (level @ level) + noise:
        raise UninformativePrice(
            f"{PRICE} follows output along one demand curve for all of a product's single-product "
            f"makers, {mute}. Use DGKP(deflated=())."
        )
    if share and not share[0].std() > 1e-6:
        raise DataError(f"{SHARE} {flat}, {mute}. Use DGKP(market_share=False).")
