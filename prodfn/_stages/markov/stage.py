"""The second stage that the proxy estimators share.

Productivity is omega = level - terms'b, net of categorical controls, and follows

    omega_t = g(omega_{t-1}) + motion_t'slopes + xi_t

for a polynomial g. The coefficients b make xi orthogonal to instruments or, without them,
minimize the squares of xi + shock. N counts all rows, and n those that have a lag.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.absorb import Absorber, Effects
from ..._core.arrays import Array, centered, columns, take
from ..._core.dummies import LAST, Cells, identified_columns, quasi_difference
from ..._core.linear import (
    Blocks,
    name_levels,
    orthonormal,
    require_independent,
    require_rows,
    variation,
    whitening,
)
from ..._core.motion import LawOfMotion
from ..._core.pairs import Pairs
from ..._core.polynomial import monomials, power_slopes
from ..._core.sample import Sample
from ..._core.search import ZERO, minima
from ..._diagnostics.arguments import require_whole
from ..._diagnostics.errors import DataError
from .innovation import Criterion


@dataclass(frozen=True)
class Candidate:
    """A point where the search came to rest."""

    b: Array
    criterion: float  # as a share of the innovation's variance
    innovation_sd: float
    solves: bool  # a root if exactly identified, and a strict local minimum otherwise


class MarkovStage:
    def __init__(
        self,
        sample: Sample,
        level: Array,
        terms: Array,
        names: Sequence[str],
        degree: int,
        *,
        instruments: Array | None = None,
        shock: Array | None = None,
        selection: Array | None = None,
    ) -> None:
        """`selection` is a probability (N,) whose lagged powers join the law of motion."""
        require_whole("motion_degree", degree, 1, 20)
        self.degree = degree
        self.cluster = sample.cluster
        self.absorber = Absorber(sample.effects, sample.weights)
        self.net = columns(level, terms)
        self._effects = [self.absorber.fit(column) for column in self.net.T]
        for column, effects in zip(self.net.T, self._effects, strict=True):
            column -= (
                effects.constant + effects(sample.effects) if effects.values else effects.constant
            )
        self.selection = None if selection is None else sample.lag(selection)
        motion, self._all_motion = sample.motion, sample.names.motion
        cells = dict(sample.motion_cells)
        if self.selection is not None:
            motion = columns(motion, monomials(self.selection[:, None], degree))
            cells |= dict.fromkeys(power_names("P(exit)", degree), LAST)
            self._all_motion += power_names("P(exit)", degree)
        self.pairs = Pairs.of(sample, motion, *([] if instruments is None else [instruments]))
        current = self.pairs.current
        absorber = self.pairs.absorber

        count = terms.shape[1] + degree + motion.shape[1] + absorber.most_parameters
        require_rows(len(current), count, "the law of motion, which uses rows with a lag,")
        self._keep_motion(take(motion, current), cells)
        self._require_identified(terms, names, through_lags=sample.lagged_controls is not None)
        self.shock = None if shock is None or not names else shock[current]
        # The second keeps its part in the powers of `selection`, which a draw estimates anew.
        self.instruments = self.instruments_to_draw = None
        if self.shock is None:
            z = take(terms[:, :0] if instruments is None else instruments, current)
            scale = variation(z)
            raw = None if selection is None else z
            z = self._clean(z)
            basis = whitening(absorber.weights.gram(z), scale)
            self.instruments = z @ basis
            self.instruments_to_draw = self.instruments if raw is None else centered(raw) @ basis
            require_instruments(self.instruments.shape[1], names)

    def now(self, rows: slice) -> Array:
        """The level and the terms, net of effects, on these of the rows that have a lag."""
        return take(self.net, self.pairs.current[rows])

    def before(self, rows: slice) -> Array:
        return take(self.net, self.pairs.previous[rows])

    def _keep_motion(self, motion: Array, cells: Cells) -> None:
        left = self.pairs.absorber.demean(motion)
        self._kept = identified_columns(left, motion, self._all_motion, cells, "the controls")
        self.motion = motion[:, self._kept]
        self._motion_basis = orthonormal(left[:, self._kept], None, self.pairs.absorber.weights)
        self.motion_names = power_names("lag(productivity)", self.degree) + tuple(
            self._all_motion[j] for j in self._kept
        )

    def _require_identified(self, terms: Array, names: Sequence[str], through_lags: bool) -> None:
        """With `through_lags`, a term may vary at the earlier date of the pairs alone."""

        def paired(x: Array) -> Array:
            now = take(x, self.pairs.current)
            return quasi_difference(now, take(x, self.pairs.previous)) if through_lags else now

        given = "the controls and the law of motion's terms, on rows that have a lag"
        require_independent(self._clean(paired(self.net[:, 1:])), paired(terms), names, given)

    def _clean(self, x: Array) -> Array:
        """x (n, q) net of the absorbed effects and the motion terms."""
        absorber = self.pairs.absorber
        basis = self._motion_basis
        x = absorber.demean(x)
        return x - basis @ (absorber.weights.times(basis).T @ x) if len(self._kept) else x

    @property
    def exactly_identified(self) -> bool:
        return self.instruments is not None and self.instruments.shape[1] == self.net.shape[1] - 1

    def least_squares(self) -> Array:
        """b from regressing the level on the terms."""
        return np.linalg.solve(self._gram[1:, 1:], self._gram[1:, 0])

    @cached_property
    def _gram(self) -> Array:
        return self.absorber.weights.gram(self.net)

    @cached_property
    def problem(self) -> tuple[Criterion, Array, Array, float]:
        """The criterion in u, with b = origin + axes u, and the unit of its residuals."""
        # In these coordinates the level's residual and the terms are orthonormal, so powers of
        # productivity lose no digits to cancellation and the search does not depend on units.
        gram = self._gram / len(self.net)
        origin = self.least_squares()
        axes = whitening(gram[1:, 1:])
        residual = np.r_[1, -origin]
        if not (variance := residual @ gram @ residual) > 1e-12 * gram[0, 0]:
            raise DataError(
                "The inputs explain expected output exactly, which leaves no productivity to "
                "model. Check that the third part is not a combination of the inputs, nor the "
                "output one of them.",
                reason="The inputs explain expected output exactly, which leaves no productivity "
                "to model",
            )
        sd = np.sqrt(variance)
        basis = np.column_stack([residual / sd, np.vstack([np.zeros(len(origin)), axes])]).T
        criterion = Criterion(
            lambda rows: (basis @ self.now(rows).T).T,
            lambda rows: (basis @ self.before(rows).T).T,
            centered(self.motion),
            self.pairs.absorber,
            self.degree,
            instruments=self.instruments,
            shock=None if self.shock is None else self.shock / sd,
        )
        return criterion, origin, sd * axes, sd

    def criterion(self, points: Array) -> Array:
        """What the search minimizes at each of the points (B, k)."""
        criterion, origin, axes, _ = self.problem
        return (criterion(np.linalg.solve(axes, (points - origin).T).T)[0] ** 2).sum(axis=1)

    def search(self, starts: Array) -> list[Candidate]:
        """Where the starts (B, k) lead, lowest criterion first."""
        if not starts.shape[1]:
            return [Candidate(starts[0], 0.0, np.nan, True)]
        criterion, origin, axes, sd = self.problem
        found = []
        for minimum in minima(criterion, np.linalg.solve(axes, (starts - origin).T).T):
            xi_variance = float((criterion.innovation(minimum.point[None])[0] ** 2).sum())
            found.append(
                Candidate(
                    origin + axes @ minimum.point,
                    minimum.value / max(xi_variance, ZERO),
                    sd * xi_variance**0.5,
                    minimum.value < ZERO if self.exactly_identified else minimum.converged,
                )
            )
        return found

    def productivity(self, b: Array) -> Array:
        """(N,), about its mean."""
        return self.net @ np.r_[1, -b]

    def effects(self, b: Array) -> Effects:
        return Effects.combined(self._effects, np.r_[1, -b])

    def variables(self, b: Array) -> Blocks:
        """For the rows with a lag: the law's regressors, then productivity, then any shock."""
        c = np.r_[1, -b]

        def make(rows: slice) -> Array:
            powers = monomials((self.before(rows) @ c)[:, None], self.degree)
            shock = [] if self.shock is None else [self.shock[rows]]
            return columns(powers, self.motion[rows], self.now(rows) @ c, *shock)

        return Blocks(make, self.pairs.absorber)

    def regress(self, variables: Blocks) -> Array:
        """The law's coefficients for productivity, and for any shock, one column each."""
        gram = variables.gram()[0]
        width = len(self.motion_names)
        return np.linalg.solve(gram[:width, :width], gram[:width, width:])

    def motion_coefficients(self, b: Array) -> Array:
        return self.regress(self.variables(b))[:, 0]

    def law(self, b: Array, center: float) -> LawOfMotion:
        """The fitted law, for productivity whose sample mean is `center`."""
        variables = self.variables(b)
        n = self.pairs.absorber.rows
        rho = self.regress(variables)[:, 0]
        lagged = np.empty(n)
        left = np.empty(n)
        for rows, block in variables:
            lagged[rows] = block[:, 0]
            left[rows] = block[:, : len(rho) + 1] @ np.r_[-rho, 1]
        slopes = np.zeros(len(self._all_motion))
        slopes[self._kept] = rho[self.degree :]
        absorber = self.pairs.absorber
        powers = np.r_[absorber.weights.mean(left), rho[: self.degree]]
        left = absorber.demean(left)
        return LawOfMotion.fitted(center, powers, slopes, lagged, left, absorber.weights)

    def linearized(self, b: Array) -> tuple[Array, Array]:
        """The regressors and instruments (n, .) of the linear IV problem that approximates this."""
        instruments = self.instruments
        c = np.r_[1, -b]
        k = len(b)
        assert instruments is not None
        rho = self.motion_coefficients(b)

        def make(rows: slice) -> Array:
            before = self.before(rows)
            slope = power_slopes(before @ c, self.degree) @ rho[: self.degree]
            moved = self.now(rows)[:, 1:] - slope[:, None] * before[:, 1:]
            powers = monomials((before @ c)[:, None], self.degree)
            return columns(powers, self.motion[rows], moved, instruments[rows])

        blocks = Blocks(make, self.pairs.absorber)
        weights = self.regress(blocks)
        weights = np.vstack([-weights, np.eye(weights.shape[1])])
        out = np.empty((len(instruments), weights.shape[1]), order="F")
        for rows, block in blocks:
            out[rows] = blocks.net(rows, block) @ weights
        out = self.pairs.absorber.weights.root(out)
        return out[:, :k], out[:, k:]

    def selection_slopes(self, rows: slice) -> Array | None:
        """(rows, kept motion terms): their derivatives in the selection probability."""
        if self.selection is None:
            return None
        probability = self.selection[self.pairs.current[rows]]
        slopes = np.zeros((len(probability), len(self._all_motion)))
        slopes[:, -self.degree :] = power_slopes(probability, self.degree)
        return slopes[:, self._kept]


def power_names(name: str, degree: int) -> tuple[str, ...]:
    return (name, *(f"{name}^{power}" for power in range(2, degree + 1)))


def require_instruments(count: int, names: Sequence[str]) -> None:
    if count < len(names):
        problem = (
            f"The coefficients of {', '.join(names)} need {len(names)} instruments, and only "
            f"{count} vary independently"
        )
        raise DataError(
            f"{problem}. instruments= replaces the defaults, so list them all.",
            reason="Too few instruments vary independently" if name_levels(names) else problem,
        )
