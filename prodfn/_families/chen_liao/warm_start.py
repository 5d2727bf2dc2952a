"""What a bootstrap draw takes over from the full sample, so that its parameters mean the same."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array, Ints
from ..._core.firm_years import FirmYears
from ..._core.sample import Sample
from ..._stages.products.kinds import Kinds
from .demand.reading import revenue_by_product
from .groups import Products, Rest


@dataclass(frozen=True)
class Conventions:
    """How the table is read, and where its inputs and controls are measured from."""

    center: Array  # (k,) the firms' mean log inputs, at which technologies are reported
    control_scales: Array  # the controls' standard deviations
    by_product: bool  # whether revenue is each product's own, and not the firm's total

    @classmethod
    def of(cls, sample: Sample) -> Conventions:
        years = FirmYears(sample)
        return cls(
            center=sample.inputs[years.first].mean(axis=0),
            control_scales=sample.controls.std(axis=0),
            by_product=revenue_by_product(sample, years),
        )


@dataclass(frozen=True)
class GroupStart:
    """One group's estimate, and the regressors of its laws of motion."""

    point: Array
    lags: list[Ints]  # for each law, the kinds whose lags enter
    terms: list[Ints]  # for each law, which of the sample's further terms it has


@dataclass(frozen=True)
class WarmStart:
    conventions: Conventions
    demand_kinds: Kinds | None  # None where revenue is the output
    common_sets: list[Products]
    rest: Rest | None
    groups: list[GroupStart]  # those of the common sets, and then that of the rest
