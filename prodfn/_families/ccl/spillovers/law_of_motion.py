"""Equation (41): the law of motion of technical efficiency, e = TFPQ + quality_cost * quality.

    e = persistence * lag(e) + across_firms * lag(other firms' mean e for the product)
        + within_firm * lag(mean e of the firm's other products) + decisions + effects + innovation

The shock to prices enters TFPQ and quality, so instruments are lagged twice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._core.arrays import Array, Ints, renumber
from ...._inference.gmm import covariance
from ...._stages.dynamic_gmm.equation import RIVAL, DynamicGMM, DynamicMinimum
from ...._stages.dynamic_gmm.inference import DynamicInference, infer
from ...._stages.dynamic_gmm.search import unbounded_minima
from ..influence import ModelInfluence
from .efficiency import Industry, SpilloverForm, lagged_terms

NAMES = ("persistence", "quality_cost", "across_firms", "within_firm")
COLUMNS = (1, 2, 3, 4)  # of the paper's Table 6
_ACROSS = NAMES.index("across_firms")


@dataclass(frozen=True)
class ColumnFit:
    """The solution for one column of Table 6."""

    column: int
    equation: DynamicGMM
    chosen: DynamicMinimum
    rivals: list[DynamicMinimum]  # other solutions that fit about as well

    @property
    def has_spillovers(self) -> bool:
        return self.column > 2

    @property
    def lags(self) -> Array:
        """Persistence, and any spillovers across firms and within the firm."""
        return self.chosen.rho[: lagged_terms(self.column)]

    @property
    def quality_cost(self) -> float:
        """The stage's series is y - X b, so this is minus its b."""
        return float(-self.chosen.b[0])

    @property
    def order(self) -> list[int]:
        """From slopes and then the cost, to the order of NAMES and then the decisions."""
        slopes = len(self.chosen.rho)
        return [0, slopes, *range(1, slopes)]

    @property
    def values(self) -> Array:
        return np.r_[self.chosen.rho, self.quality_cost][self.order]


def _joined(codes: Sequence[Ints], counts: Sequence[int]) -> Ints:
    """Several industries' codes as one series, in which no two industries share a code."""
    starts = np.cumsum(counts) - counts
    return np.concatenate([own + start for own, start in zip(codes, starts, strict=True)])


class EfficiencyLaw:
    """GMM on (41). Industries share the slopes, and each has its own effects."""

    def __init__(self, industries: Sequence[Industry], form: SpilloverForm) -> None:
        self.industries = industries
        self._form = form
        self._ends = np.cumsum([len(industry.rows) for industry in industries])
        self.nobs = int(self._ends[-1])

    def _by_industry(self, values: Array) -> list[Array]:
        return np.split(values, self._ends[:-1])

    def _moment_conditions(self, column: int) -> DynamicGMM:
        """E[instruments * innovation] = 0, with the industries' rows stacked."""
        controls = [industry.controls(column) for industry in self.industries]
        by_industry = [industry.series(column) for industry in self.industries]
        series = [np.vstack(term) for term in zip(*by_industry, strict=True)]
        pairs = zip(self.industries, controls, strict=True)
        instruments = np.vstack([industry.instruments(column, own) for industry, own in pairs])

        def partial_out(values: Array) -> Array:
            parts = zip(controls, self._by_industry(values), strict=True)
            return np.vstack([own(part) for own, part in parts])

        return DynamicGMM.identified(
            series, instruments, partial_out, "the law of motion of technical efficiency"
        )

    def fit(self, column: int, near: DynamicMinimum | None = None) -> ColumnFit:
        """The best solution that is not quality's own law, or the one that `near` leads to."""
        equation = self._moment_conditions(column)
        found = unbounded_minima(equation, near)
        found = [c for c in found if not c.mirrors(0)] or found
        # An exactly identified column can have two roots, and neither fits better.
        tied = [c for c in found if c.criterion <= found[0].criterion + 1e-18]
        chosen = min(tied, key=lambda c: c.relative_spread[0])
        rivals = [c for c in found if c is not chosen and c.sargan < chosen.sargan + RIVAL]
        return ColumnFit(column, equation, chosen, rivals)

    def names(self, fit: ColumnFit) -> tuple[str, ...]:
        return NAMES[: len(fit.lags) + 1] + self._form.decisions

    def infer(self, fit: ColumnFit, influences: Sequence[ModelInfluence]) -> DynamicInference:
        """Influence and strength, in the order of the fit's values. `influences` is by industry."""
        industries = self.industries
        parts = zip(industries, self._by_industry(fit.equation.z), influences, strict=True)
        of_models = [
            industry.propagate_influence(z, fit.lags, fit.quality_cost, influence)
            for industry, z, influence in parts
        ]
        clusters = [industry.sample.cluster[industry.rows] for industry in industries]
        cluster = _joined(clusters, [len(each) for each in of_models])
        of_all = np.vstack(of_models)
        found = infer(fit.equation, fit.chosen, cluster, len(of_all), of_all)
        signs = np.r_[np.ones(len(fit.chosen.rho)), -1]  # the cost of quality is minus b
        influence = (found.influence * signs)[:, fit.order]
        return replace(found, influence=influence, strength=found.strength[fit.order])

    def covariance(self, fit: ColumnFit, inference: DynamicInference) -> Array:
        """Clustered as the fit is, but for across_firms by product-year if that is larger."""
        variance = covariance(inference.influence)
        if fit.has_spillovers:
            shared = self._by_product_year(fit)
            variance[_ACROSS, _ACROSS] = np.maximum(variance[_ACROSS, _ACROSS], shared)
        return variance

    def _by_product_year(self, fit: ColumnFit) -> float:
        """The variance of across_firms if a product's makers share shocks."""
        cells = [renumber(industry.cell[industry.rows]) for industry in self.industries]
        cell = _joined(cells, [int(own.max()) + 1 for own in cells])
        found = infer(fit.equation, fit.chosen, cell, int(cell.max()) + 1)
        return covariance(found.influence[:, [1]]).item()
