"""The change in aggregate productivity between two periods, and three ways to split it.

With s a firm's share of the weights and w its log productivity, the aggregate is W = sum s w.
Periods 0 and 1 share the survivors. Exiters are only in the first, and entrants only in the second.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.arrays import Array, Ints, Mask
from .firms import FirmsByPeriod
from .quantiles import rows_by_code
from .withholding import CellRule

Parts = dict[str, Array]  # each (cells,)


class TwoPeriods:
    """Each cell beside an earlier one of its group. Figures are (cells,), by the later cell.

    Those of a cell whose `earlier` is -1 mean nothing.
    """

    def __init__(self, firms: FirmsByPeriod, weight: Array, omega: Array, earlier: Ints) -> None:
        self.firms = firms
        self.earlier = earlier
        self._share = weight / firms.sums(weight)[firms.cell]
        self._later_rows, self._earlier_rows = firms.same_firm_in(earlier)
        self._cell = firms.cell[self._later_rows]
        self.s0, self.s1 = self.of_survivors(self._share)
        self.w0, self.w1 = self.of_survivors(omega)
        self.W1 = firms.sums(self._share * omega)
        self.W0 = self.W1[earlier]

    def of_survivors(self, x: Array) -> tuple[Array, Array]:
        """A value for each row, on the survivors' rows in the two periods."""
        return x[self._earlier_rows], x[self._later_rows]

    def total(self, x: Array | None = None) -> Array:
        """The sum over each cell's survivors."""
        return np.bincount(self._cell, x, self.firms.cells)

    @cached_property
    def counts(self) -> Parts:
        firms = self.firms.sums()
        survivors = self.total()
        entrants = firms - survivors
        exiters = firms[self.earlier] - survivors
        return {"survivors": survivors, "entrants": entrants, "exiters": exiters}

    def about(self, level: Array) -> Parts:
        """The parts at the first period's shares, with productivity measured from a level.

        Over all firms s (w - level) sums to W - level, which leaves entrants and exiters the rest.
        """
        w0 = self.w0 - level[self._cell]
        w1 = self.w1 - level[self._cell]
        ds = self.s1 - self.s0
        dw = w1 - w0
        return {
            "within": self.total(self.s0 * dw),
            "between": self.total(ds * w0),
            "cross": self.total(ds * dw),
            "entry": self.if_any("entrants", self.W1 - level - self.total(self.s1 * w1)),
            "exit": self.if_any("exiters", self.total(self.s0 * w0) - (self.W0 - level)),
        }

    def if_any(self, kind: str, part: Array) -> Array:
        """Exactly zero where there are no such firms."""
        return np.where(self.counts[kind] > 0, part, 0.0)

    def change_in(self, x: Array) -> tuple[Array, Array]:
        """The change in the weighted mean of x, and its jackknife standard error over firms."""
        firms = self.firms
        mean = firms.sums(self._share * x)
        influence = self._share * (x - mean[firms.cell]) / (1 - self._share)
        squares = firms.sums(influence**2)
        before, after = self.of_survivors(influence)
        variance = squares + squares[self.earlier] - 2 * self.total(before * after)
        return mean - mean[self.earlier], np.sqrt(variance.clip(0))

    def discloses(self, rule: CellRule) -> Mask:
        """Whether the survivors, the entrants or the exiters fail the rule as a cell would."""
        firms = self.firms
        if rule == CellRule():
            return np.zeros(firms.cells, dtype=bool)
        entrants = np.delete(np.arange(len(firms.cell)), self._later_rows)
        kinds = [
            (self._cell, self._later_rows),
            (self._cell, self._earlier_rows),
            (firms.cell[entrants], entrants),
            self._exiters(),
        ]
        each = [rule.forbids(cell, firms.firm[x], self._share[x], firms.cells) for cell, x in kinds]
        return np.any(each, axis=0)

    def _exiters(self) -> tuple[Ints, Ints]:
        """Their later cells, and their rows. Against one base, a firm can leave several times."""
        rows = rows_by_code(self.firms.cell)
        survivors = rows_by_code(self._cell, self.firms.cells)
        cells = np.flatnonzero(self.earlier >= 0)
        left = [
            np.setdiff1d(rows[self.earlier[cell]], self._earlier_rows[survivors[cell]])
            for cell in cells
        ]
        return np.repeat(cells, [len(own) for own in left]), np.concatenate(left)


def melitz_polanec(pair: TwoPeriods) -> Parts:
    """The survivors' own aggregates S0 and S1 part entry, W1 - S1, and exit, S0 - W0.

    Between them lie the change in their unweighted mean, and that in their covariance.
    """
    some = (pair.total(pair.s0) > 0) & (pair.total(pair.s1) > 0)
    c0, c1 = pair.of_survivors(pair.firms.count)

    def mean(w: Array, weights: Array) -> Array:
        """With no survivors to compare with, all of the change is entry."""
        return np.where(some, pair.total(weights * w) / pair.total(weights), pair.W0)

    before = mean(pair.w0, pair.s0)
    after = mean(pair.w1, pair.s1)
    within = mean(pair.w1, c1) - mean(pair.w0, c0)
    return {
        "within": within,
        "between": after - before - within,
        "entry": pair.if_any("entrants", pair.W1 - after),
        "exit": pair.if_any("exiters", before - pair.W0),
    }


def foster_haltiwanger_krizan(pair: TwoPeriods) -> Parts:
    return pair.about(pair.W0)


def griliches_regev(pair: TwoPeriods) -> Parts:
    """Averaging over the two periods gives `within` and `between` half of the cross term each."""
    parts = pair.about((pair.W0 + pair.W1) / 2)
    half = parts.pop("cross") / 2
    return parts | {name: parts[name] + half for name in ("within", "between")}


SPLITS: dict[str, Callable[[TwoPeriods], Parts]] = {
    "melitz-polanec": melitz_polanec,
    "fhk": foster_haltiwanger_krizan,
    "griliches-regev": griliches_regev,
}
