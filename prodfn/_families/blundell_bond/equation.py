"""The dynamic form of the production function, one equation for each row that has a lag.

    y_t = pi_1'x_t + pi_2'x_{t-1} + pi_3 y_{t-1} + (1 - rho) eta + e_t

Controls enter at both dates too, the categorical ones as dummies with free coefficients.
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


class PanelEquation:
    """The n equations in levels, in order of time, and the m of them that have a difference.

    Attributes
    ----------
    rows, previous
        (n,) Each equation's row of the sample, and the row a period earlier.
    before
        (n,) The firm's equation a period earlier, or -1.
    differenced, difference
        (m,) The equations that have an earlier one, and the matrix D (m, n) of first differences.
    raw, series
        (N, 1 + inputs) Output and the inputs, as they come and about their means.
    y, x, scale
        Output (n,), the regressors (n, p), and a sum of squares for each regressor (p,).
    names, named
        The regressors after the dummies, and their columns in `x`.
    endogenous, exogenous
        How many of the named regressors are endogenous, and the columns of all the others.
    controls
        The numerical controls that have a coefficient in the production function.
    fold
        The matrix that takes the coefficients of all terms to those of the named regressors. A
        control that is its own lag but for a constant, such as age, has one for both dates.
    """

    def __init__(self, sample: Sample, system: bool) -> None:
        self.sample = sample
        with_lag = np.flatnonzero(sample.back > 0)
        self.rows: Ints = with_lag[np.argsort(sample.time[with_lag], kind="stable")]
        self.previous: Ints = self.rows - sample.back[self.rows]
        equation_of_row = np.full(len(sample), -1)
        equation_of_row[self.rows] = np.arange(len(self.rows))
        self.before: Ints = equation_of_row[self.previous]
        self.differenced: Ints = np.flatnonzero(self.before >= 0)
        self.difference = self._difference()

        # Lagged levels are instruments, so their origin matters. Measuring them from their means
        # frees the estimates from the units and, with year effects, from the deflators.
        yearly = [determines(codes, sample.time) for codes in sample.effects.T]
        self.raw = columns(sample.output, sample.inputs)
        self.series = Absorber(sample.effects[:, yearly]).demean(self.raw)
        self.y = self.series[self.rows, 0]
        self.endogenous = 2 * len(sample.names.inputs) + 1
        self._set_regressors(self._dummies(), system)

    def period(self) -> float:
        """The length of a period, in the units of the time column."""
        when = np.array(self.sample.names.times)[self.sample.time]
        return float(np.median(when[self.rows] - when[self.previous]))

    def _difference(self) -> Sparse:
        """D, whose rows have 1 at an equation and -1 at the one before it."""
        count = len(self.differenced)
        if not count:
            raise DataError(
                "Too few periods: blundell_bond needs firms seen in three consecutive periods, "
                "and none is. Check the entity and time columns and period=, or use fe or acf.",
                reason="Too few periods",
            )
        signs = np.repeat([1.0, -1.0], count)
        rows = np.tile(np.arange(count), 2)
        equations = np.r_[self.differenced, self.before[self.differenced]]
        return placed(signs, rows, equations, (count, len(self.rows)))

    def _dummies(self) -> Sparse:
        """The constant, and each categorical control's dummies at both dates."""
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
            before = renumber(codes[self.previous])
            factors.append(now)
            if not determines(now, before):
                factors.append(before)
        sizes = [int(codes.max()) + 1 for codes in factors]
        if sum(sizes) > _MOST_DUMMIES:
            reason = (
                f"The categorical controls need {sum(sizes):,} dummies, and blundell_bond's limit "
                f"is {_MOST_DUMMIES:,}"
            )
            raise DataError(
                f"{reason}. Use coarser categories. The firm effects already cover "
                "those that never change within a firm.",
                reason=reason,
            )
        blocks = [
            placed(np.ones(n), np.arange(n), codes, (n, size))
            for codes, size in zip(factors, sizes, strict=True)
        ]
        return beside(*blocks)

    def _terms(self, series: Array, controls: Array) -> Array:
        """Each input beside its lag, lagged output, the controls, and their lags."""
        now = take(series, self.rows)
        before = take(series, self.previous)
        inputs = []
        for j in range(1, series.shape[1]):
            inputs += [now[:, j], before[:, j]]
        return columns(*inputs, before[:, 0], controls[self.rows], controls[self.previous])

    def _term_labels(self) -> list[str]:
        names = self.sample.names
        labels = []
        for name in names.inputs:
            labels += [name, f"lag({name})"]
        lagged_controls = [f"lag({name})" for name in names.controls]
        return [*labels, f"lag({names.output})", *names.controls, *lagged_controls]

    def _set_regressors(self, dummies: Sparse, system: bool) -> None:
        """Fold redundant dummies and lagged controls, and refuse any other redundant term."""
        controls = self.sample.controls
        labels = self._term_labels()
        require_rows(len(self.differenced), len(labels), "the differenced equation")

        first_term = dummies.shape[1]
        x = beside(dummies, self._terms(self.series, centered(controls)))
        scale = np.r_[dummies.sum(axis=0), variation(self._terms(self.raw, controls))]
        gram_of_changes = gram(self.difference @ x)
        xx = gram(x) if system else gram_of_changes
        kept = self._independent_columns(xx, scale, first_term)
        self._require_terms(kept, gram_of_changes, scale, first_term)

        kept_terms = kept[kept >= first_term] - first_term
        self.x = x[:, kept]
        self.scale = scale[kept]
        self.names = tuple(labels[j] for j in kept_terms)
        self.named: Ints = np.arange(len(kept) - len(kept_terms), len(kept))
        self.exogenous: Ints = np.delete(np.arange(len(kept)), self.named[: self.endogenous])

        fold = combinations(xx, kept)[self.named, first_term:]
        self.controls = self._identified_controls(fold)
        now = self.endogenous + self.controls
        before = now + controls.shape[1]
        self.fold = fold[:, np.r_[np.arange(self.endogenous), now, before]]

    def _independent_columns(self, xx: Array, scale: Array, first_term: int) -> Ints:
        """The columns to keep. Where controls are redundant, their lags give way first."""
        controls = self.sample.names.controls
        lagged = [f"{name} at the earlier date" for name in controls]
        unnamed = [""] * (first_term + self.endogenous)
        cells = {**self.sample.control_cells, **dict.fromkeys(lagged, LAST)}
        return kept_columns(xx, scale, [*unnamed, *controls, *lagged], cells)

    def _require_terms(
        self, kept: Ints, gram_of_changes: Array, scale: Array, first_term: int
    ) -> None:
        """Refuse a redundant term, unless it is a control's lag or one level of a category."""
        labels = self._term_labels()
        required = labels[: self.endogenous + len(self.sample.names.controls)]
        changing = independent(gram_of_changes, scale)
        for j, label in enumerate(required):
            if label in self.sample.control_cells:
                continue
            column = first_term + j
            # Levels identify a control that never changes, but inputs are instrumented by changes.
            lacks_instruments = j < self.endogenous and column not in changing
            if column not in kept or lacks_instruments:
                constant = gram_of_changes[column, column] <= 1e-10 * scale[column]
                raise _redundant_term(label, constant)

    def _identified_controls(self, fold: Array) -> Ints:
        """The controls that the common factor can tell apart. Differences lose a trait's level."""
        names = self.sample.names.controls
        cells = self.sample.control_cells
        if not cells:
            return np.arange(len(names))
        spread = np.sqrt(self.scale[self.named, None])
        now, before = np.hsplit(spread * fold[:, self.endogenous :], 2)
        changes = quasi_difference(now, before)
        kept = kept_columns(changes.T @ changes, variation(self.sample.controls), names, cells)
        return np.flatnonzero([j in kept or name not in cells for j, name in enumerate(names)])


def _redundant_term(label: str, constant: bool) -> DataError:
    if constant:
        cause = "is constant within firms or collinear with the year effects"
    else:
        cause = "changes in step with the other terms, their lags and the controls"
    reason = f"{label} {cause}, so its coefficient cannot be estimated"
    return DataError(
        f"{reason}: blundell_bond learns from changes over time. Remove the term, or check how "
        "its column was built.",
        reason=reason,
    )
