"""The second stage when measured inputs x carry a price w that is linear in a few signals:

    omega = phi - f(x - w; b) - controls'c,    w = signals'gamma

The parameters are (b, gamma, c). The shared Markov stage is linear in its coefficients, so it is
used twice: to search globally with w as a control, which is exact under Cobb-Douglas, and as the
tangent at one point, which gives Newton's step and the standard errors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, Mask, columns
from ..._core.minimize import levenberg_marquardt, squares
from ..._core.sample import Sample
from ..._core.search import ZERO
from ..._core.technology import Technology, Terms
from ..._diagnostics.errors import DataError
from ..._inference.gmm import Linearization
from ..._stages.control_function.second_stage import start_grid
from ..._stages.markov.equations import MarkovEquations
from ..._stages.markov.stage import Candidate, MarkovStage

_MOST_STEPS = 25


@dataclass(frozen=True)
class PricedStage:
    """The moment conditions in a point (b, gamma, c), with what a root finder needs of them."""

    sample: Sample
    level: Array  # (N,) phi
    terms: Terms
    deflated: Mask  # the inputs that carry the price
    signals: Array  # (N, 0 to 2)
    names: tuple[str, ...]
    degree: int  # of the law of motion
    instruments: Array
    selection: Array | None  # (N,) the probability of staying with one product

    def split(self, point: Array) -> tuple[Technology, Array, Array]:
        """The technology, gamma and c."""
        b, gamma, c = np.split(point, np.cumsum([len(self.terms.powers), self.signals.shape[1]]))
        return Technology(self.terms, b), gamma, c

    def _quantities(self, gamma: Array) -> Array:
        """(N, inputs): x - w."""
        return self.sample.inputs - np.outer(self.signals @ gamma, self.deflated)

    def _explained(self, point: Array) -> Array:
        """(N,): f(x - w; b) + controls'c."""
        technology, gamma, c = self.split(point)
        x = self._quantities(gamma)
        return self.terms(x) @ technology.coefficients + self.sample.controls @ c

    def productivity(self, point: Array) -> Array:
        return Absorber(self.sample.effects).demean(self.level - self._explained(point))

    def elasticities(self, point: Array) -> Array:
        """Mean elasticities. The signals average zero, so these are at the mean inputs."""
        return self.split(point)[0].elasticities(self._mean_inputs)[0]

    def cost_slope(self, point: Array) -> float:
        """How far input prices raise log costs with the log output price, the first signal."""
        gamma_p = self.split(point)[1][:1].sum()  # zero without signals
        return float(self.elasticities(point) @ self.deflated * gamma_p)

    @cached_property
    def _mean_inputs(self) -> Array:
        return self.sample.inputs.mean(axis=0, keepdims=True)

    def _markov(self, level: Array, terms: Array) -> MarkovStage:
        return MarkovStage(
            self.sample,
            level,
            terms,
            self.names,
            self.degree,
            instruments=self.instruments,
            selection=self.selection,
        )

    @cached_property
    def _linear(self) -> MarkovStage:
        """The stage with the signals as controls."""
        terms = columns(self.terms(self.sample.inputs), self.signals, self.sample.controls)
        return self._markov(self.level, terms)

    @property
    def exactly_identified(self) -> bool:
        return self._linear.exactly_identified

    def _returns(self, point: Array) -> Array:
        """(N,): the sum of the deflated inputs' elasticities."""
        technology, gamma, _ = self.split(point)
        return technology.elasticities(self._quantities(gamma)) @ self.deflated

    def d_omega_d_share(self, point: Array) -> Array:
        """(N,): productivity's derivative in the market share, the last signal."""
        return self._returns(point) * self.split(point)[1][-1]

    def tangent(self, point: Array) -> MarkovStage:
        """A linear stage with this one's productivity and derivatives at the point."""
        x = self._quantities(self.split(point)[1])
        returns = self._returns(point)
        # -d omega / d (b, gamma, c) = (terms of x - w, -returns * signals, controls)
        terms = columns(self.terms(x), -returns[:, None] * self.signals, self.sample.controls)
        return self._markov(self.level - self._explained(point) + terms @ point, terms)

    def _factors(self, point: Array) -> Array:
        """The linear stage's coefficients over the parameters: gamma is scaled by -returns."""
        factors = np.ones(len(point))
        first = len(self.terms.powers)
        factors[first : first + self.signals.shape[1]] = -self.elasticities(point) @ self.deflated
        return factors

    def starts(self) -> Array:
        """A fixed grid and, for a translog, the Cobb-Douglas solutions, which the grid can miss."""
        inputs = len(self.deflated)
        count = len(self.terms.powers)
        grid = start_grid(self._linear.least_squares(), np.ones(inputs, dtype=bool))
        points = [b / self._factors(b) for b in grid]
        if count > inputs:
            terms = Terms.of("cobb-douglas", self.terms.center)
            plain = replace(self, terms=terms, names=self.names[:inputs] + self.names[count:])
            flat = np.zeros(count - inputs)
            points += [np.insert(each.b, inputs, flat) for each in plain.search(plain.starts())]
        return np.array(points)

    def search(self, starts: Array) -> list[Candidate]:
        """Where the starts lead, lowest criterion first."""
        found = self._linear.search(np.array([point * self._factors(point) for point in starts]))
        found = [replace(each, b=each.b / self._factors(each.b)) for each in found]
        if len(self.terms.powers) == len(self.deflated) or not self.signals.shape[1]:
            return found
        # Each step is a pass over the rows, so only points that may matter take them.
        found = found[:1] + [each for each in found[1:] if each.solves or self._is_sensible(each.b)]
        distinct: list[Candidate] = []
        for each in sorted(map(self._refine, found), key=lambda each: each.criterion):
            if all(abs(each.b - other.b).max() > 1e-6 for other in distinct):
                distinct.append(each)
        return distinct

    def _is_sensible(self, point: Array) -> bool:
        elasticities = self.elasticities(point)
        return bool(elasticities.min() > -0.1 and 0.5 < elasticities.sum() < 1.5)

    def _refine(self, rough: Candidate) -> Candidate:
        """Solve the exact moments, from a solution that ignores how w moves the elasticities."""
        innovation_sds: dict[bytes, float] = {}  # at each point tried

        def system(point: Array) -> tuple[Array, Callable[[], Array]]:
            try:
                stage = self.tangent(point)
                equations = MarkovEquations.at(stage, point)
                totals = equations.totals.sum(axis=0, keepdims=True)
                near = Linearization(totals, equations.jacobian, equations.leading)
                innovation_sds[point.tobytes()] = stage.law(point, 0.0).innovation_sd
            except (DataError, np.linalg.LinAlgError):
                return np.full(1, np.nan), lambda: np.full((1, len(point)), np.nan)
            return near.moments[0], lambda: near.slopes

        # Near a root each step promises nearly all of the criterion, so less means there is none.
        exact = self.exactly_identified
        criterion = squares(system)
        tolerance = 0.5 if exact else 1e-14
        found = levenberg_marquardt(
            criterion, rough.b, tolerance=tolerance, steps=_MOST_STEPS, damping=1e-10
        )
        if found.value == np.inf:
            return replace(rough, solves=False)
        sd = innovation_sds[found.point.tobytes()]
        value = found.value / (sd**2 * len(self._linear.pairs.current))
        return Candidate(found.point, value, sd, value < ZERO if exact else found.converged)
