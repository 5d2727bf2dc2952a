"""The paper's Table A5, and its Figures 1 and A5."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, columns, complete, group_means
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubts
from ..._diagnostics.errors import FormulaError
from ..._output.canvas import Axes, axes
from ..._output.coefficients import Coefficients
from ..._output.column import Column, Tabulated
from .model import CCLModel
from .products import product_years

_ELASTICITY = "demand_elasticity["


@dataclass(frozen=True, eq=False, repr=False)
class DerivedEstimates(Coefficients, Tabulated):
    """Functions of a fit's parameters with their covariance, which `prodfn.table` takes.

    Attributes
    ----------
    doubts
        The warnings about these estimates.
    """

    _title: str
    doubts: Doubts

    def _column(self) -> Column:
        return Column(self._title, self.doubts)

    def __repr__(self) -> str:
        return self._grid("", 0.05).text()


def revenue_slopes(
    fit: Coefficients, theta: float, reference: str, doubts: Doubts
) -> DerivedEstimates:
    """b_n = (1 - theta m_n) / (1 - theta m_1), with m = eta / (eta - 1), by the delta method."""
    eta = fit.params[fit.params.index.str.startswith(_ELASTICITY)]
    first = f"{_ELASTICITY}{reference}]"
    if first not in eta.index:
        raise FormulaError(
            "The slopes of revenue follow from estimated demand elasticities, and this result has "
            "none for its reference product. Fit without markups= or your own elasticities."
        )
    others = eta.drop(first)
    m = (others / (others - 1)).to_numpy()
    m_first = eta[first] / (eta[first] - 1)
    denominator = 1 - theta * m_first
    b = (1 - theta * m) / denominator

    # d m / d eta = -(m - 1)^2
    jacobian = pd.DataFrame(np.diag(theta * (m - 1) ** 2), columns=others.index)
    jacobian[first] = -b * theta * (m_first - 1) ** 2
    if "transformation" in fit.params:
        jacobian["transformation"] = b * m_first - m
    used = jacobian.columns
    d_b = jacobian.to_numpy() / denominator
    variance = d_b @ fit.cov_params().loc[used, used].to_numpy() @ d_b.T
    names = tuple(name.replace(_ELASTICITY, "revenue_slope[", 1) for name in others.index)
    return DerivedEstimates(names, b, variance, "ccl", doubts)


def within_product_years(model: CCLModel, sample: Sample) -> Array:
    """(N, 2): quality and TFPQ, each less its mean in the product and period."""
    measures = columns(model.quality(sample, "net"), model.productivity(sample, "net"))
    known = complete(measures)
    cell = product_years(sample)[known]
    gaps = np.full(measures.shape, np.nan)
    gaps[known] = columns(*(x - group_means(x, cell) for x in measures[known].T))
    return gaps


def draw_tradeoff(gaps: pd.DataFrame, ax: Axes) -> Axes:
    """Figure A5. `gaps` has the two columns of `within_product_years`."""
    quality, productivity = gaps.dropna().to_numpy().T
    slope = quality @ productivity / (quality @ quality)
    ends = np.array([quality.min(), quality.max()])
    ax = axes(ax)
    opacity = min(max(1500 / len(quality), 0.03), 0.6)
    ax.plot(quality, productivity, ".", markersize=3, alpha=opacity, rasterized=True)
    ax.plot(ends, slope * ends, color="black", label=f"least squares, slope {slope:.3f}")
    ax.set(xlabel="log quality, less its product-year mean", ylabel="log TFPQ, likewise")
    ax.legend(loc="upper right")
    return ax


def draw_reallocation(by_rank: pd.DataFrame, most: int, ax: Axes) -> Axes:
    """Figure 1. The rank `most` stands for all from there on."""
    ax = axes(ax)
    ax.bar(by_rank.index, by_rank["reallocation"])
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set_xticks(by_rank.index, [f"{x}+" if x == most else str(x) for x in by_rank.index])
    ax.set_xlabel("rank of the shocked product in the firm's revenue")
    ax.set_ylabel("rise in the firm's TFPR from reallocation, %")
    return ax
