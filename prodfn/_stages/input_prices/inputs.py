"""Firm-years' inputs and spending, measured from their geometric means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, centered, columns, take
from ..._core.linear import require_independent, require_rows
from ..._core.sample import Names, Sample
from ..._core.weights import EQUAL, Weights
from ..._diagnostics.arguments import is_number, require_choice
from ..._diagnostics.errors import DataError, FormulaError
from ..._records import record


@record("priced center")
@dataclass(frozen=True)
class Center:
    """Mean logs in the fit's sample."""

    free: Array
    state: Array
    spending: Array

    @property
    def money(self) -> float:
        """The log of the unit of money: typical spending on a free input."""
        return float(self.spending[:-1].mean())

    @property
    def typical_spending(self) -> Array:
        return np.exp(self.spending - self.money)


@dataclass(frozen=True)
class Inputs:
    """F firm-years. Several free inputs move together, so their mean log stands for them all."""

    center: Center
    labor: Array  # (F,) centered log
    capital: Array  # (F, state inputs) centered logs
    log_bill: Array  # (F,) centered log spending on labor
    log_materials: Array  # (F,) centered log spending on materials
    spending: Array  # (F, free inputs + 1) levels, in the center's unit of money
    weights: Weights = EQUAL

    @classmethod
    def of(cls, sample: Sample, rows: Ints | None = None, center: Center | None = None) -> Inputs:
        """The inputs of some rows or of all, measured from `center` or else from their own."""
        free = sample.free
        state = sample.state
        spending = sample.spending
        weights = sample.weights
        if rows is not None:
            free, state, spending = (take(x, rows) for x in (free, state, spending))
            weights = weights[rows]
        center = center or Center(weights.mean(free), weights.mean(state), weights.mean(spending))
        return cls(
            center,
            labor=(free - center.free).mean(axis=1),
            capital=state - center.state,
            log_bill=spending[:, :-1].mean(axis=1) - center.money,
            log_materials=spending[:, -1] - center.spending[-1],
            spending=np.exp(spending - center.money),
            weights=weights,
        )

    def __len__(self) -> int:
        return len(self.labor)

    def subset(self, rows: Ints) -> Inputs:
        return Inputs(
            self.center,
            take(self.labor, rows),
            take(self.capital, rows),
            take(self.log_bill, rows),
            take(self.log_materials, rows),
            take(self.spending, rows),
            self.weights[rows],
        )

    @property
    def mix(self) -> Array:
        """The centered log ratio of spending on materials to spending on labor."""
        return self.log_materials - self.log_bill

    @property
    def intensity(self) -> Array:
        """(F, state inputs): centered log capital per unit of labor."""
        return self.capital - self.labor[:, None]


def input_names(names: Names) -> tuple[str, ...]:
    return names.inputs + names.spending[-1:]


def check_options(technology: object, kappa: object) -> None:
    if technology == "cobb-douglas":
        raise FormulaError(
            "This family cannot use a Cobb-Douglas technology: under it the ratio of spending on "
            "materials to spending on labor is the same at any prices, so it cannot reveal the "
            'price or quantity of materials. Use technology="ces" or "translog".'
        )
    require_choice("technology", technology, ["ces", "translog"])
    positive = is_number(kappa) and kappa > 0
    estimated = isinstance(kappa, str) and kappa == "estimate"
    if not (positive or estimated):
        raise FormulaError(f'kappa must be a positive number or "estimate", not {kappa!r}.')
    if technology == "translog" and kappa != 1:
        raise FormulaError(
            "kappa is not identified in a translog, whose coefficients on materials absorb it. "
            'Leave kappa at 1, or use technology="ces".'
        )


def check_formula(names: Names, technology: str) -> None:
    if not (names.free and names.state):
        raise FormulaError(
            "This family needs a free input with its spending, such as labor, and a state input, "
            "such as capital: ... ~ log(L) | log(K) | log(EL) + log(EM)."
        )
    if technology == "translog" and len(names.inputs) > 2:
        raise FormulaError(
            "This family's translog takes one free and one state input beside materials. Add up "
            'the others, or use technology="ces", which takes several of each.'
        )


def require_variation(inputs: Inputs, names: Names) -> None:
    """Refuse data in which the ratios that identify the model do not move."""
    require_rows(len(inputs), inputs.capital.shape[1] + 5, "the revenue equation")
    if not np.isfinite(inputs.spending**2).all():
        reason = "Spending spans too many orders of magnitude"
        raise DataError(f"{reason}. Check that it is in logs.", reason=reason)
    if not inputs.mix.std() > 1e-6:
        reason = (
            f"The ratio of {names.spending[-1]} to {names.spending[0]} is constant, as it is under "
            "Cobb-Douglas, so it cannot reveal the price or quantity of materials"
        )
        raise DataError(f"{reason}. Check those columns, or use another family.", reason=reason)
    labels = [f"{name} - {names.free[0]}" for name in names.state]
    ratios = columns(inputs.intensity) + 1  # away from zero, so that rounding counts as constant
    require_independent(centered(ratios), ratios, labels)
