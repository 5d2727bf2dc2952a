"""Olley and Pakes' (1996) correction for exit: the probability of closing before next period.

    P_t = Prob(exit after t) = Phi(polynomial(state_t, proxy_t) + shifters_t)

The powers of P_{t-1} then join the law of motion of productivity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._contract.family import Family
from ..._core.absorb import NO_EFFECTS, Effects
from ..._core.arrays import Array, Ints, Mask, columns
from ..._core.linear import require_rows
from ..._core.polynomial import Polynomial, monomials
from ..._core.probit import Probit, probability
from ..._core.sample import Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._records import record
from ..markov.inference import Equations
from .first_stage import FirstStage, proxy_variables

_EXITS_A_PARAMETER = 3  # fewer get a warning
_CERTAIN = 40.0  # an index at which the probability is exactly 0 or 1
_MOST_DUMMY_CELLS = 2**27


def _regressors(sample: Sample, inside: Mask, polynomial: Polynomial) -> Array:
    return columns(polynomial(proxy_variables(sample, inside)), sample.shifters)


@record("survival")
@dataclass(frozen=True)
class SurvivalTerms:
    """The powers of the fitted probability, for any sample."""

    inside: Mask
    polynomial: Polynomial
    coefficients: Array
    degree: int
    shifts: Effects = NO_EFFECTS  # of the first stage's categories, on the probit's index

    def __call__(self, sample: Sample) -> Array:
        x = _regressors(sample, self.inside, self.polynomial)
        chance = probability(x, self.coefficients, self.shifts(sample.shifter_effects))
        return monomials(chance[:, None], self.degree)


class Survival:
    """A probit of exit on the first stage's polynomial and on the terms of first_stage=."""

    def __init__(self, sample: Sample, inside: Mask, polynomial: Polynomial, degree: int) -> None:
        assert sample.exit is not None
        observed = np.isfinite(sample.exit) & sample.proxied
        event = sample.exit == 1
        self.exits = int((event & observed).sum())
        self._cluster = sample.cluster
        _require_both_outcomes(self.exits, int(observed.sum()))

        # A category in which all firms exit, or none, has no finite coefficient. Its rows get
        # their probability by an offset, and stay out of the fit.
        codes = sample.shifter_effects.clip(min=0)  # a row that lacks one is not observed
        certain = [_certain_index(factor, event, observed) for factor in codes.T]
        offset = Effects(0.0, tuple(certain))(codes)
        observed &= offset == 0

        levels = [np.unique(factor[observed]) for factor in codes.T]
        count = sum(map(len, levels))
        _require_room_for_dummies(count, len(sample))
        x = np.nan_to_num(_regressors(sample, inside, polynomial), copy=False)
        dummies = [factor[:, None] == own for factor, own in zip(codes.T, levels, strict=True)]
        require_rows(int(observed.sum()), x.shape[1] + count + 1, "the probit for exit")
        self.probit = Probit(columns(x, *dummies), event, observed, offset, sample.weights)

        width = 1 + x.shape[1]
        coefficients, of_dummies = np.split(self.probit.coefficients, [width])
        shifts = _category_effects(certain, levels, of_dummies)
        self.terms = SurvivalTerms(inside, polynomial, coefficients, degree, shifts)

    def propagate_influence(self, equations: Equations) -> Array:
        """Each cluster's effect (G, q) on the second stage's equations through the probit."""
        assert equations.wrt_source is not None
        return self.probit.cluster_effects(equations.wrt_source, self._cluster)

    def doubts(self, family: Family) -> Doubts:
        parameters = len(self.terms.coefficients)
        degree = self.terms.polynomial.degree
        if self.probit.converged and self.exits >= _EXITS_A_PARAMETER * parameters:
            return ()
        doubt = Doubt(
            "exit-probit",
            "The probit for exit {problem} ({exits:,} exits for {parameters} parameters). "
            "{fewer}{without} does without the correction.",
            problem="rests on few exits" if self.probit.converged else "did not converge",
            exits=self.exits,
            parameters=parameters,
            fewer=f"{family._call(degree=2)} has fewer, and " if degree > 2 else "",
            without=family._call(exit=None),
        )
        return (doubt,)


def exit_probit(sample: Sample, first: FirstStage, degree: int) -> Survival | None:
    """The probit on the first stage's polynomial, or None where the fit does not correct for exit.

    `degree` is that of the law of motion's polynomial in the probability.
    """
    if sample.exit is None:
        return None
    return Survival(sample, first.expected_output().inside, first.polynomial, degree)


def _certain_index(codes: Ints, event: Mask, observed: Mask) -> Array:
    """For each level, the index that a probit would drift to if all or none of its firms exit.

    It is zero for every other level.
    """
    rows = np.bincount(codes, observed)
    exits = np.bincount(codes, observed & event)
    return np.select([rows == 0, exits == rows, exits == 0], [0.0, _CERTAIN, -_CERTAIN], 0.0)


def _category_effects(certain: list[Array], levels: list[Ints], of_dummies: Array) -> Effects:
    """Each factor's effects on the index: fitted for its `levels`, and otherwise as `certain`."""
    effects = []
    start = 0
    for index, own in zip(certain, levels, strict=True):
        fitted = of_dummies[start : start + len(own)]
        start += len(own)
        # The mean serves a level whose exits are unknown, such as the last period.
        values = np.where(index == 0, fitted.mean(), index)
        values[own] = fitted
        effects.append(values)
    return Effects(0.0, tuple(effects))


def _require_both_outcomes(exits: int, rows: int) -> None:
    if exits in (0, rows):
        reason = (
            "The exit correction needs both firms that exit and firms that stay, and "
            f"{'every' if exits else 'no'} firm exits here"
        )
        raise DataError(f"{reason}. Leave out exit=.", reason=reason)


def _require_room_for_dummies(count: int, rows: int) -> None:
    if count * rows > _MOST_DUMMY_CELLS:
        reason = (
            f"The probit for exit needs {count:,} dummies for the first stage's categories, "
            f"and the limit is {_MOST_DUMMY_CELLS // rows:,}"
        )
        raise DataError(f"{reason}. Use broader categories.", reason=reason)
