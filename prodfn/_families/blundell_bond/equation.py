"""The dynamic form of the production function, one equation for each row that has a lag.

    y_t = b'x_t - rho b'x_{t-1} + rho y_{t-1} + the same in the controls + firm effect + e_t

Categorical controls enter as dummies at both dates, with free coefficients.
"""

from __future__ import annotations

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import (
    Array,
    Ints,
    Sparse,
    centered,
    columns,
    determines,
    placed,
    renumber,
    take,
)
from ..._core.dummies import LAST, kept_columns, quasi_difference
from ..._core.linear import independent, require_rows, variation
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError, FormulaError
from .matrices import beside, combinations, gram

_MOST_DUMMIES = 1000


class DynamicEquation:
    """n equations in order of time. The columns of `x` are dummies, then those in `names`."""

    def __init__(self, sample: Sample, system: bool) -> None:
        self.sample = sample
        rows = np.flatnonzero(sample.back > 0)
        self.rows: Ints = rows[np.argsort(sample.time[rows], kind="stable")]
        self._previous = self.rows - sample.back[self.rows]
        position = np.full(len(sample), -1)
        position[self.rows] = np.arange(len(rows))
        self.before: Ints = position[self._previous]  # the equation a period earlier, or -1
        self.differenced: Ints = np.flatnonzero(self.before >= 0)
        self.difference = self._difference()

        # Lagged levels are instruments, so their origin matters. Measuring them from their means
        # frees the estimates from the units and, with year effects, from the deflators.
        yearly = [determines(codes, sample.time) for codes in sample.effects.T]
        self.raw = columns(sample.output, sample.inputs)
        self.series = Absorber(sample.effects[:, yearly]).demean(self.raw)
        self.y = self.series[self.rows, 0]
        self._keep_columns(self._dummies(), system)

    def _difference(self) -> Sparse:
        """The matrix that takes first differences of the equations."""
        count = len(self.differenced)
        if not count:
            raise DataError(
                "Too few periods: blundell_bond needs firms seen in three consecutive periods, "
                "and none is. Check the entity and time columns and period=, or use fe or acf."
            )
        return placed(
            np.repeat([1.0, -1.0], count),
            np.tile(np.arange(count), 2),
            np.r_[self.differenced, self.before[self.differenced]],
            (count, len(self.rows)),
        )

    def _dummies(self) -> Sparse:
        sample = self.sample
        n = len(self.rows)
        factors = [np.zeros(n, dtype=np.intp)]
        for name, codes in zip(sample.names.effects, sample.effects.T, strict=True):
            if determines(codes, sample.firm):
                raise FormulaError(
                    f"{name} tells firms apart, and blundell_bond allows for firm effects "
                    "already. Leave it out of controls=."
                )
            now = renumber(codes[self.rows])
            before = renumber(codes[self._previous])
            factors += [now] if determines(now, before) else [now, before]
        sizes = [int(codes.max()) + 1 for codes in factors]
        if sum(sizes) > _MOST_DUMMIES:
            raise DataError(
                f"The categorical controls need {sum(sizes):,} dummies, and blundell_bond's limit "
                f"is {_MOST_DUMMIES:,}. Use coarser categories. The firm effects already cover "
                "those that never change within a firm."
            )
        pairs = zip(factors, sizes, strict=True)
        return beside(*(placed(np.ones(n), np.arange(n), c, (n, size)) for c, size in pairs))

    def _regressors(self, series: Array, controls: Array) -> Array:
        """Each input beside its lag, lagged output, the controls, and their lags."""
        now = take(series, self.rows)
        before = take(series, self._previous)
        pairs = [part[:, j] for j in range(1, series.shape[1]) for part in (now, before)]
        return columns(*pairs, before[:, 0], controls[self.rows], controls[self._previous])

    def _keep_columns(self, dummies: Sparse, system: bool) -> None:
        """Fold redundant dummies and lagged controls, and refuse any other redundant term."""
        names, controls, first = self.sample.names, self.sample.controls, dummies.shape[1]
        labels = [label for name in names.inputs for label in (name, f"lag({name})")]
        labels += [f"lag({names.output})", *names.controls]
        labels += [f"lag({name})" for name in names.controls]
        self.endogenous = 2 * len(names.inputs) + 1
        require_rows(len(self.differenced), len(labels), "the differenced equation")

        x = beside(dummies, self._regressors(self.series, centered(controls)))
        scale = np.r_[dummies.sum(axis=0), variation(self._regressors(self.raw, controls))]
        changes = gram(self.difference @ x)
        products = gram(x) if system else changes
        lagged = [f"{name} at the earlier date" for name in names.controls]
        keys = [""] * (first + self.endogenous) + [*names.controls, *lagged]
        cells = {**self.sample.control_cells, **dict.fromkeys(lagged, LAST)}
        kept = kept_columns(products, scale, keys, cells)
        # Levels identify a control that never changes, but an input's instruments are its changes.
        moving = independent(changes, scale)
        for j, label in enumerate(labels[: len(labels) - len(names.controls)]):
            if label in self.sample.control_cells:
                continue
            if first + j not in kept or (j < self.endogenous and first + j not in moving):
                _refuse(label, changes[first + j, first + j] <= 1e-10 * scale[first + j])

        own = kept[kept >= first]
        self.x = x[:, kept]
        self.scale = scale[kept]
        self.names = tuple(labels[j - first] for j in own)
        self.own: Ints = np.arange(len(kept) - len(own), len(kept))
        self.exogenous: Ints = np.delete(np.arange(len(kept)), self.own[: self.endogenous])
        # A control that is its own lag but for a constant, such as age, has one coefficient
        # for both dates. This maps the coefficients of all terms to those of the terms kept.
        self.fold = combinations(products, kept)[self.own, first:]
        self.controls = self._identified_controls()
        both_dates = self.endogenous + np.r_[self.controls, len(names.controls) + self.controls]
        self.fold = self.fold[:, np.r_[: self.endogenous, both_dates]]

    def _identified_controls(self) -> Ints:
        """Those that the restriction can tell apart. Differences lose a fixed trait's level."""
        names, cells = self.sample.names.controls, self.sample.control_cells
        if not cells:
            return np.arange(len(names))
        spread = np.sqrt(self.scale[self.own, None])
        changes = quasi_difference(*np.hsplit(spread * self.fold[:, self.endogenous :], 2))
        kept = kept_columns(changes.T @ changes, variation(self.sample.controls), names, cells)
        return np.flatnonzero([j in kept or name not in cells for j, name in enumerate(names)])


def _refuse(label: str, fixed: bool) -> None:
    if fixed:
        cause = "is constant within firms or collinear with the year effects"
    else:
        cause = "changes in step with the other terms, their lags and the controls"
    raise DataError(
        f"{label} {cause}, so its coefficient cannot be estimated: blundell_bond learns from "
        "changes over time. Remove the term, or check how its column was built."
    )
