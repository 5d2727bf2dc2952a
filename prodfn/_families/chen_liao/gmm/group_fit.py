"""One group's GMM estimate: the technologies that minimize its weighted moments.

Under Cobb-Douglas it takes two stages, as the proof of identification does. The laws of motion are
weak instruments for the free inputs, and in a small set they would bias those elasticities.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Mask, centered
from ...._core.linear import independent, require_independent
from ...._core.minimize import Minimum, System, levenberg_marquardt, squares
from ...._diagnostics.errors import DataError
from ...._stages.products.kinds import ThinKindError
from ..demand.fit import DemandFit
from ..demand.market import Market
from ..groups import LineGroup
from ..production.instruments import MotionBuilder, MotionOptions
from ..production.layout import ParameterLayout
from ..production.moments import GroupMoments, MomentState
from ..production.motion import MotionEquation, SolvedLaw
from ..production.technology import Technologies
from ..warm_start import GroupStart
from .jacobian import MomentJacobian
from .starts import FirstGuess

# Among more parameters, a start far from the guess is nearly sure to be worse for some product.
FEW_PARAMETERS = 24
_STARTS = 6
_DISTINCT = 0.05  # two minima differ by this much in some coordinate

_UNIDENTIFIED = "The moments cannot identify the technology and the law of motion"


class UnidentifiedError(DataError):
    """A group has fewer moments than parameters."""

    finding = f"{_UNIDENTIFIED}: the instruments are too few, or terms are constant or collinear"


@dataclass(frozen=True)
class SharedSetting:
    """What all groups of a fit share."""

    center: Array  # (k,) where log inputs are measured from
    demand: DemandFit | None
    motion: MotionOptions
    optimal: bool  # whether (8) allocates the inputs, and not the revenue shares
    clusters: int


class GroupFit:
    def __init__(
        self,
        group: LineGroup,
        labels: tuple[str, ...],
        layout: ParameterLayout,
        setting: SharedSetting,
        start: GroupStart | None = None,
    ) -> None:
        """`labels` are those of the kinds. A `start` takes the place of the global search."""
        self.group = group
        self.labels = labels
        self.layout = layout
        self.setting = setting

        # The moments, with instruments that rest on a first guess of productivity.
        market = Market.of(group, setting.demand)
        self.guess = FirstGuess.of(group, market)
        builder = MotionBuilder(
            group, market, self.guess.productivity, layout.bundled, setting.motion
        )
        self.within_years = builder.within_years
        laws = self._laws_of_motion(builder, start)
        self.moments = GroupMoments(group, layout, setting.center, market, laws, setting.optimal)
        self.jacobian = MomentJacobian(self.moments)

        if start is None:
            self._require_identifiable(self.moments.state(self.starts(1)[0]))

        # The free inputs' elasticities, where the share equations identify them (Proposition 4).
        self.set_by_shares = layout.set_by_shares(self.moments.free)
        of_shares = self._solve_shares()
        self._held = layout.box_holding(self.set_by_shares, of_shares.point)

        # The others: a rough global search under fixed weights, then continuously updated GMM.
        self.rival = np.inf  # how far above the lowest minimum the next one lies
        first_step = start.point if start else self._global_search()
        best = self._continuously_updated(first_step.clip(*self._held.T))
        self.best = Minimum(best.point, best.value, best.converged and of_shares.converged)

        self.point = self.best.point
        self.state = self.moments.state(self.point)
        self.moments.weights = self.moments.updated(self.state)

    def _laws_of_motion(
        self, builder: MotionBuilder, start: GroupStart | None
    ) -> list[MotionEquation]:
        if start is None:
            return [builder.equation(j, label) for j, label in enumerate(self.labels)]
        return [
            builder.equation(j, label, start.lags[j], start.terms[j])
            for j, label in enumerate(self.labels)
        ]

    def _solve_shares(self) -> Minimum:
        """The first guess, with the coordinates that the share equations set at their solution."""
        guess = self.starts(1)[0]
        if not self.set_by_shares.any():
            return Minimum(guess, 0.0, True)
        self.moments.weigh_at(guess)
        system = self.jacobian.share_system(self.set_by_shares)
        # The minimum is zero, and a tolerance is relative to the value.
        return self._search(system, guess, self.set_by_shares, 1e-10, steps=100, offset=1.0)

    def _search(
        self,
        system: System,
        start: Array,
        moving: Mask,
        tolerance: float,
        steps: int,
        offset: float = 0.0,
    ) -> Minimum:
        """The least of the squares plus `offset`, over the `moving` coordinates."""

        def point(own: Array) -> Array:
            whole = start.copy()
            whole[moving] = own
            return whole

        sum_of_squares = squares(lambda own: system(point(own)))

        def criterion(own: Array) -> tuple[float, Callable[[], tuple[Array, Array]]]:
            value, derivatives = sum_of_squares(own)
            return value + offset, derivatives

        box = self.layout.box[moving]
        end = levenberg_marquardt(criterion, start[moving], box, tolerance=tolerance, steps=steps)
        return Minimum(point(end.point), end.value, end.converged)

    def _global_search(self) -> Array:
        """The lowest minimum from several starts. Rivals are compared under its own weights."""
        starts = [start.clip(*self._held.T) for start in self.starts(_STARTS)]
        self.moments.weigh_at(starts[0])
        minima = self.local_minima(starts, ~self.set_by_shares)
        if len(minima) > 1:
            self.moments.weigh_at(minima[0].point)
            minima = self.local_minima([minimum.point for minimum in minima], ~self.set_by_shares)
        if len(minima) > 1:
            self.rival = minima[1].value - minima[0].value
        return minima[0].point

    def _continuously_updated(self, start: Array) -> Minimum:
        """The minimum with each law weighted by its innovations' spread at the point itself.

        Fixed weights favor small innovations, which biases the state elasticities.
        """
        self.moments.weigh_at(start)
        moving = ~self.set_by_shares
        system = self.jacobian.system(updated=True, moving=moving)
        minimum = self._search(system, start, moving, 1e-10, steps=30)
        if minimum.converged:
            return minimum
        # Near zero, an elasticity's log allocation makes the steps crawl.
        return self._search(system, minimum.point, moving, 1e-6, steps=200)

    def starts(self, count: int) -> list[Array]:
        few = len(self.layout.box) <= FEW_PARAMETERS
        return self.guess.starts(self.layout, count if few else 1)

    def local_minima(self, starts: list[Array], moving: Mask) -> list[Minimum]:
        """The distinct local minima under fixed weights, roughly and lowest first."""
        system = self.jacobian.system(moving=moving)
        ends = [self._search(system, start, moving, 1e-4, steps=40) for start in starts]
        distinct: list[Minimum] = []
        for end in sorted(ends, key=lambda end: end.value):
            if all(abs(end.point - other.point).max() > _DISTINCT for other in distinct):
                distinct.append(end)
        return distinct

    def _require_identifiable(self, state: MomentState) -> None:
        sample = self.group.sample
        terms = np.hstack([sample.state, sample.controls])
        require_independent(centered(terms), terms, sample.names.state + sample.names.controls)
        finding = UnidentifiedError.finding
        message = (
            f"{finding}. Check that outputs and inputs vary, and that instruments= has the state "
            "inputs and the lagged inputs."
        )
        moments = state.share_moments.size
        for label, law in zip(self.labels, state.laws, strict=True):
            instruments, coefficients = law.zx.shape
            if len(independent(law.zx.T @ law.zx)) < coefficients:
                raise ThinKindError(message, label, reason=_UNIDENTIFIED, finding=finding)
            moments += instruments - coefficients
        if moments < len(self.layout.box):
            raise UnidentifiedError(message, reason=_UNIDENTIFIED)

    @property
    def technologies(self) -> Technologies:
        return self.state.technologies

    @property
    def laws(self) -> list[tuple[MotionEquation, SolvedLaw]]:
        """Each kind's law of motion, with its solution at the estimate."""
        return list(zip(self.moments.equations, self.state.laws, strict=True))

    def warm_start(self) -> GroupStart:
        equations = self.moments.equations
        lags = [equation.lags.kinds for equation in equations]
        terms = [equation.kept for equation in equations]
        return GroupStart(self.point, lags, terms)

    def evenly_weighted(self) -> GroupFit:
        """The same fit with no extra weight on contrasts of the share equations, for a joint set.

        That weight magnifies the errors of demand, and with them the set's one critical value.
        """
        other = copy(self)
        other.moments = copy(self.moments)
        other.moments.weigh_at(self.point, contrasts=False)
        other.jacobian = MomentJacobian(other.moments)
        return other
