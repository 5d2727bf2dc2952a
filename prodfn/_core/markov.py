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

from .._errors import DataError
from .absorb import Absorber, Effects
from .arrays import Array, Ints, centered, columns, complete, take
from .innovation import Criterion
from .linear import (
    Regression,
    independent,
    orthonormal,
    require_independent,
    require_rows,
    variation,
    whitening,
)
from .motion import LawOfMotion
from .polynomial import monomials
from .sample import Sample
from .search import ZERO, minima


@dataclass(frozen=True)
class Pairs:
    """The rows that have a lag, their lags, and the effects to absorb from such pairs."""

    current: Ints
    previous: Ints
    absorber: Absorber

    @classmethod
    def of(cls, sample: Sample, *needed: Array) -> Pairs:
        current = np.flatnonzero((sample.back > 0) & complete(sample.output, *needed))
        if not len(current):
            raise DataError(
                "No row has the lags that this fit needs: the same firm one period earlier, and a "
                "value for each term in motion= and instruments=. Check the entity and time "
                "columns, and set period= to the length of one lag."
            )
        previous = current - sample.back[current]
        # Absorbing a control at both dates makes a linear law of motion hold whatever its true
        # effect is. For years or a fixed trait the earlier date adds nothing.
        now, before = sample.effects[current], sample.effects[previous]
        changes = [not _determines(a, b) for a, b in zip(now.T, before.T, strict=True)]
        return cls(current, previous, Absorber(np.hstack([now, before[:, changes]])))


def _determines(a: Ints, b: Ints) -> bool:
    value = np.zeros(a.max() + 1, dtype=b.dtype)
    value[a] = b
    return bool((value[a] == b).all())


@dataclass(frozen=True)
class Candidate:
    """A point where the search came to rest."""

    b: Array
    criterion: float  # as a share of the innovation's variance
    innovation_sd: float
    solves: bool  # a root if exactly identified, and a strict local minimum otherwise


@dataclass(frozen=True)
class Equations:
    """The stage's q estimating equations at a point, and how they move with their inputs.

    The first `leading` belong to b, and the rest to the regressions on lagged productivity.
    """

    leading: int
    rows: Array  # (N, q) each row's own contribution
    jacobian: Array  # (q, p) in b and those regressions' coefficients
    reported: Array  # (k + motion coefficients, p) picks b and the law of motion
    wrt_level: Array  # (N, q)
    wrt_shock: Array | None  # (N, q)
    wrt_source: Array | None  # (N, q) in the lagged variable that motion terms were built from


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
        self.degree, self._level, self._terms = degree, level, terms
        self._effects = Absorber(sample.effects)
        self.net = self._effects.demean(columns(level, terms))
        self._selection = None if selection is None else sample.lag(selection)
        motion, self._all_motion = sample.motion, sample.names.motion
        if self._selection is not None:
            motion = columns(motion, monomials(self._selection[:, None], degree))
            self._all_motion += power_names("P(exit)", degree)
        self.pairs = Pairs.of(sample, motion, *([] if instruments is None else [instruments]))
        current, absorber = self.pairs.current, self.pairs.absorber
        self._now, self._before = take(self.net, current), take(self.net, self.pairs.previous)

        count = terms.shape[1] + degree + motion.shape[1] + absorber.most_parameters
        require_rows(len(current), count, "the law of motion, which uses rows with a lag,")
        self._keep_motion(take(motion, current), sample.names.dummies, len(sample.names.motion))
        given = "the controls and the law of motion's terms, on rows that have a lag"
        require_independent(self._clean(self._now[:, 1:]), take(terms, current), names, given)
        self._shock = None if shock is None or not names else shock[current]
        self.instruments = None
        if self._shock is None:
            raw = self._now[:, :0] if instruments is None else take(instruments, current)
            self.instruments = orthonormal(self._clean(raw), variation(raw))
            require_instruments(self.instruments.shape[1], names)

    def _keep_motion(self, motion: Array, dummies: frozenset[str], own: int) -> None:
        left = self.pairs.absorber.demean(motion)
        self._kept = independent(left.T @ left, variation(motion))
        needed = [j for j in range(own) if j in self._kept or self._all_motion[j] not in dummies]
        if not set(needed) <= set(self._kept):
            names = [self._all_motion[j] for j in needed]
            require_independent(left[:, needed], motion[:, needed], names, "the controls")
        self._motion = motion[:, self._kept]
        self._motion_basis = orthonormal(left[:, self._kept])
        self.motion_names = power_names("lag(productivity)", self.degree) + tuple(
            self._all_motion[j] for j in self._kept
        )

    def _clean(self, x: Array) -> Array:
        """x (n, q) net of the absorbed effects and the motion terms."""
        x = self.pairs.absorber.demean(x)
        return x - self._motion_basis @ (self._motion_basis.T @ x) if len(self._kept) else x

    @property
    def exactly_identified(self) -> bool:
        return self.instruments is not None and self.instruments.shape[1] == self._terms.shape[1]

    def least_squares(self) -> Array:
        """b from regressing the level on the terms."""
        gram = self.net.T @ self.net
        return np.linalg.solve(gram[1:, 1:], gram[1:, 0])

    @cached_property
    def problem(self) -> tuple[Criterion, Array, Array, float]:
        """The criterion in u, with b = origin + axes u, and the unit of its residuals."""
        # In these coordinates the level's residual and the terms are orthonormal, so powers of
        # productivity lose no digits to cancellation and the search does not depend on units.
        gram = self.net.T @ self.net / len(self.net)
        origin, axes = self.least_squares(), whitening(gram[1:, 1:])
        residual = np.r_[1, -origin]
        if not (variance := residual @ gram @ residual) > 1e-12 * gram[0, 0]:
            raise DataError(
                "The inputs explain expected output exactly, which leaves no productivity to "
                "model. Check that the third part is not a combination of the inputs, nor the "
                "output one of them."
            )
        sd = np.sqrt(variance)
        basis = np.column_stack([residual / sd, np.vstack([np.zeros(len(origin)), axes])]).T
        criterion = Criterion(
            (basis @ self._now.T).T,
            (basis @ self._before.T).T,
            centered(self._motion),
            self.pairs.absorber,
            self.degree,
            instruments=self.instruments,
            shock=None if self._shock is None else self._shock / sd,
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
        return self._effects.fit(self._level - self._terms @ b)

    def _regressors(self, b: Array) -> tuple[Array, Array, Array]:
        """Productivity, its lag, and the law of motion's regressors net of effects."""
        c = np.r_[1, -b]
        lagged = self._before @ c
        regressors = columns(monomials(lagged[:, None], self.degree), self._motion)
        return self._now @ c, lagged, self.pairs.absorber.demean(regressors)

    def motion_coefficients(self, b: Array) -> Array:
        omega, _, regressors = self._regressors(b)
        return _regress(omega, regressors)

    def law(self, b: Array, center: float) -> LawOfMotion:
        """The fitted law, for productivity whose sample mean is `center`."""
        omega, lagged, regressors = self._regressors(b)
        rho = _regress(omega, regressors)
        raw = columns(monomials(lagged[:, None], self.degree), self._motion)
        slopes = np.zeros(len(self._all_motion))
        slopes[self._kept] = rho[self.degree :]
        powers = np.r_[(omega - raw @ rho).mean(), rho[: self.degree]]
        innovation = self.pairs.absorber.demean(omega) - regressors @ rho
        return LawOfMotion.fitted(center, powers, slopes, lagged, innovation)

    def linearized(self, b: Array) -> tuple[Array, Array]:
        """The regressors and instruments (n, .) of the linear IV problem that approximates this."""
        assert self.instruments is not None
        omega, lagged, regressors = self._regressors(b)
        slope = _power_slopes(lagged, self.degree) @ _regress(omega, regressors)[: self.degree]
        others = Regression.on(regressors, self.pairs.absorber, "the law of motion")
        moved = self._now[:, 1:] - slope[:, None] * self._before[:, 1:]
        return others.residuals(moved), others.residuals(self.instruments)

    def equations(self, b: Array) -> Equations:
        """Differentiate the estimating equations exactly, whether or not the model holds.

        Least squares fits g to productivity but scores xi + shock. Up to a constant that
        criterion is SSR(omega + shock) - SSR(shock), each regressed on the law of motion's
        terms, so it has two regressions where GMM has one.
        """
        current, previous, absorber = self.pairs.current, self.pairs.previous, self.pairs.absorber
        omega, lagged, regressors = self._regressors(b)
        x, x_lag = self._now[:, 1:], self._before[:, 1:]
        k, width, degree = len(b), regressors.shape[1], self.degree
        power_slopes = _power_slopes(lagged, degree)
        source_slopes = self._selection_slopes()
        shock, instruments = self._shock, self.instruments
        targets = [omega] if shock is None else [omega + shock, shock]
        leading = k if instruments is None else instruments.shape[1]
        shape = len(self.net), leading + width * len(targets)
        rows, wrt_omega = np.zeros(shape, order="F"), np.zeros(shape, order="F")
        wrt_shock = None if shock is None else np.zeros(shape, order="F")
        wrt_source = None if source_slopes is None else np.zeros(shape, order="F")
        jacobian = np.zeros((shape[1], k + width * len(targets)))

        for second, target in enumerate(targets):
            sign, offset = 1 - 2 * second, second * width
            own = slice(leading + offset, leading + offset + width)
            powers = slice(own.start, own.start + degree)
            rho = _regress(target, regressors)
            residual = (absorber.demean(target) - regressors @ rho)[:, None]
            slope = (power_slopes @ rho[:degree])[:, None]
            # Each equation sums h * residual over rows.
            h = np.zeros((len(current), shape[1]), order="F")
            h[:, own] = regressors
            if instruments is None:
                h[:, :k] = sign * absorber.demean((1 - second) * x - slope * x_lag)
            else:
                h[:, :leading] = instruments
            wrt_lag = -h * slope
            wrt_lag[:, powers] += residual * power_slopes
            jacobian[:, k + offset : k + offset + width] = -h.T @ regressors
            if instruments is None:
                curvature = power_slopes[:, :-1] @ (rho[1:degree] * np.arange(2, degree + 1))
                pull = sign * residual * x_lag
                wrt_lag[:, :k] -= curvature[:, None] * pull
                jacobian[:k, k + offset : k + offset + degree] -= pull.T @ power_slopes
            rows[current] += h * residual
            wrt_omega[previous] += wrt_lag
            if not second:
                wrt_omega[current] += h
            if wrt_shock is not None:
                wrt_shock[current] += h
            if wrt_source is not None and source_slopes is not None:
                moved = -h * (source_slopes @ rho[degree:])[:, None]
                moved[:, powers.stop : own.stop] += residual * source_slopes
                wrt_source[previous] += moved

        jacobian[:, :k] = -wrt_omega.T @ self.net[:, 1:]
        # Productivity is measured from estimated means, which each row also moves.
        wrt_level = self._effects.demean(wrt_omega)
        rows -= (wrt_omega - wrt_level) * self.productivity(b)[:, None]
        reported = np.eye(k + width, jacobian.shape[1])
        if shock is not None:
            reported[k:, k + width :] = -np.eye(width)
        return Equations(leading, rows, jacobian, reported, wrt_level, wrt_shock, wrt_source)

    def _selection_slopes(self) -> Array | None:
        """(n, kept motion terms): their derivatives in the selection probability."""
        if self._selection is None:
            return None
        slopes = np.zeros((len(self.pairs.current), len(self._all_motion)))
        slopes[:, -self.degree :] = _power_slopes(self._selection[self.pairs.current], self.degree)
        return slopes[:, self._kept]


def power_names(name: str, degree: int) -> tuple[str, ...]:
    return (name, *(f"{name}^{power}" for power in range(2, degree + 1)))


def require_instruments(count: int, names: Sequence[str]) -> None:
    if count < len(names):
        raise DataError(
            f"The coefficients of {', '.join(names)} need {len(names)} instruments, and only "
            f"{count} vary independently. instruments= replaces the defaults, so list them all."
        )


def _power_slopes(x: Array, degree: int) -> Array:
    """The derivatives of x, x^2, ..., x^degree."""
    return np.vander(x, degree, increasing=True) * np.arange(1, degree + 1)


def _regress(y: Array, x: Array) -> Array:
    return np.linalg.solve(x.T @ x, x.T @ y)
