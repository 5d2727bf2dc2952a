"""Gandhi, Navarro and Rivers (2020): gross output, from the flexible inputs' revenue shares.

    share      log(spending / revenue) = log(elasticity(x) E) - shock,  E = mean exp(shock)
    integral   f(x) = F(x) + C(state),  F the integral of the elasticities in the flexible inputs
    motion     omega = y - shock - F(x) - C(state) is Markov, which identifies C

With several flexible inputs, each has a share equation in the derivatives of one polynomial F.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, centered, columns, group_sums
from .._core.equations import Equations
from .._core.linear import independent, require_rows, variation
from .._core.markov import MarkovStage
from .._core.polynomial import exponents
from .._core.sample import Needs, Sample
from .._core.technology import Technology, Terms
from .._errors import DataError, require_whole
from .base import Block, Estimate, PointFamily, Solution
from .model import SingleProduct
from .roots import RootFinder
from .second_stage import (
    Inference,
    chosen_instruments,
    motion_by_name,
    require_distinct_inputs,
    start_grid,
)
from .share_regression import ExpectedOutput, ShareRegression


@dataclass(frozen=True)
class GNR(PointFamily):
    """Gandhi, Navarro and Rivers (2020): a nonparametric gross output production function.

    Parameters
    ----------
    degree
        Of the polynomials for the flexible inputs' elasticities and for the other inputs.
    motion_degree
        Of the law of motion's polynomial in lagged productivity.
    """

    degree: int = 2
    motion_degree: int = 3

    _name: ClassVar[str] = "gnr"
    _title: ClassVar[str] = "Gandhi-Navarro-Rivers"
    _needs: ClassVar[Needs] = Needs(
        "log(Y) ~ log(M) | log(L) + log(K) | log(EM)", "spending", revenue=True
    )

    def __post_init__(self) -> None:
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        return _Solution(self, sample, start)


def _polynomials(sample: Sample, degree: int) -> tuple[Terms, Terms]:
    """The terms of F and of C, less those of C that repeat others, as a dummy's square does."""
    x, free = sample.inputs, sample.free.shape[1]
    center, powers = x.mean(axis=0), exponents(x.shape[1], degree + 1)
    flexible = powers[:, :free].any(axis=1)
    rest = Terms(center, powers[~flexible & (powers.sum(axis=1) <= degree)])
    values = rest(x)
    kept = independent(centered(values).T @ centered(values), variation(values))
    return Terms(center, powers[flexible]), Terms(center, rest.powers[kept])


class _Solution:
    def __init__(self, family: GNR, sample: Sample, start: Any) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._sample, names, x = sample, sample.names, sample.inputs
        self._rest: Terms
        integral, self._rest = start[:2] if start else _polynomials(sample, family.degree)
        require_rows(len(sample), len(integral.powers), "the share regression")
        self._shares = shares = ShareRegression(sample, integral, start[2] if start else None)
        if start and not shares.converged:
            raise DataError("The share regression did not converge.")

        self._integral, terms = integral(x), self._rest(x)
        level = sample.output - shares.shock - self._integral @ shares.coefficients
        labels = self._rest.names(names.inputs)
        self._names = labels + names.controls
        instruments, self._instrument_names = chosen_instruments(sample, terms, labels)
        self._stage = MarkovStage(
            sample,
            level,
            columns(terms, sample.controls),
            self._names,
            family.motion_degree,
            instruments=instruments,
        )
        self._terms = Terms(integral.center, np.vstack([integral.powers, self._rest.powers]))
        self._mean_slopes = self._terms.mean_slopes(x)
        free = len(names.free)
        finder = RootFinder(self._stage, sample, lambda b: self._means(b)[free:], proxy=False)
        self._choice = (
            finder.follow(start[3], self._starts) if start else finder.choose(self._starts())
        )
        self._b = self._choice.root.b
        self._controls = self._b[len(labels) :]

    def _starts(self) -> Array:
        return start_grid(self._stage.least_squares(), len(self._sample.names.state))

    def _coefficients(self, b: Array) -> Array:
        return np.r_[self._shares.coefficients, b[: len(self._rest.powers)]]

    def _means(self, b: Array) -> Array:
        return self._mean_slopes @ self._coefficients(b)

    def point(self) -> tuple[Array, dict[str, float]]:
        return np.r_[self._means(self._b), self._controls], motion_by_name(self._stage, self._b)

    def _infer(self, technology: Technology) -> tuple[Inference, Array]:
        """The second stage's inference, and the influence on mean elasticities and controls."""
        sample, b = self._sample, self._b
        on_raw, on_coefficients = self._shares.influence(sample.cluster)
        equations = Equations.at(self._stage, b)
        totals = (
            equations.totals
            - on_raw @ (self._shares.shock_slopes.T @ equations.wrt_level)
            - on_coefficients @ (self._integral.T @ equations.wrt_level)
        )
        inference = Inference.of(
            self._stage, b, equations, totals, self._choice.root.candidate.solves
        )
        rest, controls = np.hsplit(inference.influence[:, : len(b)], [len(self._rest.powers)])
        # The means are over this sample of firms, which is a source of error in itself.
        averaging = group_sums(centered(technology.elasticities(sample.inputs)), sample.cluster)
        means = np.hstack([on_coefficients, rest]) @ self._mean_slopes.T + averaging / len(sample)
        return inference, np.hstack([means, controls])

    def estimate(self) -> Estimate:
        sample, names, choice, shares = self._sample, self._sample.names, self._choice, self._shares
        technology = Technology(self._terms, self._coefficients(self._b))
        inference, influence = self._infer(technology)
        effects = self._stage.effects(self._b).shifted(-technology.constant)
        motion = inference.motion(effects.constant)
        diagnostics, doubts = inference.report(sample, self._names)
        expected = ExpectedOutput(Technology(shares.terms, shares.raw))
        return Estimate(
            Block(names.inputs + names.controls, self.point()[0], influence),
            SingleProduct(technology, self._controls, effects, motion.law, expected),
            motion,
            start=(shares.terms, self._rest, shares.raw, choice.root),
            converged=shares.converged and choice.root.candidate.solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics | choice.diagnostics() | {"mean_exp_shock": shares.scale},
            doubts=shares.doubts() + choice.doubts() + doubts,
        )
