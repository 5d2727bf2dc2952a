"""The choice among an equation's roots.

Any combination of the variables that follows an AR(1) solves the moment conditions: an input's
price does, and so does another product's productivity.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns
from ..._core.linear import orthonormal
from ..._stages.dynamic_gmm.equation import DynamicMinimum
from .equation import ProductEquation

# An admissible root lies within these.
_ELASTICITY = (-0.06, 1.5)
_LEAST_RETURNS = 0.3
_OTHER_OUTPUT = (-1.5, 0.5)
_LEAST_CORRELATION = -0.1
_PERSISTENCE = (0.0, 1.05)

_CLOSE_FIT = 25.0  # in Sargan's statistic: a root further above the best admissible one is rejected
_TYPICAL_ELASTICITY = 0.3


@dataclass(frozen=True)
class ProductRoot:
    minimum: DynamicMinimum
    values: Array  # (b, rho, gamma), as they are reported
    correlation: float  # of the proxy with productivity, given the state inputs
    faults: tuple[str, ...]  # none if it is admissible

    @classmethod
    def at(cls, equation: ProductEquation, minimum: DynamicMinimum) -> ProductRoot:
        correlation = _proxy_correlation(equation, minimum.b)
        faults = tuple(root_faults(equation, minimum, correlation))
        return cls(minimum, equation.in_reported_order(minimum.point), correlation, faults)


def _proxy_correlation(equation: ProductEquation, b: Array) -> float:
    lines = equation.lines
    omega = lines.output - equation.x @ b
    net = Absorber(lines.effects).demean(columns(omega, lines.third_part[:, 0], lines.state))
    pair = net[:, :2]
    state = orthonormal(net[:, 2:])
    given_state = pair - state @ (state.T @ pair)
    return float(np.corrcoef(given_state.T)[0, 1])


def root_faults(
    equation: ProductEquation, minimum: DynamicMinimum, correlation: float
) -> Iterator[str]:
    """The reasons why a root is not admissible."""
    elasticities = minimum.b[equation.inputs]
    if not _within(elasticities, _ELASTICITY):
        yield "an elasticity lies outside [0, 1.5]"
    if elasticities.sum() < _LEAST_RETURNS:
        yield "returns to scale are below 0.3"
    if not _within(minimum.b[equation.other_outputs], _OTHER_OUTPUT):
        yield "the other outputs' coefficient lies outside [-1.5, 0.5]"
    if not correlation > _LEAST_CORRELATION:
        yield "the proxy falls with its productivity"
    if not _within(minimum.rho, _PERSISTENCE):
        yield "its persistence lies outside [0, 1.05]"


def _within(values: Array, bounds: tuple[float, float]) -> bool:
    low, high = bounds
    return bool(((low < values) & (values < high)).all())


def contenders(roots: Sequence[ProductRoot]) -> list[ProductRoot]:
    """The admissible roots that fit about as well as the best of them."""
    admissible = [root for root in roots if not root.faults]
    least = min((root.minimum.sargan for root in admissible), default=0.0)
    return [root for root in admissible if root.minimum.sargan < least + _CLOSE_FIT]


def preferred_root(roots: Sequence[ProductRoot], inputs: slice) -> ProductRoot:
    """The contender that the proxy follows most closely, or else the least implausible root."""
    if close := contenders(roots):
        return max(close, key=lambda root: root.correlation)

    def implausibility(root: ProductRoot) -> tuple[int, float]:
        return len(root.faults), abs(root.minimum.b[inputs] - _TYPICAL_ELASTICITY).sum()

    return min(roots, key=implausibility)


def nearest_root(
    roots: Sequence[ProductRoot], names: Sequence[str], wanted: Mapping[str, float]
) -> ProductRoot:
    """The root nearest the values that the user gave for some of the `names`."""
    places = [names.index(name) for name in wanted]
    target = np.array(list(wanted.values()))
    return min(roots, key=lambda root: ((root.values[places] - target) ** 2).sum())
