"""One product's equation, q = x'b + omega + shock, where x holds the other outputs too.

With omega_t = rho omega_{t-1} + w'gamma + innovation, the quasi-difference

    e_t = (q - x'b)_t - rho (q - x'b)_{t-1} - w'gamma

is orthogonal to the state inputs and to all lagged inputs and outputs. A shock spoils the outputs'
first lags, so their second ones serve then. The proxy need not reveal a vector of productivities.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, columns
from ..._core.dummies import identified_columns, quasi_difference
from ..._core.linear import require_independent
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._stages.dynamic_gmm.equation import DynamicGMM, DynamicMinimum
from ..._stages.dynamic_gmm.rows import LaggedRows

_GIVEN = "the controls, on rows that have a lag"
_TOO_FEW = "Too few rows"
_SOLVED = 1e-8  # a Sargan statistic below this marks a root


@dataclass(frozen=True)
class ProductTerms:
    """The columns of x: the free inputs, the state inputs, the other outputs and the controls."""

    names: tuple[str, ...]
    free: int  # how many free inputs there are
    controls: Ints  # those of the sample's controls that are among them


class ProductEquation:
    """The equation on `lines`, one product's rows, whose last free terms are the other outputs.

    `kept_motion` lists the terms of w, where an earlier fit has settled them.
    """

    def __init__(
        self, lines: Sample, terms: ProductTerms, shock: bool, kept_motion: Ints | None
    ) -> None:
        self.lines = lines
        self.terms = terms
        free, others = np.hsplit(lines.free, [terms.free])
        self.x = columns(free, lines.state, others, lines.controls[:, terms.controls])
        z = _instruments(lines, free, others, shock)
        self.rows = LaggedRows.of(lines, 1, lines.motion, z)
        now = self.rows.current
        self.cluster = lines.cluster[now]
        self.kept_motion = self._identified_motion() if kept_motion is None else kept_motion
        self.w = lines.motion[now][:, self.kept_motion]
        self.motion_names = tuple(lines.names.motion[j] for j in self.kept_motion)
        z = columns(z[now], lines.controls[now], lines.controls[self.rows.previous])
        self._require_rows(z.shape[1] + self.w.shape[1])
        series = self.rows.series(lines.output, self.x)
        self.gmm = DynamicGMM(series, z, self.rows.net, terms=self.w)

    @property
    def inputs(self) -> slice:
        """Where the inputs stand in b."""
        return slice(self.terms.free + self.lines.state.shape[1])

    @property
    def other_outputs(self) -> slice:
        """Where the other outputs stand in b."""
        return slice(self.inputs.stop, self.lines.inputs.shape[1])

    def in_reported_order(self, values: Array) -> Array:
        """From the stage's (rho, b, gamma) to (b, rho, gamma), along the last axis."""
        on_rho, on_b, on_gamma = np.split(values, [1, 1 + self.x.shape[1]], axis=-1)
        return np.concatenate([on_b, on_rho, on_gamma], axis=-1)

    def _identified_motion(self) -> Ints:
        lines = self.lines
        motion = lines.motion[self.rows.current]
        net = self.rows.net(motion)
        return identified_columns(net, motion, lines.names.motion, lines.motion_cells, _GIVEN)

    def _require_rows(self, instruments: int) -> None:
        rows = len(self.rows.current)
        if rows <= instruments + self.rows.absorber.most_parameters:
            raise DataError(
                f"Too few rows: {rows:,} have a lag, for {instruments} instruments.",
                reason=_TOO_FEW,
            )

    def require_identified(self) -> None:
        now, before = self.gmm.rows.series
        net = now[:, 1:]
        raw = self.x[self.rows.current]
        if self.lines.control_cells:  # the first period's slope shows only at the earlier date
            net = quasi_difference(net, before[:, 1:])
            raw = quasi_difference(raw, self.x[self.rows.previous])
        names = self.terms.names + self.motion_names
        require_independent(columns(net, self.gmm.rows.terms), columns(raw, self.w), names, _GIVEN)
        if self.gmm.excess_instruments < 0:
            raise DataError(
                f"The equation needs {self.gmm.size} instruments, and only {self.gmm.z.shape[1]} "
                "vary independently. instruments= replaces the state inputs and the lagged "
                "inputs, so list them all."
            )

    def solved_by(self, minimum: DynamicMinimum) -> bool:
        """With no instrument to spare, only a root of the moment conditions is an estimate."""
        return self.gmm.excess_instruments > 0 or minimum.sargan < _SOLVED

    def serial_products(self, minimum: DynamicMinimum) -> tuple[Array, Ints]:
        """e_t e_{t-1}, and the cluster of each. Their mean is -rho times the shock's variance."""
        errors = np.full(len(self.lines), np.nan)
        errors[self.rows.current] = self.gmm.rows.errors(minimum.point)
        products = errors * self.lines.lag(errors)
        known = np.isfinite(products)
        return products[known], self.lines.cluster[known]


def _instruments(lines: Sample, free: Array, others: Array, shock: bool) -> Array:
    """The user's, or the state inputs and the lagged inputs and proxy; then the lagged outputs."""
    lagged_inputs = lines.lag(columns(free, lines.state, lines.third_part))
    lagged_outputs = lines.lag(columns(lines.output, others))
    if shock:
        lagged_inputs = columns(lagged_inputs, lines.lag(lagged_inputs))
        lagged_outputs = lines.lag(lagged_outputs)
        if not np.isfinite(lagged_outputs).any():
            raise DataError(
                "Too few rows: no firm makes the product beside others in three periods in a row, "
                "which a shock in quantities calls for. With two periods, use DPSW(shock=False).",
                reason=_TOO_FEW,
            )
    if lines.instruments is None:
        return columns(lines.state, lagged_inputs, lagged_outputs)
    return columns(lines.instruments, lagged_outputs)
