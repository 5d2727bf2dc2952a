"""Least squares, with and without firm effects."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._contract.estimate import Estimate, ParameterBlock, Solution
from ..._core.absorb import Absorber
from ..._core.arrays import Array, columns
from ..._core.linear import require_independent, require_rows
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import Technology, Terms
from ..._diagnostics.check import Checks
from ..._diagnostics.wording import listing
from ..._stages.markov.inference import Autoregression
from ..._stages.single_product.model import SingleProduct
from ..._stages.single_product.productivity_error import ProductivityError, technology_jacobian
from ..._stages.single_product.returns import returns_checks
from .options import Options


class LeastSquares(Solution):
    def __init__(self, family: Options, sample: Sample, terms: Terms | None = None) -> None:
        terms = terms or Terms.of(family.technology, sample.weights.mean(sample.inputs))
        self._family = family
        self._sample = sample
        self._terms = terms
        names = sample.names
        self._names = terms.names(names.inputs) + names.controls
        size = len(self._names)
        returns = family.returns_to_scale
        self._restriction = restriction = Restriction.of(terms, names.real_inputs, size, returns)
        y, self._x = restriction(sample.output, columns(terms(sample.inputs), sample.controls))
        absorber = Absorber(sample.effects, sample.weights)
        weights = sample.weights
        require_rows(len(sample), len(self._names) + absorber.most_parameters, "the regression")
        self._within = absorber.demean(self._x)
        require_independent(
            self._within, self._x, restriction.names(self._names), listing(names.effects)
        )
        self._inverse = np.linalg.inv(weights.gram(self._within))
        self._b = restriction.values(
            self._inverse @ (self._within.T @ weights.times(absorber.demean(y)))
        )

        technology = Technology(terms, self._b[: len(terms.powers)])
        controls = self._b[len(terms.powers) :]
        left = sample.output - technology.log_output(sample.inputs) - sample.controls @ controls
        self._residual = absorber.demean(left)
        effects = absorber.fit(left)
        firm_effects = family._needs.firm_effects
        self._model = SingleProduct(technology, controls, effects, None, firm_effects=firm_effects)
        self._autoregression = Autoregression(
            replace(sample, effects=sample.effects[:, :0]), self._model.productivity(sample, "net")
        )

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._b, self._autoregression.by_name

    def _influence(self) -> Array:
        scores = self._within * self._residual[:, None]
        return self._sample.weights.sums(scores, self._sample.cluster) @ self._inverse

    def productivity_influence(self) -> ProductivityError:
        sample = self._sample
        own = int(self._model.firm_effects)
        falls = technology_jacobian(self._terms, sample) @ self._restriction.values.matrix
        return ProductivityError(sample, falls, self._influence(), self._residual, None, own)

    def estimate(self) -> Estimate:
        sample = self._sample
        model = self._model
        influence = self._influence()
        slopes = Absorber(sample.effects[:, int(model.firm_effects) :], sample.weights).demean(
            self._x
        )
        motion = self._autoregression.motion(model.effects.constant, slopes, influence)
        unexplained = sample.weights.variance(self._residual) / sample.weights.variance(
            sample.output
        )
        return Estimate(
            ParameterBlock(self._names, self._b, influence @ self._restriction.values.matrix.T),
            replace(model, law=motion.law if motion else None),
            motion,
            partial(LeastSquares, self._family, terms=self._terms),
            raw_params=np.r_[model.technology.raw_coefficients(), model.controls],
            diagnostics={"r_squared": float(1 - unexplained)},
        )

    def further_checks(self, estimate: Estimate, errors: Array, time: str) -> Checks:
        return returns_checks(self._family, LeastSquares, self._sample, self._restriction, estimate)
