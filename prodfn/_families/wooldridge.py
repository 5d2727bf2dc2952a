"""Wooldridge (2009): the two stages of a proxy estimator as linear equations, solved at once.

    (1)  y_t = free_t'b + h(state_t, proxy_t) + shock_t
    (2)  y_t = free_t'b + state_t'c + g(state_{t-1}, proxy_{t-1}) + innovation_t + shock_t

In (2) lagged free inputs instrument the current ones. Each equation has a polynomial of its own.
Sharing one would impose a random walk on productivity, and bias c whenever that is false.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.absorb import Absorber
from .._core.arrays import Array, Ints, columns, group_sums, take
from .._core.linear import (
    Regression,
    orthonormal,
    require_independent,
    require_rows,
    solve_least_squares,
    variation,
    whitening,
)
from .._core.markov import require_instruments
from .._core.pairs import Pairs
from .._core.polynomial import Polynomial
from .._core.sample import Needs, Sample
from .._core.technology import Technology, Terms
from .._errors import DataError, require_choice, require_whole
from .._inference.hypothesis import Test
from .._inference.sandwich import Linearization
from .base import Block, Estimate, PointFamily, Solution
from .first_stage import FirstStage, gross_output_doubts, own_proxies, proxy_variables
from .model import SingleProduct
from .second_stage import (
    Autoregression,
    chosen_instruments,
    instrument_report,
    require_distinct_inputs,
)


@dataclass(frozen=True)
class Wooldridge(PointFamily):
    """Wooldridge's (2009) one-step form of the proxy estimator.

    Parameters
    ----------
    degree
        Of the polynomials in the state inputs and the proxy.
    system
        If False, two-stage least squares on the equation with lagged productivity. If True,
        efficient GMM on that equation and the one with current productivity together.
    """

    degree: int = 3
    system: bool = False

    _name: ClassVar[str] = "wooldridge"
    _title: ClassVar[str] = "Wooldridge"
    _needs: ClassVar[Needs] = Needs("log(VA) ~ log(L) | log(K) | log(M)", "proxy")

    def __post_init__(self) -> None:
        require_whole("degree", self.degree, 1)
        require_choice("system", self.system, [False, True])

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        return _Solution(self, sample)


@dataclass(frozen=True)
class _Equation:
    """y = x'b + error with orthonormal instruments z, all net of the equation's polynomial."""

    y: Array
    x: Array
    z: Array
    cluster: Ints

    def contributions(self, b: Array, clusters: int) -> Array:
        return group_sums(self.z * (self.y - self.x @ b)[:, None], self.cluster, clusters)


def _least_squares(equations: list[_Equation], weights: Array) -> tuple[Array, Array]:
    """The GMM estimate for moments multiplied by `weights`, and those moments' Jacobian."""
    slopes = weights.T @ np.vstack([e.z.T @ e.x for e in equations])
    target = weights.T @ np.concatenate([e.z.T @ e.y for e in equations])
    return solve_least_squares(slopes, target), -slopes


class _Solution:
    def __init__(self, family: Wooldridge, sample: Sample) -> None:
        require_distinct_inputs(sample)
        self._sample, names = sample, sample.names
        self._names, self._inside = names.inputs + names.controls, own_proxies(names)
        self._x = columns(sample.inputs, sample.controls)
        self._clusters = int(sample.cluster.max()) + 1
        self._linear = np.flatnonzero(~self._inside)

        self._equations = [self._lagged_equation(family.degree)]
        self._weights: Array = np.eye(self._equations[0].z.shape[1])
        self._b, self._jacobian = _least_squares(self._equations, self._weights)
        if family.system and len(self._linear):
            self._add_current_equation(FirstStage(sample, self._inside, family.degree))

        self._first = FirstStage(sample, self._inside, family.degree, self._b[self._linear])
        self._productivity = sample.output - self._first.shock - self._x @ self._b
        self._autoregression = Autoregression(sample, self._productivity)

    def _lagged_equation(self, degree: int) -> _Equation:
        """Equation (2). A proxy's first lag is in the polynomial, so its second instruments it."""
        sample, names, inside = self._sample, self._sample.names, self._inside
        lags = sample.lag(sample.free)
        lags[:, inside] = sample.lag(lags[:, inside])
        labels = [f"lag({n}, 2)" if n in names.third else f"lag({n})" for n in names.free]
        z, self._instrument_names = chosen_instruments(
            sample, columns(lags, sample.state), labels + list(names.state)
        )
        pairs = Pairs.of(sample, z, sample.motion)
        current, self._rows = pairs.current, len(pairs.current)
        variables = take(proxy_variables(sample, inside), pairs.previous)
        polynomial = Polynomial.spanning(variables, degree)
        linear = columns(take(sample.controls, pairs.previous), take(sample.motion, current))
        linear -= linear.mean(axis=0)
        what = "the equation with lagged productivity"
        others = Regression(
            lambda rows: columns(polynomial(variables[rows]), linear[rows]), pairs.absorber, what
        )
        require_rows(len(current), others.width + z.shape[1] + pairs.absorber.most_parameters, what)
        x, z = take(self._x, current), take(z, current)
        left = others.residuals(x)
        given = "the lagged state inputs, proxy and controls"
        require_independent(left, x, self._names, given)
        z = orthonormal(others.residuals(z), variation(z))
        require_instruments(z.shape[1], self._names)
        return _Equation(others.residuals(sample.output[current]), left, z, sample.cluster[current])

    def _add_current_equation(self, first: FirstStage) -> None:
        """Join equation (1), and weight both by their clustered covariance at their own fits."""
        # Net of the polynomial, the free inputs span the same space as their rows' weights.
        z = orthonormal(first.weights())
        x = np.zeros_like(self._x)
        x[:, self._linear] = z @ (z.T @ first.linear)
        own = np.zeros_like(self._b)
        own[self._linear] = first.b
        self._equations.append(_Equation(first.shock + x @ own, x, z, self._sample.cluster))
        fits = zip(self._equations, (self._b, own), strict=True)
        scores = np.hstack([e.contributions(b, self._clusters) for e, b in fits])
        self._weights = whitening(scores.T @ scores)
        if self._weights.shape[1] < scores.shape[1]:
            raise DataError(
                "The system's moments have a singular covariance, as they do with too few "
                "clusters. Use Wooldridge(system=False)."
            )
        self._b, self._jacobian = _least_squares(self._equations, self._weights)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._b, self._autoregression.by_name

    def _strength(self, test: Test | None) -> tuple[dict[str, Any], tuple[str, ...]]:
        """How well the instruments of (2) move the inputs that are not their own instruments."""
        equation = self._equations[0]
        own = np.array([name in self._instrument_names for name in self._names])
        basis = orthonormal(equation.x[:, own])
        x, left = (part - basis @ (basis.T @ part) for part in (equation.x[:, ~own], equation.z))
        names = [name for name in self._names if name not in self._instrument_names]
        z = orthonormal(left, np.ones(left.shape[1]))
        return instrument_report(names, x, z, equation.cluster, test)

    def estimate(self) -> Estimate:
        sample, names, b, first = self._sample, self._sample.names, self._b, self._first
        scores = np.hstack([e.contributions(b, self._clusters) for e in self._equations])
        near = Linearization(scores @ self._weights, self._jacobian, len(self._jacobian))
        influence = near.influence()
        diagnostics, doubts = self._strength(near.overidentification())
        effects = Absorber(sample.effects).fit(self._productivity)
        motion = self._autoregression.motion(
            effects.constant, first.fitted(self._x), influence, first.carry
        )
        inputs, controls = np.split(b, [len(names.inputs)])
        technology = Technology(Terms.of("cobb-douglas", sample.inputs.mean(axis=0)), inputs)
        law = motion.law if motion else None
        return Estimate(
            Block(self._names, b, influence),
            SingleProduct(technology, controls, effects, law, first.expected_output()),
            motion,
            instruments=self._instrument_names,
            diagnostics=diagnostics | {"rows_with_lag": self._rows},
            doubts=gross_output_doubts(names) + doubts,
        )
