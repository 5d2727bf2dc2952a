"""One product's equation, q = x'b + omega + shock, where x holds the other outputs too.

With omega_t = persistence omega_t-1 + terms + innovation, the difference

    (q - x'b)_t - persistence (q - x'b)_t-1 - terms

is orthogonal to the state inputs and to all lagged inputs and outputs. A shock spoils the outputs'
first lags, so their second ones serve then. The proxy need not reveal a vector of productivities.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Ints, columns, group_sums, take
from ..._core.dummies import identified_columns, quasi_difference
from ..._core.linear import orthonormal, require_independent, variation
from ..._core.minimize import levenberg_marquardt, squares
from ..._core.pairs import Pairs
from ..._core.sample import Sample
from ..._diagnostics.check import Test
from ..._diagnostics.errors import DataError
from ..._inference.gmm import Linearization, jackknife_residuals

_PERSISTENCE = np.linspace(-0.3, 1.2, 301)
_GIVEN = "the controls, on rows that have a lag"


@dataclass(frozen=True)
class Root:
    point: Array  # b, the persistence, and the slopes of the law's terms
    criterion: float  # in the errors' variance
    correlation: float  # of the proxy with productivity, given the state inputs
    faults: tuple[str, ...]


class Equation:
    def __init__(
        self,
        lines: Sample,
        inputs: int,
        names: tuple[str, ...],
        shock: bool,
        controls: Ints,
        kept: Ints | None,
    ) -> None:
        """`lines` has the other outputs after its `inputs` free ones. `names` are those of b.

        `controls` are those that b has. `kept` lists the law's terms,
        where an earlier fit has settled them.
        """
        self.lines, self.names, self.inputs = lines, names, inputs + lines.state.shape[1]
        free, others = np.hsplit(lines.free, [inputs])
        self.terms = columns(free, lines.state, others, lines.controls[:, controls])
        self.controls = controls
        outputs, lagged = (
            lines.lag(columns(lines.output, others)),
            lines.lag(columns(free, lines.state, lines.third_part)),
        )
        default = columns(lines.state, lagged, *[lines.lag(lagged)] * shock)
        z = columns(
            default if lines.instruments is None else lines.instruments,
            lines.lag(outputs) if shock else outputs,
        )
        if shock and not np.isfinite(lines.lag(outputs)).any():
            raise DataError(
                "Too few rows: no firm makes the product beside others in three periods in a row, "
                "which a shock in quantities calls for. With two periods, use DPSW(shock=False)."
            )
        self.pairs = pairs = Pairs.of(lines, lines.motion, z)
        now, before, demean = pairs.current, pairs.previous, pairs.absorber.demean
        motion = lines.motion[now]
        if kept is None:
            kept = identified_columns(
                demean(motion), motion, lines.names.motion, lines.motion_cells, _GIVEN
            )
        self.kept = kept
        self.motion = motion[:, kept]
        self.motion_names = tuple(lines.names.motion[j] for j in kept)
        z = columns(z[now], lines.controls[now], lines.controls[before], self.motion)
        if len(now) <= z.shape[1] + pairs.absorber.most_parameters:
            raise DataError(f"Too few rows: {len(now):,} have a lag, for {z.shape[1]} instruments.")
        self._z, both = orthonormal(demean(z), variation(z)), columns(lines.output, self.terms)
        self._now, self._before = demean(take(both, now)), demean(take(both, before))
        self._motion, self._cluster = demean(self.motion), lines.cluster[now]
        self._crossed = [self._z.T @ x for x in (self._now, self._before, self._motion)]

    def require_identified(self) -> None:
        left, raw = self._now[:, 1:], self.terms[self.pairs.current]
        if self.lines.control_cells:  # the first period's slope shows only at the earlier date
            left = quasi_difference(left, self._before[:, 1:])
            raw = quasi_difference(raw, self.terms[self.pairs.previous])
        names = self.names + self.motion_names
        require_independent(columns(left, self._motion), columns(raw, self.motion), names, _GIVEN)
        if self._z.shape[1] <= len(names):
            raise DataError(
                f"The equation needs {len(names) + 1} instruments, and only {self._z.shape[1]} "
                "vary independently. instruments= replaces the state inputs and the lagged "
                "inputs, so list them all."
            )

    def _errors(
        self, point: Array, now: Array, before: Array, motion: Array
    ) -> tuple[Array, Array]:
        """And their derivatives, less the sign."""
        b, (rho,), slopes = np.split(point, [len(self.names), len(self.names) + 1])
        difference = now - rho * before
        weights = np.r_[1, -b]
        return difference @ weights - motion @ slopes, columns(
            difference[:, 1:], before @ weights, motion
        )

    def errors(self, point: Array) -> tuple[Array, Array]:
        return self._errors(point, self._now, self._before, self._motion)

    def _moments(self, point: Array) -> tuple[Array, Callable[[], Array]]:
        moments, slopes = self._errors(point, *self._crossed)
        return moments, lambda: -slopes

    def roots(self) -> list[Root]:
        """Every local minimum. Given the persistence the problem is linear, so a grid serves."""
        now, before, motion = self._crossed
        both = now - _PERSISTENCE[:, None, None] * before
        x = np.concatenate(
            [both[..., 1:], np.broadcast_to(motion, (len(both), *motion.shape))], axis=2
        )
        fitted = np.linalg.pinv(x) @ both[..., :1]
        values = np.r_[np.inf, ((both[..., :1] - x @ fitted) ** 2).sum(axis=(1, 2)), np.inf]
        found: list[Root] = []
        for i in np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])):
            root = self.refit(np.insert(fitted[i, :, 0], len(self.names), _PERSISTENCE[i]))
            if all(abs(root.point - other.point).max() > 1e-4 for other in found):
                found.append(root)
        return found

    def refit(self, start: Array) -> Root:
        box = np.tile([-np.inf, np.inf], (len(start), 1))
        box[len(self.names)] = _PERSISTENCE[[0, -1]]
        point = (found := levenberg_marquardt(squares(self._moments), start, box)).point
        lines = self.lines
        omega = lines.output - self.terms @ point[: len(self.names)]
        left = Absorber(lines.effects).demean(columns(omega, lines.third_part[:, 0], lines.state))
        state = orthonormal(left[:, 2:])
        correlation = np.corrcoef((left[:, :2] - state @ (state.T @ left[:, :2])).T)[0, 1]
        elasticities = point[: self.inputs]
        criterion = found.value / self.errors(point)[0].var()
        others = point[self.inputs : lines.free.shape[1] + lines.state.shape[1]]
        faults = {
            "an elasticity lies outside [0, 1.5]": not (abs(elasticities - 0.72) < 0.78).all(),
            "returns to scale are below 0.3": elasticities.sum() < 0.3,
            "the other outputs' coefficient lies outside [-1.5, 0.5]": not (
                abs(others + 0.5) < 1
            ).all(),
            "the proxy falls with its productivity": not correlation > -0.1,
            "its persistence lies outside [0, 1.05]": not 0 < point[len(self.names)] < 1.05,
        }
        return Root(point, criterion, float(correlation), tuple(k for k, x in faults.items() if x))

    def solves(self, root: Root) -> bool:
        return self._z.shape[1] > len(root.point) or root.criterion < 1e-8

    def infer(self, root: Root, clusters: int) -> tuple[Array, Test | None]:
        """The influence (G, len(point)), and the test of over-identification."""
        if not self.solves(root):
            return np.full((clusters, len(root.point)), np.nan), None
        errors = self.errors(root.point)[0]
        slopes = self._moments(root.point)[1]()

        def near(own: Array) -> Linearization:
            totals = group_sums(self._z * own[:, None], self._cluster, clusters)
            return Linearization(totals, slopes, len(slopes))

        jackknife = near(jackknife_residuals(errors, self._z, self._cluster))
        return jackknife.influence(), near(errors).overidentification()

    def serial_products(self, root: Root) -> tuple[Array, Ints]:
        """Of consecutive errors, and their clusters. Only a shock makes their mean negative."""
        errors = np.full(len(self.lines), np.nan)
        errors[self.pairs.current] = self.errors(root.point)[0]
        known = np.isfinite(products := errors * self.lines.lag(errors))
        return products[known], self.lines.cluster[known]

    def linearized(self, root: Root) -> tuple[Array, Array, Array]:
        """The regressors, instruments and clusters of the linear problem near a root."""
        return self.errors(root.point)[1], self._z, self._cluster
