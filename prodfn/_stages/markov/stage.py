"""The second stage that the proxy estimators share.

Productivity is omega = level - terms'b, net of categorical controls, and follows

    omega_t = g(omega_{t-1}) + motion_t'slopes + xi_t

for a polynomial g. The coefficients b make xi orthogonal to instruments or, without them,
minimize the squares of xi + shock. The categories among the motion terms are absorbed, and
their coefficients are read off the effects. N counts all rows, and n those that have a lag.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.absorb import Absorber, Effects
from ..._core.arrays import Array, Ints, centered, columns, take
from ..._core.coded import CodedColumns
from ..._core.dummies import LAST, Cells, identified_coded, quasi_difference
from ..._core.linear import (
    Blocks,
    name_levels,
    orthonormal,
    require_independent,
    require_rows,
    variation,
    whitening,
)
from ..._core.minimize import Minimum
from ..._core.motion import LawOfMotion
from ..._core.pairs import Pairs
from ..._core.polynomial import monomials, power_slopes
from ..._core.sample import Sample
from ..._core.search import ZERO, minima
from ..._diagnostics.arguments import require_whole
from ..._diagnostics.errors import DataError
from .coordinates import Coordinates, omega_weights
from .criterion import Criterion


@dataclass(frozen=True)
class Candidate:
    """A point where the search came to rest."""

    b: Array
    criterion: float  # as a share of the innovation's variance
    innovation_sd: float
    solves: bool  # a root if exactly identified, and a strict local minimum otherwise


class MarkovStage:
    """The level is (N,), and the k terms (N, k) have these `names`. g has this `degree`.

    Give the `instruments` (N, q) for GMM, or the `shock` (N,) for least squares. `selection` is a
    probability (N,) whose lagged powers join the law of motion.
    """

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
        require_whole("motion_degree", degree, 1, 20)
        self.degree = degree
        self.cluster = sample.cluster
        self.absorber = Absorber(sample.effects, sample.weights)
        self.net = columns(level, terms)  # v (N, 1 + k)
        self._effects = [self._take_out_effects(column, sample) for column in self.net.T]

        self.selection = None if selection is None else sample.lag(selection)
        motion, self._all_motion_names, cells = self._motion_terms(sample)
        self.all_motion = motion  # (N, terms), redundant dummies too
        needed = [motion.complete] if instruments is None else [motion.complete, instruments]
        self.pairs = Pairs.of(sample, *needed)
        current = self.pairs.current

        count = terms.shape[1] + degree + motion.width + self.pairs.absorber.most_parameters
        require_rows(len(current), count, "the law of motion, which uses rows with a lag,")
        self._keep_motion(motion.rows(current), cells)
        self._last_law: tuple[bytes, Blocks, Array] | None = None
        self._require_identified(terms, names, through_lags=sample.lagged_controls is not None)

        self.shock = None if shock is None or not names else shock[current]
        self.instruments: Array | None = None  # (n, q), orthonormal
        self.instruments_to_draw: Array | None = None
        if self.shock is None:
            z = terms[:, :0] if instruments is None else instruments
            self._keep_instruments(take(z, current), names)

    def _take_out_effects(self, column: Array, sample: Sample) -> Effects:
        """Leave the column net of its mean and its categorical effects, and give those."""
        effects = self.absorber.fit(column)
        if effects.values:
            column -= effects.constant + effects(sample.effects)
        else:
            column -= effects.constant
        return effects

    def _motion_terms(self, sample: Sample) -> tuple[CodedColumns, tuple[str, ...], Cells]:
        """The user's terms, then any powers of the probability of exit: values, names and cells."""
        if self.selection is None:
            return sample.motion_terms, sample.names.motion, sample.motion_cells
        powers = monomials(self.selection[:, None], self.degree)
        names = power_names("P(exit)", self.degree)
        cells = {**sample.motion_cells, **dict.fromkeys(names, LAST)}
        return sample.motion_terms.followed_by(powers), sample.names.motion + names, cells

    def _keep_instruments(self, z: Array, names: Sequence[str]) -> None:
        """Make z (n, q) orthonormal, net of the effects and the motion terms."""
        net = self._clean(z)
        basis = whitening(self.pairs.absorber.weights.gram(net), variation(z))
        require_instruments(basis.shape[1], names)
        self.instruments = net @ basis
        # A draw estimates the probability of exit anew, so its powers must not be taken out yet.
        self.instruments_to_draw = (
            self.instruments if self.selection is None else centered(z) @ basis
        )

    def now(self, rows: slice) -> Array:
        """The level and the terms, net of effects, on these of the rows that have a lag."""
        return take(self.net, self.pairs.current[rows])

    def before(self, rows: slice) -> Array:
        """The level and the terms one period before these rows."""
        return take(self.net, self.pairs.previous[rows])

    def _keep_motion(self, motion: CodedColumns, cells: Cells) -> None:
        """Keep the motion terms (n, .) but for redundant dummies, and absorb their categories.

        Only the kept dummies are absorbed, so a trend beside year effects keeps its coefficient.
        """
        every_name = self._all_motion_names
        self._kept = identified_coded(
            motion, self.pairs.absorber, every_name, cells, "the controls"
        )
        self.kept_motion = motion if len(self._kept) == motion.width else motion.only(self._kept)
        self.motion = self.kept_motion.numbers  # those that stay as regressors
        self.pairs = self.pairs.absorbing(self.kept_motion.codes)
        absorber = self.pairs.absorber
        self._motion_basis = self.motion
        if self.motion.shape[1]:
            self._motion_basis = orthonormal(absorber.demean(self.motion), None, absorber.weights)
        names = tuple(every_name[j] for j in self._kept)
        self.motion_names = power_names("lag(productivity)", self.degree) + names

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
        return x - basis @ (absorber.weights.times(basis).T @ x) if basis.shape[1] else x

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
    def _standardized(self) -> tuple[Coordinates, Array]:
        """The coordinates of the search, and the basis (1 + k, 1 + k) that standardizes v."""
        gram = self._gram / len(self.net)
        origin = self.least_squares()
        axes = whitening(gram[1:, 1:])
        c = omega_weights(origin)
        variance = c @ gram @ c
        if not variance > 1e-12 * gram[0, 0]:
            reason = (
                "The inputs explain expected output exactly, which leaves no productivity to model"
            )
            raise DataError(
                f"{reason}. Check that the third part is not a combination of the inputs, nor the "
                "output one of them.",
                reason=reason,
            )
        sd = np.sqrt(variance)
        of_terms = np.vstack([np.zeros(len(origin)), axes])
        return Coordinates(origin, sd * axes, sd), np.column_stack([c / sd, of_terms]).T

    @property
    def coordinates(self) -> Coordinates:
        return self._standardized[0]

    @cached_property
    def residuals(self) -> Criterion:
        """Z'xi or xi + shock, as a function of the coordinates u."""
        coordinates, basis = self._standardized
        return Criterion(
            lambda rows: (basis @ self.now(rows).T).T,
            lambda rows: (basis @ self.before(rows).T).T,
            centered(self.motion),
            self.pairs.absorber,
            self.degree,
            instruments=self.instruments,
            shock=None if self.shock is None else self.shock / coordinates.sd,
        )

    def criterion(self, points: Array) -> Array:
        """What the search minimizes at each of the points b (B, k)."""
        residuals, _ = self.residuals(self.coordinates.to_u(points))
        return (residuals**2).sum(axis=1)

    def search(self, starts: Array) -> list[Candidate]:
        """Where the starts (B, k) lead, lowest criterion first."""
        if not starts.shape[1]:
            return [Candidate(starts[0], 0.0, np.nan, True)]
        found = minima(self.residuals, self.coordinates.to_u(starts), merge=self.residuals.by_rows)
        return [self._candidate(minimum) for minimum in found]

    def _candidate(self, minimum: Minimum) -> Candidate:
        xi_variance = float((self.residuals.innovation(minimum.point[None])[0] ** 2).sum())
        return Candidate(
            b=self.coordinates.to_b(minimum.point),
            criterion=minimum.value / max(xi_variance, ZERO),
            innovation_sd=float(self.coordinates.sd * xi_variance**0.5),
            solves=minimum.value < ZERO if self.exactly_identified else minimum.converged,
        )

    def productivity(self, b: Array) -> Array:
        """omega = level - terms'b (N,), about its mean."""
        return self.net @ omega_weights(b)

    def effects(self, b: Array) -> Effects:
        """The mean and the categorical effects that `productivity` is net of."""
        return Effects.combined(self._effects, omega_weights(b))

    def _variables(self, b: Array) -> Blocks:
        """For the rows with a lag: the law's regressors, then productivity, then any shock."""
        c = omega_weights(b)

        def make(rows: slice) -> Array:
            powers = monomials((self.before(rows) @ c)[:, None], self.degree)
            shock = [] if self.shock is None else [self.shock[rows]]
            return columns(powers, self.motion[rows], self.now(rows) @ c, *shock)

        return Blocks(make, self.pairs.absorber)

    def _regress(self, variables: Blocks) -> Array:
        """The coefficients on the law's regressors, which come first, of each later column."""
        gram = variables.gram()[0]
        width = self.degree + self.motion.shape[1]
        return np.linalg.solve(gram[:width, :width], gram[:width, width:])

    def regression(self, b: Array) -> tuple[Blocks, Array]:
        """The law's variables, and its regressors' coefficients for productivity and any shock.

        The errors, the law and the instruments' strength all ask at one b, so the last is kept.
        """
        if self._last_law is None or self._last_law[0] != b.tobytes():
            variables = self._variables(b)
            self._last_law = b.tobytes(), variables, self._regress(variables)
        return self._last_law[1:]

    @cached_property
    def contrasts(self) -> Array:
        """C (levels, d): C'effects are the d dummies' coefficients, each a level less its base."""
        motion = self.kept_motion
        absorber = self.pairs.absorber
        dummies = motion.dummies
        factor = motion.factor[dummies] - motion.codes.shape[1]
        contrasts = np.zeros((absorber.levels, len(dummies)))
        contrasts[absorber.place(factor, 1 + dummies), np.arange(len(dummies))] = 1
        contrasts[absorber.place(factor, 0), np.arange(len(dummies))] = -1
        return contrasts

    @property
    def motion_order(self) -> Ints:
        """Sorts the regressors, followed by the absorbed dummies, as `motion_names` has them."""
        terms = np.argsort(np.r_[self.kept_motion.numerical, self.kept_motion.dummies])
        return np.r_[np.arange(self.degree), self.degree + terms]

    def motion_coefficients(self, b: Array) -> Array:
        """One for each of `motion_names`."""
        variables, laws = self.regression(b)
        rho = laws[:, 0]
        effects = variables.effects[:, : len(rho) + 1] @ np.r_[-rho, 1]
        return np.r_[rho, effects @ self.contrasts][self.motion_order]

    def law(self, b: Array, center: float) -> LawOfMotion:
        """The fitted law, for productivity whose sample mean is `center`."""
        absorber = self.pairs.absorber
        variables, laws = self.regression(b)
        rho = laws[:, 0]
        lagged_omega = np.empty(absorber.rows)
        residual = np.empty(absorber.rows)  # xi, with the constant and the effects still in it
        for rows, block in variables:
            lagged_omega[rows] = block[:, 0]
            residual[rows] = block[:, : len(rho) + 1] @ np.r_[-rho, 1]
        slopes = np.zeros(len(self._all_motion_names))
        slopes[self._kept] = self.motion_coefficients(b)[self.degree :]
        of_dummies = np.r_[0, slopes[self._kept]][self.kept_motion.codes].sum(axis=1)
        powers = np.r_[absorber.weights.mean(residual - of_dummies), rho[: self.degree]]
        xi = absorber.demean(residual)
        return LawOfMotion.fitted(center, powers, slopes, lagged_omega, xi, absorber.weights)

    def linearized(self, b: Array) -> tuple[Array, Array]:
        """The regressors and instruments (n, .) of the linear IV problem that approximates this.

        The regressors are -d xi / d b = terms - g'(lagged omega) lagged terms. Both are net of the
        law's regressors and the effects, and scaled by the roots of the weights.
        """
        instruments = self.instruments
        assert instruments is not None
        c = omega_weights(b)
        rho = self.regression(b)[1][:, 0]

        def make(rows: slice) -> Array:
            before = self.before(rows)
            lagged_omega = before @ c
            g_prime = power_slopes(lagged_omega, self.degree) @ rho[: self.degree]
            regressors = self.now(rows)[:, 1:] - g_prime[:, None] * before[:, 1:]
            powers = monomials(lagged_omega[:, None], self.degree)
            return columns(powers, self.motion[rows], regressors, instruments[rows])

        blocks = Blocks(make, self.pairs.absorber)
        on_law = self._regress(blocks)
        to_residuals = np.vstack([-on_law, np.eye(on_law.shape[1])])
        net = np.empty((len(instruments), on_law.shape[1]), order="F")
        for rows, block in blocks:
            net[rows] = blocks.net(rows, block) @ to_residuals
        net = self.pairs.absorber.weights.root(net)
        return net[:, : len(b)], net[:, len(b) :]

    def selection_derivatives(self, rows: slice) -> Array | None:
        """(rows, numerical motion terms): their derivatives in the selection probability."""
        if self.selection is None:
            return None
        probability = self.selection[self.pairs.current[rows]]
        derivatives = np.zeros((len(probability), len(self._all_motion_names)))
        derivatives[:, -self.degree :] = power_slopes(probability, self.degree)
        return derivatives[:, self._kept[self.kept_motion.numerical]]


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
