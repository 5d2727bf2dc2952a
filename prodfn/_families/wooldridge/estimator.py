"""Wooldridge (2009): the two stages of a proxy estimator as linear equations, solved at once.

    (1)  y_t = free_t'b + h(state_t, proxy_t) + shock_t
    (2)  y_t = free_t'b + state_t'c + g(state_{t-1}, proxy_{t-1}) + innovation_t + shock_t

In (2) lagged free inputs instrument the current ones. Each equation has a polynomial of its own.
Sharing one would impose a random walk on productivity, and bias c whenever that is false.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._contract.estimate import Estimate, Findings, ParameterBlock, Solution
from ..._contract.family import SEE_ALTERNATIVES
from ..._contract.neighbor import Neighbor, Situation
from ..._core.absorb import Absorber
from ..._core.affine import Affine
from ..._core.arrays import Array, Ints, columns, group_sums, take
from ..._core.dummies import null_directions, without_redundant_dummies
from ..._core.linear import (
    Regression,
    orthonormal,
    require_independent,
    require_rows,
    solve_least_squares,
    variation,
    whitening,
)
from ..._core.pairs import Pairs
from ..._core.polynomial import Polynomial
from ..._core.restriction import Restriction
from ..._core.sample import Names, Needs, Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.arguments import require_choice, require_whole
from ..._diagnostics.check import Checks, Test
from ..._diagnostics.doubt import Doubt
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import quoted
from ..._inference.gmm import Linearization
from ..._records import record
from ..._stages.control_function import neighbors
from ..._stages.control_function.first_stage import (
    FirstStage,
    gross_output_doubts,
    own_proxies,
    proxy_variables,
)
from ..._stages.control_function.options import PROXY_NEEDS
from ..._stages.control_function.period_check import period_checks
from ..._stages.control_function.second_stage import chosen_instruments
from ..._stages.instruments import instrument_report
from ..._stages.markov.inference import Autoregression
from ..._stages.markov.stage import require_instruments
from ..._stages.single_product.model import SingleProduct, require_distinct_inputs
from ..._stages.single_product.productivity_error import ProductivityError
from ..._stages.single_product.returns import Restrictable

_LAGGED = "the lagged state inputs, proxy and controls"


@record("family wooldridge")
@dataclass(frozen=True)
class Wooldridge(Restrictable):
    """Wooldridge's (2009) one-step form of the proxy estimator.

    Parameters
    ----------
    degree
        Of the polynomials in the state inputs and the proxy.
    system
        If False, two-stage least squares on the equation with lagged productivity. If True,
        efficient GMM on that equation and the one with current productivity together.
    returns_to_scale
        Impose this sum of the elasticities. The instruments stay, and test it.
    """

    degree: int = 3
    system: bool = False

    _name: ClassVar[str] = "wooldridge"
    _title: ClassVar[str] = "Wooldridge"
    _needs: ClassVar[Needs] = PROXY_NEEDS
    _remedy: ClassVar[str] = SEE_ALTERNATIVES

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("degree", self.degree, 1)
        require_choice("system", self.system, [False, True])

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        if self.system:
            assumption = "only the equation with lagged productivity holds"
            yield Neighbor("one equation", assumption, {"system": False})
        else:
            assumption = "the equation with current productivity holds too, as in lp"
            yield Neighbor("both equations", assumption, {"system": True})
        roles = at.roles
        lags = (neighbors.lagged(term, 1 + (term in roles.third_part)) for term in roles.free)
        yield from neighbors.set_ahead(at)
        yield from neighbors.second_lags(at, (*lags, *roles.state))
        yield neighbors.returns(self.returns_to_scale)
        yield from at.year_effects()
        yield from neighbors.families(at, "lp", "acf")


@dataclass(frozen=True)
class _Equation:
    """y = x'b + error with orthonormal instruments z, all net of the equation's polynomial.

    Each row is scaled by the root of its weight.
    """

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


def _clock_doubts(left: Array, x: Array, terms: tuple[str, ...], names: Names) -> Iterator[Doubt]:
    """`left` is x net of the lagged terms, which leave little of one that counts the periods."""
    for term, own, share in zip(terms, x.T, (left**2).sum(axis=0) / variation(x), strict=True):
        reason = (
            f"{term} follows from its own lag, as age does, so it is collinear with the lagged "
            "terms and wooldridge cannot estimate its coefficient"
        )
        remedy = (
            f'Move it to motion="{quoted(term)}" to allow for it, or use lp or acf to estimate it.'
        )
        if share <= 1e-10 and np.ptp(own) > 0 and term in names.traits + names.controls:
            raise DataError(f"{reason}. {remedy}", reason=reason)
        if share < 1e-3 and term in names.traits:
            yield Doubt("weak-identification", "{reason}. {remedy}", reason=reason, remedy=remedy)


class WooldridgeSolution(Solution):
    """The equations are in the coefficients that the restriction keeps."""

    def __init__(self, family: Wooldridge, sample: Sample) -> None:
        require_distinct_inputs(sample)
        self._family = family
        self._sample = sample
        names = sample.names
        self._names = names.inputs + names.controls
        self._inside = own_proxies(names)
        self._x = columns(sample.inputs, sample.controls)
        self._clusters = int(sample.cluster.max()) + 1
        self._linear = np.flatnonzero(~self._inside)
        self._terms = Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
        size = len(self._names)
        returns = family.returns_to_scale
        self._restriction = Restriction.of(self._terms, names.real_inputs, size, returns)

        self._equations = [self._lagged_equation(family.degree)]
        self._weights: Array = np.eye(self._equations[0].z.shape[1])
        self._b, self._jacobian = _least_squares(self._equations, self._weights)
        if family.system and len(self._linear):
            self._add_current_equation(FirstStage(sample, self._inside, family.degree))

        self._values = self._coefficients(self._b)
        self._first = FirstStage(sample, self._inside, family.degree, self._values[self._linear])
        self._productivity = sample.output - self._first.shock - self._x @ self._values
        self._net_of_spanned()
        self._autoregression = Autoregression(sample, self._productivity)

    def _net_of_spanned(self) -> None:
        """Give the dummies that the lagged terms span their coefficients by least squares.

        Equation (2) allows for them, as it does for categories, and cannot estimate them.
        """
        self._on_spanned = None
        if self._spanned.size:
            absorber = Absorber(self._sample.effects, self._sample.weights)
            self._on_spanned = Regression.on(self._x @ self._spanned, absorber, "the controls")
            change = self._spanned @ self._on_spanned.coefficients(self._productivity)
            self._values = self._values + change
            self._productivity = self._productivity - self._x @ change

    def _spanned_influence(self, influence: Array) -> Array:
        """What that adds to the influence (G, k) of the equations."""
        if self._on_spanned is None:
            return np.zeros_like(influence)
        sample, first, regression = self._sample, self._first, self._on_spanned
        wrt = sample.weights.times(regression.weights(np.eye(regression.width)))
        residual = regression.absorber.demean(self._productivity)
        own = group_sums(wrt * residual[:, None], sample.cluster) + first.propagate_influence(wrt)
        return (own - influence @ (first.fitted(self._x).T @ wrt)) @ self._spanned.T

    def _keep_identified(self, left: Array, x: Array, names: tuple[str, ...]) -> None:
        """Set aside the dummies that (2) cannot estimate. `left` is x net of its lagged terms."""
        cells = self._sample.control_cells
        values = self._restriction.values
        self._kept = without_redundant_dummies(left, x, names, cells)
        spanned = np.setdiff1d(np.arange(len(names)), self._kept)
        self._kept_names = tuple(names[j] for j in self._kept)
        self._coefficients = Affine(values.offset, values.matrix[:, self._kept])
        self._spanned = values.matrix @ null_directions(left.T @ left, variation(x), spanned)
        if self._spanned[: len(self._sample.names.inputs)].any():  # an elasticity would move too
            require_independent(left, x, names, _LAGGED)

    def _lagged_equation(self, degree: int) -> _Equation:
        """Equation (2). A proxy's first lag is in the polynomial, so its second instruments it."""
        sample = self._sample
        names = self._sample.names
        inside = self._inside
        lags = sample.lag(sample.free)
        lags[:, inside] = sample.lag(lags[:, inside])
        labels = [f"lag({n}, 2)" if n in names.proxies else f"lag({n})" for n in names.free]
        z, self._instrument_names = chosen_instruments(
            sample, columns(lags, sample.state), labels + list(names.state)
        )
        pairs = Pairs.of(sample, z, sample.motion, shifters=True)
        current = pairs.current
        self._rows = len(pairs.current)
        variables = take(proxy_variables(sample, inside), pairs.previous)
        polynomial = Polynomial.spanning(variables, degree)
        before = take(columns(sample.controls, sample.shifters), pairs.previous)
        linear = columns(before, take(sample.motion, current))
        linear -= linear.mean(axis=0)
        what = "the equation with lagged productivity"
        others = Regression(
            lambda rows: columns(polynomial(variables[rows]), linear[rows]), pairs.absorber, what
        )
        require_rows(len(current), others.width + z.shape[1] + pairs.absorber.most_parameters, what)
        y, x = self._restriction(sample.output[current], take(self._x, current))
        left, z, kept = others.residuals(x), take(z, current), self._restriction.names(self._names)
        self._keep_identified(left, x, kept)
        left, x, kept = left[:, self._kept], x[:, self._kept], self._kept_names
        self._doubts = tuple(_clock_doubts(left, x, kept, names))
        require_independent(left, x, kept, _LAGGED)
        root = pairs.absorber.weights.root
        z = orthonormal(root(others.residuals(z)), variation(z))
        require_instruments(z.shape[1], kept)
        return _Equation(root(others.residuals(y)), root(left), z, sample.cluster[current])

    def _add_current_equation(self, first: FirstStage) -> None:
        """Join equation (1), and weight both by their clustered covariance at their own fits."""
        # Net of the polynomial, the free inputs span the same space as their rows' weights.
        sample = self._sample
        z = orthonormal(sample.weights.root(first.weights()))
        shock = sample.weights.root(first.shock)
        x = np.zeros_like(self._x)
        x[:, self._linear] = z @ (z.T @ sample.weights.root(first.linear))
        y, x = self._restriction(shock + x[:, self._linear] @ first.b, x)
        lagged = self._equations[0].contributions(self._b, self._clusters)
        scores = np.hstack([lagged, group_sums(z * shock[:, None], sample.cluster)])
        scores = sample.weights.as_copies(scores, sample.cluster, sample.firm)
        self._equations.append(_Equation(y, x[:, self._kept], z, self._sample.cluster))
        self._weights = whitening(scores.T @ scores)
        if self._weights.shape[1] < scores.shape[1]:
            raise DataError(
                "The system's moments have a singular covariance, as they do with too few "
                "clusters. Use Wooldridge(system=False)."
            )
        self._b, self._jacobian = _least_squares(self._equations, self._weights)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._values, self._autoregression.by_name

    def _strength(self, test: Test | None) -> Findings:
        """How well the instruments of (2) move the inputs that are not their own instruments."""
        equation, kept = self._equations[0], self._kept_names
        own = np.array([name in self._instrument_names for name in kept], dtype=bool)
        basis = orthonormal(equation.x[:, own])
        x, left = (part - basis @ (basis.T @ part) for part in (equation.x[:, ~own], equation.z))
        names = list(itertools.compress(kept, ~own))
        z = orthonormal(left, np.ones(left.shape[1]))
        return instrument_report(names, x, z, equation.cluster, test, self._family)

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        solve = partial(WooldridgeSolution, self._family)
        return period_checks(solve, self._sample, estimate, errors, time)

    def _infer(self) -> tuple[Linearization, Array]:
        scores = np.hstack([e.contributions(self._b, self._clusters) for e in self._equations])
        near = Linearization(scores @ self._weights, self._jacobian, len(self._jacobian))
        influence = near.influence() @ self._coefficients.matrix.T
        return near, influence + self._spanned_influence(influence)

    def productivity_influence(self) -> ProductivityError:
        sample = self._sample
        first = self._first
        influence = self._infer()[1]
        direct = self._x - first.fitted(self._x)  # the polynomial takes up the rest of a change

        def expected(wrt: Array) -> Array:
            return first.propagate_influence(wrt) + influence @ (direct.T @ wrt)

        return ProductivityError(sample, self._x, influence, self._productivity, expected)

    def estimate(self) -> Estimate:
        sample = self._sample
        names = self._sample.names
        b = self._values
        first = self._first
        near, influence = self._infer()
        found = self._strength(near.overidentification())
        doubts = gross_output_doubts(names) + self._doubts + found.doubts
        effects = Absorber(sample.effects, sample.weights).fit(self._productivity)
        motion = self._autoregression.motion(
            effects.constant, first.fitted(self._x), influence, first.propagate_influence
        )
        inputs, controls = np.split(b, [len(names.inputs)])
        technology = Technology(self._terms, inputs)
        law = motion.law if motion else None
        return Estimate(
            ParameterBlock(self._names, b, influence),
            SingleProduct(technology, controls, effects, law, first.expected_output()),
            motion,
            partial(WooldridgeSolution, self._family),
            instruments=self._instrument_names,
            checks=found.checks,
            diagnostics=found.diagnostics | {"rows_with_lag": self._rows},
            doubts=doubts,
            explained=bool(doubts),
        )
