"""Equation (41): the law of motion of technical efficiency, TFPQ + quality_cost * quality.

Efficiency depends on its own lag, on other firms' mean for the product and on the mean of the
firm's other products. The shock to prices enters TFPQ and quality, so instruments are lagged twice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, renumber
from ..._inference.gmm import covariance
from ..._stages.dynamic_gmm.equation import RIVAL, DynamicEquation, DynamicMinimum
from ..._stages.dynamic_gmm.inference import DynamicInference, infer
from ..._stages.dynamic_gmm.search import unbounded_minima
from ..._stages.input_prices.checks import InputPriceChecks
from .efficiency import Form, Industry
from .motion import Uncertainty

NAMES = ("persistence", "quality_cost", "across_firms", "within_firm")
COLUMNS = (1, 2, 3, 4)  # of the paper's Table 6
ACROSS = NAMES.index("across_firms")
_EXPLOSIVE = 1.05


@dataclass(frozen=True)
class Fit:
    column: int
    dynamics: DynamicEquation
    chosen: DynamicMinimum
    rivals: list[DynamicMinimum]

    @property
    def lags(self) -> Array:
        return self.chosen.rho[: max(self.column - 1, 1)]

    @property
    def order(self) -> list[int]:
        """From slopes and then the cost, to the order of NAMES and then the decisions."""
        slopes = len(self.chosen.rho)
        return [0, slopes, *range(1, slopes)]

    @property
    def values(self) -> Array:
        return np.r_[self.chosen.rho, -self.chosen.b][self.order]


def _joined(codes: Sequence[Ints], counts: Sequence[int]) -> Ints:
    starts = np.cumsum(counts) - counts
    return np.concatenate([own + start for own, start in zip(codes, starts, strict=True)])


class Evolution:
    """Industries share the slopes, and each has its own effects."""

    def __init__(self, industries: Sequence[Industry], form: Form) -> None:
        self._industries = industries
        self._form = form
        self._cuts = np.cumsum([len(one.rows) for one in industries])
        self.nobs = int(self._cuts[-1])

    def _parts(self, values: Array) -> list[Array]:
        return np.split(values, self._cuts[:-1])

    def fit(self, column: int, near: DynamicMinimum | None = None) -> Fit:
        controls = [one.controls(column) for one in self._industries]
        dynamics = DynamicEquation.identified(
            [
                np.vstack(x)
                for x in zip(*(one.series(column) for one in self._industries), strict=True)
            ],
            np.vstack(
                [x.instruments(column, f) for x, f in zip(self._industries, controls, strict=True)]
            ),
            lambda x: np.vstack([f(own) for f, own in zip(controls, self._parts(x), strict=True)]),
            "the law of motion of technical efficiency",
        )
        found = unbounded_minima(dynamics, near)
        found = [c for c in found if not c.mirrors(0)] or found
        # An exactly identified column can have two roots, and neither fits better.
        tied = [c for c in found if c.criterion <= found[0].criterion + 1e-18]
        chosen = min(tied, key=lambda c: c.relative_spread[0])
        rivals = [c for c in found if c is not chosen and c.sargan < chosen.sargan + RIVAL]
        return Fit(column, dynamics, chosen, rivals)

    def infer(self, fit: Fit, uncertainties: Sequence[Uncertainty]) -> DynamicInference:
        """In the order of the fit's values."""
        industries = self._industries
        cost = float(-fit.chosen.b[0])
        each = zip(industries, self._parts(fit.dynamics.z), uncertainties, strict=True)
        carried = [one.carried(z, fit.lags, cost, own) for one, z, own in each]
        cluster = _joined([x.sample.cluster[x.rows] for x in industries], [*map(len, carried)])
        found = infer(fit.dynamics, fit.chosen, cluster, sum(map(len, carried)), np.vstack(carried))
        influence = found.influence * np.r_[np.ones(len(fit.chosen.rho)), -1]
        return replace(found, influence=influence[:, fit.order], strength=found.strength[fit.order])

    def report(
        self, fit: Fit, uncertainties: Sequence[Uncertainty]
    ) -> tuple[tuple[str, ...], Array, InputPriceChecks]:
        """The names of the fit's values, their covariance and the checks."""
        chosen = fit.chosen
        industries = self._industries
        found = self.infer(fit, uncertainties)
        names = NAMES[: len(fit.lags) + 1] + self._form.decisions
        variance = covariance(found.influence)
        checks = InputPriceChecks()
        strength = dict(zip(names, found.strength, strict=True))
        if fit.column > 2:
            shared = self._by_product_year(fit)
            variance[ACROSS, ACROSS] = np.maximum(variance[ACROSS, ACROSS], shared)
        checks.step("spillover", strength, found.test, wide=("across_firms",))
        if not chosen.converged or not np.isfinite(variance).all():
            checks.doubts.append(
                "The law of motion has no well-defined solution, or the fit that it builds on has "
                "no standard errors."
            )
        if any(one.feels_prices for one in industries):
            checks.doubts.append(
                "Wages move over the years, so revenue may be nominal, and with two products "
                'inflation passes for a spillover. Pass a price index, as in deflator="cpi".'
            )
        pooled = fit.column > 2 and not self._form.product_effects
        if pooled and any(one.levels_dominate(-chosen.b[0]) for one in industries):
            checks.doubts.append(
                "across_firms rests on lasting differences between products, such as their units "
                "of measure, which pass for a spillover. Leave out product_effects=False."
            )
        if fit.column > 2 and any(one.short for one in industries):
            checks.doubts.append(
                "With under five periods, product effects bias across_firms far downward. Use "
                "column(2), or if all products have one unit of measure, product_effects=False."
            )
        # Spillovers across firms are imprecise, so their sum counts only beyond its error.
        lags = fit.order[:1] + list(range(2, len(fit.lags) + 1))
        error = np.sqrt(variance[np.ix_(lags, lags)].sum())
        if abs(fit.lags[0]) > _EXPLOSIVE or abs(fit.lags.sum()) > max(_EXPLOSIVE, 1 + 2 * error):
            checks.doubts.append(
                f"Efficiency is explosive, with persistence {fit.lags[0]:.3f}, or "
                f"{fit.lags.sum():.3f} counting spillovers. The law of motion is doubtful."
            )
        if chosen.mirrors(0):
            checks.doubts.append(
                "The cost of quality is so large that efficiency is mostly quality. This solution "
                "may describe quality's own law of motion."
            )
        if fit.rivals:
            rival = fit.rivals[0]
            checks.doubts.append(
                f"A second solution fits about as well, with persistence {rival.rho[0]:.3f} and "
                f"a cost of quality of {-rival.b[0]:.3f}."
            )
        return names, variance, checks

    def _by_product_year(self, fit: Fit) -> float:
        """The variance of across_firms if a product's makers share shocks."""
        cells = [renumber(one.cell[one.rows]) for one in self._industries]
        cell = _joined(cells, [int(own.max()) + 1 for own in cells])
        found = infer(fit.dynamics, fit.chosen, cell, int(cell.max()) + 1)
        return covariance(found.influence[:, [1]]).item()
