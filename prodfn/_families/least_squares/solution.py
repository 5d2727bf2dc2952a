"""Least squares, with and without firm effects.

    y = f(x) + controls + fixed effects + residual

f is linear in its terms. The fixed effects are those of the categorical controls and, for fe, of
the firms. They are projected out of both sides before the regression.
"""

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
from ..._stages.single_product.productivity_influence import (
    InfluenceOnProductivity,
    technology_jacobian,
)
from ..._stages.single_product.returns import returns_checks
from .options import LeastSquaresFamily


class LeastSquares(Solution):
    """The estimator. A bootstrap draw is given the fit's `terms`, to keep a translog's center."""

    def __init__(
        self, family: LeastSquaresFamily, sample: Sample, terms: Terms | None = None
    ) -> None:
        terms = terms or Terms.of(family.technology, sample.weights.mean(sample.inputs))
        names = sample.names
        self._family = family
        self._sample = sample
        self._terms = terms
        self._names = terms.names(names.inputs) + names.controls
        self._restriction = Restriction.of(
            terms, names.real_inputs, len(self._names), family.returns_to_scale
        )
        absorber = Absorber(sample.effects, sample.weights)
        require_rows(len(sample), len(self._names) + absorber.most_parameters, "the regression")

        # y (N,) and X (N, p), with imposed returns to scale substituted in.
        regressors = columns(terms(sample.inputs), sample.controls)
        y, self._x = self._restriction(sample.output, regressors)
        self._x_within = absorber.demean(self._x)
        free_names = self._restriction.names(self._names)
        require_independent(self._x_within, self._x, free_names, listing(names.effects))

        # b = (X'WX)^-1 X'Wy, within the fixed effects.
        self._xx_inverse = np.linalg.inv(sample.weights.gram(self._x_within))
        xy = self._x_within.T @ sample.weights.times(absorber.demean(y))
        self._b = self._restriction.values(self._xx_inverse @ xy)

        self._model, self._residual = self._model_and_residual(absorber)
        omega = self._model.productivity(sample, "net")
        without_effects = replace(sample, effects=sample.effects[:, :0])
        self._autoregression = Autoregression(without_effects, omega)

    def _model_and_residual(self, absorber: Absorber) -> tuple[SingleProduct, Array]:
        """The fixed effects are fitted to y - f(x) - controls, and the residual is the rest."""
        sample = self._sample
        count = len(self._terms.powers)
        technology = Technology(self._terms, self._b[:count])
        controls = self._b[count:]
        net = sample.output - technology.log_output(sample.inputs) - sample.controls @ controls
        firm_effects = self._family._needs.firm_effects
        effects = absorber.fit(net)
        model = SingleProduct(technology, controls, effects, None, firm_effects=firm_effects)
        return model, absorber.demean(net)

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._b, self._autoregression.by_name

    def _influence(self) -> Array:
        """(G, p): (X'WX)^-1 X_g'W_g u_g for each cluster g, with u the residual."""
        scores = self._x_within * self._residual[:, None]
        return self._sample.weights.sums(scores, self._sample.cluster) @ self._xx_inverse

    @property
    def _first_control_effect(self) -> int:
        """Of the columns of `sample.effects`. The firms' come first, and are productivity."""
        return 1 if self._model.firm_effects else 0

    def productivity_influence(self) -> InfluenceOnProductivity:
        sample = self._sample
        jacobian = technology_jacobian(self._terms, sample) @ self._restriction.values.matrix
        return InfluenceOnProductivity(
            sample, jacobian, self._influence(), self._residual, None, self._first_control_effect
        )

    def model_alone(self) -> SingleProduct:
        return self._model

    def estimate(self) -> Estimate:
        sample = self._sample
        weights = sample.weights
        model = self._model
        influence = self._influence()
        # Minus the derivative of productivity in b. It is net of the controls' effects alone.
        control_effects = Absorber(sample.effects[:, self._first_control_effect :], weights)
        jacobian = control_effects.demean(self._x)
        motion = self._autoregression.motion(model.effects.constant, jacobian, influence)
        unexplained = weights.variance(self._residual) / weights.variance(sample.output)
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
