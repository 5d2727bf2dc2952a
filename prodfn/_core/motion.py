"""A fitted law of motion for productivity, and forecasts from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from .._diagnostics.errors import DataError
from .._records import record
from .arrays import Array
from .weights import EQUAL, Weights

_INNOVATION_NODES = 101
_SHIFT_NODES = 17
_GRID_POINTS = 1201


@record("law of motion")
@dataclass(frozen=True)
class LawOfMotion:
    """omega' - center = polynomial(omega - center) + terms'slopes + innovation."""

    center: float
    powers: Array  # the polynomial's coefficients, from the constant up
    slopes: Array  # one for each further term
    persistence: float  # the polynomial's mean derivative in the sample
    support: tuple[float, float]  # the range of omega - center
    innovations: Array  # equally likely values that stand for the innovation's distribution
    innovation_sd: float

    @classmethod
    def fitted(
        cls,
        center: float,
        powers: Array,
        slopes: Array,
        lagged: Array,
        innovation: Array,
        weights: Weights = EQUAL,
    ) -> LawOfMotion:
        """From the coefficients, and lagged omega - center and the innovation on each row."""
        # Neither the nodes nor the support may reveal one firm's value, since they are saved.
        sd = float(weights.variance(innovation) ** 0.5)
        nodes = _nodes(innovation, sd)
        low = float(np.floor(10 * lagged.min()) / 10)
        high = float(np.ceil(10 * lagged.max()) / 10)
        # mean g'(lagged) = sum over p of  p powers_p mean(lagged^(p - 1))
        moments = [weights.mean(lagged**power) for power in range(len(powers) - 1)]
        persistence = float((powers[1:] * np.arange(1, len(powers))) @ moments)
        return cls(center, powers, slopes, persistence, (low, high), nodes, sd)

    def _step(self, omega: Array) -> Array:
        """The polynomial, continued as a line beyond the sample, where it would explode."""
        inside = np.clip(omega, *self.support)
        return polynomial.polyval(inside, self.powers) + self.persistence * (omega - inside)

    def forecast(self, omega: Array, terms: Array, horizon: int) -> Array:
        """Expected productivity `horizon` periods ahead, with the further terms held fixed."""
        shift = terms @ self.slopes
        ahead = self._step(omega - self.center) + shift
        known = np.isfinite(ahead)
        if horizon > 1 and known.any():
            ahead[known] = self._later(ahead[known], shift[known], horizon - 1)
        return ahead + self.center

    def _later(self, mean: Array, shift: Array, periods: int) -> Array:
        """Carry next period's mean further, interpolating between a few values of the shift."""
        nodes = np.unique(shift)
        if len(nodes) > _SHIFT_NODES:
            nodes = np.linspace(nodes[0], nodes[-1], _SHIFT_NODES)
        total = np.zeros(len(mean))
        for node, unit in zip(nodes, np.eye(len(nodes)), strict=True):
            total += np.interp(shift, nodes, unit) * self._integrate(mean, node, periods)
        return total

    def _integrate(self, mean: Array, shift: float, periods: int) -> Array:
        """Backward recursion on a grid: a curved law makes E g(omega) differ from g(E omega)."""
        low, high = self.support
        grid = np.linspace(low + self.innovations[0], high + self.innovations[-1], _GRID_POINTS)
        following = self._step(grid[:, None] + self.innovations) + shift
        values = grid
        tail_slope = 1.0

        def at(points: Array) -> Array:
            inside = np.clip(points, grid[0], grid[-1])
            return np.interp(inside, grid, values) + tail_slope * (points - inside)

        for _ in range(periods):
            values = at(following).mean(axis=1)
            tail_slope *= self.persistence
        return at(mean)


def _nodes(innovation: Array, sd: float) -> Array:
    """The means of equally large bins of the innovation, set to mean zero and this spread."""
    count = min(_INNOVATION_NODES, max(len(innovation) // 10, 2))
    sizes = np.full(count, len(innovation) // count)
    sizes[: len(innovation) % count] += 1
    nodes = np.add.reduceat(np.sort(innovation), sizes.cumsum() - sizes) / sizes
    nodes -= nodes.mean()
    return nodes * sd / (nodes.std() or 1)


def required(law: LawOfMotion | None) -> LawOfMotion:
    """The law, for a forecast that cannot do without one."""
    if law is None:
        raise DataError(
            "A forecast needs a law of motion, and too few firms were seen in consecutive "
            "periods to fit one. Fit a longer panel, or check period=.",
            reason="A forecast needs a law of motion, and too few firms were seen in consecutive "
            "periods to fit one",
        )
    return law
