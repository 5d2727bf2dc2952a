"""The fitted model: q_j = f_j(x + s_j - w_j) + controls + omega, for one omega a firm-year."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._contract.estimate import WithAllocations, WithMarkups
from ..._core.absorb import Effects
from ..._core.arrays import Array, Ints, Mask, columns
from ..._core.firm_years import FirmYears
from ..._core.motion import LawOfMotion
from ..._core.sample import Sample
from ..._core.technology import Technology
from ..._diagnostics.errors import DataError
from ..._records import record
from ..._stages.control_function.first_stage import ExpectedOutput
from .allocation import allocate
from .prices import PriceSignals, log_revenue, product_codes


def as_acf(sample: Sample, signals: PriceSignals) -> Sample:
    """The rows as acf would take them, with the last free input as the proxy.

    Spending on it and the observed signals join the first stage.
    """
    names = sample.names
    observed = signals.observed(sample)
    return replace(
        sample,
        names=replace(
            names,
            third_part=(names.free[-1], names.third_part[-1], *signals.names[: observed.shape[1]]),
        ),
        third_part=columns(sample.free[:, -1], sample.third_part[:, -1], observed),
    )


@record("dgkp technology")
@dataclass(frozen=True)
class LineTechnology:
    """What the single-product makers of some products reveal."""

    products: Ints
    signals: PriceSignals
    technology: Technology
    price_slopes: Array  # of the log input price in the signals
    controls: Array
    effects: Effects  # of the categorical controls
    expected: ExpectedOutput
    constants: Array  # (products, 2): each one's in expected output and in the technology


@dataclass(frozen=True)
class Lines:
    """The model solved on each row of a sample."""

    log_share: Array
    omega: Array
    shock: Array
    shifts: Array  # the controls' and the product's part of output
    elasticities: Array


@record("dgkp model")
@dataclass(frozen=True)
class MultiProduct(WithMarkups, WithAllocations):
    parts: tuple[LineTechnology, ...]
    deflated: Mask
    law: LawOfMotion | None  # of all firms, with one product or several
    level: float | None = None  # `center`, where a file lacks some of the parts

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("net", "total", "product")

    @property
    def center(self) -> float:
        """Mean productivity of single-product firms."""
        if self.level is not None:
            return self.level
        return float(np.mean([part.effects.constant for part in self.parts] or np.nan))

    def effect_rows(self, sample: Sample) -> list[Ints]:
        years = FirmYears(sample)
        product = product_codes(sample)
        alone = years.sizes[years.of_row] == 1
        return [np.flatnonzero(alone & np.isin(product, part.products)) for part in self.parts]

    def solve(self, sample: Sample) -> Lines:
        years = FirmYears(sample)
        product = product_codes(sample)
        shock, shifts, residual, returns, curvature = np.full((5, len(sample)), np.nan)
        x, elasticities = np.full((2, *sample.inputs.shape), np.nan)
        groups = [np.flatnonzero(np.isin(product, part.products)) for part in self.parts]
        alone = years.sizes[years.of_row] == 1
        center = self.center
        for part, rows in zip(self.parts, groups, strict=True):
            if not len(rows):
                continue
            lines = as_acf(sample.copies(rows), part.signals)
            technology = part.technology
            in_expected, in_technology = part.constants[part.products.searchsorted(product[rows])].T
            # The first stage describes only firms with one product.
            left = lines.output - part.expected(lines) - in_expected
            shock[rows] = np.where(alone[rows], left, 0)
            signals = part.signals(lines, shock[rows])[:, : len(part.price_slopes)]
            x[rows] = lines.inputs - np.outer(signals @ part.price_slopes, self.deflated)
            shifts[rows] = lines.controls @ part.controls + part.effects(lines.effects)
            shifts[rows] += in_technology + part.effects.constant - center
            residual[rows] = lines.output - shifts[rows] - technology.log_output(x[rows])
            returns[rows] = technology.elasticities(x[rows]).sum(axis=1)
            curvature[rows] = 2 * technology.coefficients[x.shape[1] :].sum()
        log_share, omega = allocate(years, residual - shock, returns, curvature)
        for part, rows in zip(self.parts, groups, strict=True):
            elasticities[rows] = part.technology.elasticities(x[rows] + log_share[rows, None])
        return Lines(log_share, omega, shock, shifts, elasticities)

    def productivity(self, sample: Sample, kind: str) -> Array:
        lines = self.solve(sample)
        if kind == "net":
            return lines.omega
        return lines.omega + (lines.shock if kind == "total" else lines.shifts)

    def predict(self, sample: Sample) -> Array:
        return sample.output - self.solve(sample).shock

    def elasticities(self, sample: Sample) -> Array:
        return self.solve(sample).elasticities

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        if self.law is None:
            raise DataError(
                "A forecast needs a law of motion, and none could be fitted to all firms' "
                "productivity. See the fit's warnings."
            )
        return self.law.forecast(self.solve(sample).omega, motion, horizon)

    def allocations(self, sample: Sample) -> Array:
        return np.repeat(np.exp(self.solve(sample).log_share)[:, None], len(self.deflated), axis=1)

    def markups(self, sample: Sample) -> Array:
        """The proxy's elasticity over the line's spending on it as a share of planned revenue."""
        lines = self.solve(sample)
        log_ratio = log_revenue(sample) - lines.shock - sample.third_part[:, -1] - lines.log_share
        return lines.elasticities[:, len(sample.names.free) - 1] * np.exp(log_ratio)

    def marginal_costs(self, sample: Sample) -> Array:
        return np.exp(log_revenue(sample) - sample.output) / self.markups(sample)
