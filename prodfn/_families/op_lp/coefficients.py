"""Which of op's and lp's coefficients each stage finds, with any imposed returns to scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.arrays import Array, Ints, Mask, columns
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import FormulaError
from ..._stages.control_function.first_stage import own_proxies
from ..._stages.control_function.roots.root import ParameterMap
from .options import OPLPOptions


@dataclass(frozen=True)
class StagedCoefficients:
    """The coefficients in the order of their stages.

    The first stage finds those of the free inputs. The second finds the rest: of any free input
    that is also the proxy, of the state inputs, and of the controls. It searches over b, which is
    the rest less any entry that imposed returns to scale determine.
    """

    inside: Mask  # the free inputs that are also the proxy
    order: Ints  # sorts the coefficients from this order into the formula's
    restriction: Restriction  # on all of them
    second_names: tuple[str, ...]
    second_real: Mask  # the second stage's inputs that have an elasticity
    second_restriction: Restriction  # on the second stage's, given the first's

    @classmethod
    def of(cls, family: OPLPOptions, sample: Sample, beta_l: Array) -> StagedCoefficients:
        """`beta_l` holds the first stage's estimates."""
        names = sample.names
        inside = own_proxies(names)
        state_and_controls = np.arange(len(inside), len(names.inputs + names.controls))
        staged = np.r_[np.flatnonzero(~inside), np.flatnonzero(inside), state_and_controls]
        real = names.real_inputs[staged[: len(names.inputs)]]
        second_real = real[len(beta_l) :]
        if family.returns_to_scale is not None and not second_real.any():
            raise FormulaError(
                f"In {family._name}, returns_to_scale sets the state inputs' elasticities, and the "
                "formula has none. Use acf or wooldridge, which restrict the free inputs too."
            )
        terms = Terms.of("cobb-douglas", np.zeros(len(real)))
        restriction = Restriction.of(terms, real, len(staged), family.returns_to_scale)
        proxies = tuple(name for name in names.free if name in names.proxies)
        return cls(
            inside=inside,
            order=np.argsort(staged),
            restriction=restriction,
            second_names=proxies + names.state + names.controls,
            second_real=second_real,
            second_restriction=restriction.given(beta_l),
        )

    @property
    def kept_names(self) -> tuple[str, ...]:
        """The names of b."""
        return self.second_restriction.names(self.second_names)

    def second_terms(self, sample: Sample) -> Array:
        """(N, second stage's coefficients): the columns that they multiply."""
        return columns(sample.free[:, self.inside], sample.state, sample.controls)

    def params(self, beta_l: Array, b: Array) -> Array:
        """All the coefficients, in the formula's order."""
        return self.restriction.values(np.r_[beta_l, b])[self.order]

    def parameter_map(self, sample: Sample) -> ParameterMap:
        """The second stage's elasticities as a function of b, by which roots are judged."""
        values = self.second_restriction.values
        elasticities = values.rows(np.flatnonzero(self.second_real))
        free = self.inside & sample.names.real_inputs[: len(self.inside)]
        return ParameterMap(self.second_names, values, elasticities, free)
