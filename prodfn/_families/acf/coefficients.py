"""The coefficients beta of acf's technology f, and those that are left to estimate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import DEGREES, Terms
from ..._stages.control_function.roots.root import ParameterMap, Spread
from .options import ACF


@dataclass(frozen=True)
class ACFCoefficients:
    """beta holds the coefficients of the technology's terms, and then those of the controls.

    The search is over b, with beta = restriction.values(b). Unless returns to scale are imposed,
    b is beta.
    """

    terms: Terms  # the inputs about their center, and for a translog their products too
    names: tuple[str, ...]  # of beta
    restriction: Restriction

    @classmethod
    def of(cls, family: ACF, sample: Sample, terms: Terms | None = None) -> ACFCoefficients:
        """A bootstrap draw passes the fit's `terms`, so that its coefficients mean the same."""
        if terms is None:
            center = np.r_[sample.weights.mean(sample.free), sample.weights.mean(sample.state)]
            terms = Terms.of(family.technology, center)
        names = terms.names(sample.names.inputs) + sample.names.controls
        real = sample.names.real_inputs
        return cls(terms, names, Restriction.of(terms, real, len(names), family.returns_to_scale))

    @property
    def kept_names(self) -> tuple[str, ...]:
        """The names of b."""
        return self.restriction.names(self.names)

    def parameter_map(self, family: ACF, sample: Sample) -> ParameterMap:
        """The mean elasticities and their spread as functions of b, by which roots are judged."""
        beta = self.restriction.values
        real = sample.names.real_inputs
        # The terms are centered, so the first-order coefficients are the mean elasticities.
        elasticities = beta.rows(np.flatnonzero(real))
        spread = None
        if DEGREES[family.technology] > 1:
            spread = Spread.of(self.terms, sample.inputs, sample.weights)
        return ParameterMap(self.names, beta, elasticities, real[: len(sample.names.free)], spread)
