"""The revenue equation (9) line by line, where each product's own revenue is known.

r_j = delta_jt + a_j q_j + u
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._core.arrays import Array, Ints, columns, complete, group_sums, summing
from ...._core.sample import Sample
from ...._stages.products.demand_regression import (
    GroupedInstruments,
    SlopeInference,
    TwoStageSlopes,
)
from ...._stages.products.kinds import Kinds, ThinKindError
from .fit import INVERSE_MARKUPS, DemandFit


class ProductRevenueDemand(DemandFit):
    """Least squares within product-years, or two-stage least squares given `instruments`."""

    by_product = True

    def __init__(
        self, sample: Sample, kinds: Kinds, given: Array | None, instruments: Array | None
    ) -> None:
        super().__init__(sample, kinds, given)
        self._instruments = instruments
        self.slopes = np.zeros(0)
        if given is None:
            self._regression = self._regress_revenue_on_output()
            self.slopes = self._regression.slopes.clip(*INVERSE_MARKUPS)
        # delta_jt is a cell's mean of r_j - a_j q_j, and u is what remains.
        net_revenue = self._revenue - self.inverse_markups(self.slopes) * self.output
        self.shifters = self._known_means(net_revenue, self.cell)
        self._residuals = np.where(self.known, net_revenue - self.shifters[self.cell], 0)

    def _regress_revenue_on_output(self) -> TwoStageSlopes:
        sample = self.sample
        z = sample.output[:, None] if self._instruments is None else self._instruments
        rows = np.flatnonzero(complete(z) & self.known)
        by_kind = GroupedInstruments(
            z[rows], self.kind[rows], self.count, self.cell[rows], sample.cluster[rows]
        )
        regression = by_kind.regress(self._revenue[rows], sample.output[rows], pooled=False)
        for j, label in enumerate(self.kinds.labels):
            if j not in regression.groups:
                raise self._unidentified(label)
        return regression

    def _unidentified(self, label: str) -> ThinKindError:
        what = "its quantity varies" if self._instruments is None else "the instruments vary"
        reason = f"The revenue equation does not identify the demand for {label}"
        return ThinKindError(
            f'{reason}: {what} too little across firms within a year. Use common="demand", or '
            "give demand= your own values.",
            label,
            reason=reason,
        )

    @property
    def least_squares(self) -> bool:
        return self._given is None and self._instruments is None

    @property
    def instrumented(self) -> bool:
        return self._given is None and self._instruments is not None

    @cached_property
    def inference(self) -> SlopeInference:
        return self._regression.infer(self.clusters, jackknife=True)

    @cached_property
    def _slope_influence(self) -> Array:
        return self.inference.influence if self.count else np.zeros((self.clusters, 0))

    def influence(self, weights: Array) -> Array:
        """A shifter moves by its cell's mean of u - q_j d a_j."""
        on_slopes = weights[:, : self.count]
        on_shifters = weights[:, self.count :]
        if not on_shifters.size:
            used = on_slopes.any(axis=0)
            return self._slope_influence[:, used] @ on_slopes[:, used].T
        in_mean = self.known / np.maximum(np.bincount(self.cell, self.known), 1)[self.cell]
        on_rows = on_shifters.T[self.cell] * in_mean[:, None]
        if self.count:
            q = np.nan_to_num(self.output)
            on_slopes = on_slopes - group_sums(on_rows * q[:, None], self.kind).T
        through_means = summing(self._residuals, self.sample.cluster, self.clusters) @ on_rows
        return through_means + self._slope_influence @ on_slopes.T

    def _lagged_residuals(self) -> Array:
        return self.sample.lag(self._residuals)

    def _partial_out(self, terms: Array) -> tuple[Array, Array, Ints]:
        q = self._within_cells(self.output)
        sum_of_squares = np.bincount(self.kind, q * q)
        net_terms = []
        for term in terms.T:
            within = self._within_cells(term)
            slope = np.bincount(self.kind, q * within) / sum_of_squares
            net_terms.append(within - q * slope[self.kind])
        return self._residuals, columns(*net_terms), self.sample.cluster

    def _within_cells(self, x: Array) -> Array:
        """(N,): x from its cell's mean, and zero on the lines with no quantity."""
        return np.where(self.known, x - self._known_means(x, self.cell)[self.cell], 0)
