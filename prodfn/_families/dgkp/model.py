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
from ..._stages.products.listed_inputs import listed_part, listed_shares
from .allocation import allocate
from .prices import PriceSignals, log_revenue, product_codes, single_product_rows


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

    def shock(self, lines: Sample) -> Array:
        """epsilon = q - phi, for the first stage's expected output phi."""
        return lines.output - self.expected(lines) - self._constants(lines)[:, 0]

    def input_quantities(self, lines: Sample, shock: Array, deflated: Mask) -> Array:
        """x - w_j, where w_j = gamma_p p_j + gamma_s share_j on the deflated inputs."""
        signals = self.signals(lines, shock)[:, : len(self.price_slopes)]
        return lines.inputs - np.outer(signals @ self.price_slopes, deflated)

    def shifts(self, lines: Sample, center: float) -> Array:
        """a_j and the controls' part of output, where mean productivity is `center`."""
        controls = lines.controls @ self.controls + self.effects(lines.effects)
        return controls + (self._constants(lines)[:, 1] + self.effects.constant - center)

    def _constants(self, lines: Sample) -> Array:
        return self.constants[self.products.searchsorted(product_codes(lines))]


@dataclass(frozen=True)
class SolvedLines:
    """The model solved on each row of a sample."""

    log_share: Array  # (N,) s_j
    omega: Array  # (N,)
    shock: Array  # (N,) epsilon_j
    shifts: Array  # (N,) a_j, with the controls' part of output
    elasticities: Array  # (N, inputs)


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
        product = product_codes(sample)
        alone = single_product_rows(FirmYears(sample))
        return [np.flatnonzero(alone & np.isin(product, part.products)) for part in self.parts]

    def solve(self, sample: Sample) -> SolvedLines:
        """Step 3: each line's s_j and its firm's omega. A product with no technology gives NaN."""
        sample = listed_part(sample)
        years = FirmYears(sample)
        product = product_codes(sample)
        alone = single_product_rows(years)
        shock, shifts, residual, returns, curvature = np.full((5, len(sample)), np.nan)
        x, elasticities = np.full((2, *sample.inputs.shape), np.nan)
        rows_by_part = [np.flatnonzero(np.isin(product, part.products)) for part in self.parts]
        center = self.center
        for part, rows in zip(self.parts, rows_by_part, strict=True):
            if not len(rows):
                continue
            lines = as_acf(sample.copies(rows), part.signals)
            technology = part.technology
            # The first stage describes only firms with one product.
            shock[rows] = np.where(alone[rows], part.shock(lines), 0)
            x[rows] = part.input_quantities(lines, shock[rows], self.deflated)
            shifts[rows] = part.shifts(lines, center)
            residual[rows] = lines.output - shifts[rows] - technology.log_output(x[rows])
            # The first two derivatives of f(x + s) in s.
            returns[rows] = technology.elasticities(x[rows]).sum(axis=1)
            curvature[rows] = 2 * technology.coefficients[x.shape[1] :].sum()
        log_share, omega = allocate(years, residual - shock, returns, curvature)
        for part, rows in zip(self.parts, rows_by_part, strict=True):
            elasticities[rows] = part.technology.elasticities(x[rows] + log_share[rows, None])
        return SolvedLines(log_share, omega, shock, shifts, elasticities)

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
        """(N, inputs): exp(s_j) of the listed part, which is the same for every input."""
        shares = np.exp(self.solve(sample).log_share) * listed_shares(sample)
        return np.repeat(shares[:, None], len(self.deflated), axis=1)

    def markups(self, sample: Sample) -> Array:
        """Step 4: the proxy's elasticity * planned revenue / (exp(s_j) * spending on the proxy)."""
        sample = listed_part(sample)
        lines = self.solve(sample)
        elasticity = lines.elasticities[:, len(sample.names.free) - 1]
        log_ratio = log_revenue(sample) - lines.shock - sample.third_part[:, -1] - lines.log_share
        return elasticity * np.exp(log_ratio)

    def marginal_costs(self, sample: Sample) -> Array:
        """Price over the markup."""
        return np.exp(log_revenue(sample) - sample.output) / self.markups(sample)
