"""One group's GMM estimate: the global search, and the linearization that inference needs."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, centered, summing
from ...._core.linear import independent, require_independent
from ...._core.minimize import Minimum, levenberg_marquardt, squares
from ...._diagnostics.check import Test
from ...._diagnostics.errors import DataError
from ...._inference.gmm import OVERIDENTIFIED, covariance, jackknife_residuals, left_null_space
from ...._stages.products.kinds import ThinKindError
from ..demand.fit import DemandFit
from ..demand.market import Market
from ..groups import LineGroup
from ..production.moments import GroupMoments, MomentState
from ..production.motion import MotionBuilder, MotionEquation, MotionOptions, SolvedLaw
from ..production.technology import Technologies
from .jacobian import MomentJacobian, StateDerivatives
from .layout import ParameterLayout
from .starts import FirstGuess

# Among more parameters, a start far from the guess is nearly sure to be worse for some product.
FEW_PARAMETERS = 24
_STARTS = 6
_NEAR_ZERO = 0.03
_WILD_LAG = 2.0
_LEAST_VARIANCE = 0.02  # of a combination of moments, where one is usual


class UnidentifiedError(DataError):
    """A group has fewer independent moments than parameters."""

    REASON = "The moments cannot identify the technology and the law of motion"
    finding = f"{REASON}: the instruments are too few, or terms are constant or collinear"

    def __init__(self, *_: object) -> None:
        remedy = (
            "Check that outputs and inputs vary, and that instruments= has the state inputs and "
            "the lagged inputs."
        )
        super().__init__(f"{self.finding}. {remedy}", reason=self.REASON)


@dataclass(frozen=True)
class SharedSetting:
    """What all groups of a fit share."""

    center: Array
    demand: DemandFit | None
    motion: MotionOptions
    optimal: bool
    clusters: int


@dataclass(frozen=True)
class LinearizedGroup:
    """The moments near a point, net of what the laws' coefficients absorb."""

    moments: Array  # (M,)
    contributions: Array  # (G, M), with each cluster's effect through the demand estimates
    slopes: Array  # (M, p)
    plain: Array | None  # the contributions before the jackknife, which add up to the moments

    def influence(self) -> Array:
        # The ridge turns a direction that nothing identifies into a huge standard error.
        gram = self.slopes.T @ self.slopes + 1e-8 * np.eye(self.slopes.shape[1])
        return -self.contributions @ np.linalg.solve(gram, self.slopes.T).T

    def overidentification(self) -> Test | None:
        """Hansen's test, with no degree of freedom for a combination that the model makes exact."""
        assert self.plain is not None
        left = left_null_space(self.slopes)
        # Centered contributions would reject most true models that have few clusters a moment.
        variances, axes = np.linalg.eigh(covariance(self.plain @ left))
        distances = (self.moments @ left @ axes) ** 2 / np.maximum(variances, _LEAST_VARIANCE)
        df = int((variances > _LEAST_VARIANCE).sum())
        return Test(OVERIDENTIFIED, float(distances.sum()), df) if df else None


@dataclass(frozen=True)
class GroupStart:
    """What a bootstrap draw takes over from the full sample."""

    point: Array
    lags: list[Ints]
    terms: list[Ints]


class GroupFit:
    def __init__(
        self,
        group: LineGroup,
        labels: tuple[str, ...],
        layout: ParameterLayout,
        setting: SharedSetting,
        start: GroupStart | None = None,
    ) -> None:
        """`labels` are those of the kinds."""
        self.group = group
        self.labels = labels
        self.layout = layout
        self.setting = setting
        market = Market.of(group, setting.demand)
        self.guess = FirstGuess.of(group, market)
        build = MotionBuilder(
            group, market, self.guess.productivity, layout.bundled, setting.motion
        )
        equations = build(labels, start.lags if start else None, start.terms if start else None)
        self.within_years = build.within_years
        self.moments = GroupMoments(
            group, layout, setting.center, market, equations, setting.optimal
        )
        self.jacobian = MomentJacobian(self.moments)
        self.rival = np.inf  # how far above the lowest minimum the next one lies
        self.moments.weigh_at(point := start.point if start else self._global_search())
        # Fixed weights favor small innovations, which biases the state elasticities.
        criterion = squares(self.jacobian.system(updated=True))
        self.best = levenberg_marquardt(criterion, point, layout.box, tolerance=1e-10, steps=30)
        if not self.best.converged:  # near zero, an elasticity's log allocation makes steps crawl
            self.best = levenberg_marquardt(
                criterion, self.best.point, layout.box, tolerance=1e-6, steps=200
            )
        self.point = self.best.point
        self.state = self.moments.state(self.best.point)
        self.moments.weights = self.moments.updated(self.state)

    @property
    def technologies(self) -> Technologies:
        return self.state.firms.technologies

    @property
    def laws(self) -> list[tuple[MotionEquation, SolvedLaw]]:
        """Each kind's law of motion, with its solution at the estimate."""
        return list(zip(self.moments.equations, self.state.laws, strict=True))

    @property
    def settled(self) -> GroupStart:
        equations = self.moments.equations
        lags = [one.lags.kinds for one in equations]
        return GroupStart(self.point, lags, [one.kept for one in equations])

    @property
    def wild(self) -> bool:
        """Whether the search made productivities collinear, with lags that offset each other."""
        pairs = zip(self.moments.equations, self.state.laws, strict=True)
        return any(abs(law.coefficients[one.lags.own]) > _WILD_LAG for one, law in pairs)

    def evenly(self) -> GroupFit:
        """The same with no extra weight on contrasts, for a joint set.

        That weight magnifies the errors of demand, and with them the set's one critical value.
        """
        other = copy(self)
        other.moments = copy(self.moments)
        other.moments.weigh_at(self.point, contrasts=False)
        other.jacobian = MomentJacobian(other.moments)
        return other

    def starts(self, count: int) -> list[Array]:
        return self.guess.starts(
            self.layout, count if len(self.layout.box) <= FEW_PARAMETERS else 1
        )

    def _global_search(self) -> Array:
        starts = self.starts(_STARTS)
        self._require_identifiable(self.moments.state(starts[0]))
        self.moments.weigh_at(starts[0])
        found = self.search(starts)
        if len(found) > 1:
            self.moments.weigh_at(found[0].point)
            found = self.search([one.point for one in found])
        self.rival = found[1].value - found[0].value if found[1:] else np.inf
        return found[0].point

    def _require_identifiable(self, state: MomentState) -> None:
        sample = self.group.sample
        names = self.group.sample.names
        terms = np.hstack([sample.state, sample.controls])
        require_independent(centered(terms), terms, names.state + names.controls)
        for label, law in zip(self.labels, state.laws, strict=True):
            if len(independent(law.zx.T @ law.zx)) < law.zx.shape[1]:
                error = UnidentifiedError()
                raise ThinKindError(str(error), label, reason=error.REASON, finding=error.finding)
        extra = sum(np.subtract(*law.zx.shape) for law in state.laws)
        if state.share_moments.size + extra < len(self.layout.box):
            raise UnidentifiedError

    def search(self, starts: list[Array]) -> list[Minimum]:
        """The distinct local minima under fixed weights, roughly and lowest first."""
        f = squares(self.jacobian.system())
        box = self.layout.box
        found = [levenberg_marquardt(f, start, box, tolerance=1e-4, steps=40) for start in starts]
        kept: list[Minimum] = []
        for one in sorted(found, key=lambda one: one.value):
            if all(abs(one.point - other.point).max() > 0.05 for other in kept):
                kept.append(one)
        return kept

    def _scores(
        self, state: MomentState, j: int, combinations: Array, jackknife: bool = True
    ) -> Array:
        """(G, q): each cluster's own part of q combinations of one law's moments."""
        one = self.moments.equations[j]
        errors = state.laws[j].innovation
        cluster = self.group.sample.cluster[one.now]
        constant = np.full(len(errors), len(errors) ** -0.5)
        errors = (
            jackknife_residuals(errors, np.c_[one.instruments, constant], cluster)
            if jackknife
            else errors
        )
        return summing(errors, cluster, self.setting.clusters) @ (one.instruments @ combinations)

    def through_demand(
        self, state: MomentState, read: Callable[[StateDerivatives], Array]
    ) -> Array | float:
        """(G, q): each cluster's effect through demand on what `read` gives (q, P)."""
        demand = self.setting.demand
        if demand is None or (found := self.jacobian.in_demand(state, demand)) is None:
            return 0.0
        slopes = read(found[0])
        used = found[1]
        weights = np.zeros((len(slopes), max(used[-1] + 1, demand.count)))
        weights[:, used] = slopes
        return demand.influence(weights)

    def linearize(self, point: Array, updated: bool = False) -> LinearizedGroup:
        moments = self.moments
        state = moments.state(point)
        weights = moments.updated(state) if updated else moments.weights
        left = [left_null_space(law.zx) for law in state.laws]

        def net(shares: Array, laws: list[Array]) -> Array:
            return weights(shares, [a.T @ b for a, b in zip(left, laws, strict=True)])

        def read(changes: StateDerivatives) -> Array:
            return net(changes.share_moments, changes.law_moments)

        def own(jackknife: bool) -> Array:
            shares = moments.share_contributions(state, self.setting.clusters, jackknife)
            return weights(
                shares, [self._scores(state, j, x, jackknife).T for j, x in enumerate(left)]
            ).T

        through = self.through_demand(state, read)
        return LinearizedGroup(
            net(state.share_moments, [law.moments for law in state.laws]),
            own(True) + through,
            read(self.jacobian.in_point(state, point)),
            None if updated else own(False) + through,
        )

    def away_from_zero(self) -> LinearizedGroup | None:
        """For the errors, if a state elasticity is near zero.

        A line's log allocation is steep without bound there, which would pass for precision.
        """
        technologies = self.state.firms.technologies
        free = self.moments.free
        own = technologies.elasticities
        if not (self.group.firms.multi_product and (own[:, free:] < _NEAR_ZERO).any()):
            return None
        own[:, free:] = own[:, free:].clip(_NEAR_ZERO)
        controls = self.layout.controls(self.point)
        return self.linearize(self.layout.point(own, technologies.substitution, controls))

    def law_influence(self, on_point: Array) -> Array:
        """(G, coefficients of all laws), given the influence on the point."""
        state = self.state
        starts = self.jacobian.coefficient_starts
        out = on_point @ np.vstack(self.jacobian.in_point(state, self.point).laws).T
        out += self.through_demand(state, lambda changes: np.vstack(changes.laws))
        for j, law in enumerate(state.laws):
            out[:, starts[j] : starts[j + 1]] += self._scores(state, j, law.zx @ law.inverse)
        return out
