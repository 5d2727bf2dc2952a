"""The dynamic-panel form of a proxy estimator (Ackerberg, Caves and Frazer 2015).

With log output y, free inputs l, state inputs k and the proxy m:

    (1)  u_t(beta) = y_t - beta_l l_t - beta_k k_t = omega_t + epsilon_t
    (2)  e_t(beta, rho) = u_t - rho_1 u_{t-1} - ... - rho_p u_{t-p} - the period's effect
    (3)  E[e_t z_t] = 0,   z_t = (k_t, and k, l and m at t - 1, ..., t - p)

If omega is an AR(p), e_t holds only its innovation and ex-post shocks, none of which the firm knew
when it chose z_t. So the proxy need only be correlated with productivity, and may be noisy.

The sample has N rows, of which n have their lags, in G clusters. beta holds the coefficients of the
inputs and of any controls. A point of the search is (rho, b, gamma): b is beta less any entry that
imposed returns to scale determine, and gamma holds the slopes of the terms in motion=.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, Ints, columns, determines, take
from ..._core.dummies import identified_columns, quasi_difference
from ..._core.linear import require_independent
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import quoted
from ..dynamic_gmm.equation import DynamicGMM, DynamicMinimum
from ..dynamic_gmm.rows import LaggedRows
from ..dynamic_gmm.search import nearest_minimum

_ABSORBED = "the controls and the period effects, which this estimator always allows for"


@dataclass(frozen=True)
class Instruments:
    values: Array  # (N, q), with NaN where a lag is missing
    names: tuple[str, ...]  # as instruments= would have them

    def __add__(self, other: Instruments) -> Instruments:
        new = [j for j, name in enumerate(other.names) if name not in self.names]
        names = self.names + tuple(other.names[j] for j in new)
        return Instruments(columns(self.values, other.values[:, new]), names)

    @classmethod
    def lags(cls, sample: Sample, values: Array, names: tuple[str, ...], lag: int) -> Instruments:
        """The columns of `values` (N, q) so many periods earlier, each name once."""
        first = [names.index(name) for name in dict.fromkeys(names)]
        values = values[:, first]
        for _ in range(lag):
            values = sample.lag(values)
        form = {0: "{}", 1: "lag({})"}.get(lag, f"lag({{}}, {lag})")
        return cls(values, tuple(form.format(quoted(names[j])) for j in first))


def lagged_choices(sample: Sample, lag: int) -> Instruments:
    """(k, l, m) so many periods earlier."""
    names = sample.names
    values = columns(sample.state, sample.free, sample.proxies)
    return Instruments.lags(sample, values, names.state + names.free + names.proxies, lag)


def default_instruments(sample: Sample, order: int) -> Instruments:
    """z_t in (3): the state inputs now, and every input and proxy at each lag."""
    z = Instruments.lags(sample, sample.state, sample.names.state, 0)
    for lag in range(1, order + 1):
        z += lagged_choices(sample, lag)
    return z


@dataclass(frozen=True)
class QuasiDifferenced:
    """Equations (1) to (3) on one sample, ready to be solved."""

    sample: Sample  # with the periods among its effects
    terms: Terms
    restriction: Restriction
    instrument_names: tuple[str, ...]
    rows: LaggedRows
    kept_motion: Ints  # the terms of motion= that are not redundant dummies
    equation: DynamicGMM

    @classmethod
    def of(
        cls,
        sample: Sample,
        order: int,
        z: Instruments,
        returns_to_scale: float | None,
        categories: Ints | None = None,
    ) -> QuasiDifferenced:
        """The controls are their own instruments, at each date at which they enter (2).

        `categories` (N, f) shift the law of motion too, but their slopes are not estimated.
        """
        sample = with_period_effects(sample)
        names = sample.names
        x = columns(sample.inputs, sample.controls)
        terms = Terms.of("cobb-douglas", sample.weights.mean(sample.inputs))
        restriction = Restriction.of(terms, names.real_inputs, x.shape[1], returns_to_scale)
        every = z
        for lag in range(order + 1 if names.controls else 0):
            every += Instruments.lags(sample, sample.controls, names.controls, lag)

        # A row needs the proxy only at the dates at which it is an instrument.
        any_proxy = replace(sample, third_part=sample.third_part[:, :0])
        if categories is None:
            categories = sample.effects[:, :0]
        known = categories.min(axis=1, initial=0) >= 0
        rows = LaggedRows.of(any_proxy, order, every.values, sample.motion, known)
        rows = replace(rows, absorber=rows.absorber.with_factors(take(categories, rows.current)))
        motion = take(sample.motion, rows.current)
        kept = identified_columns(
            rows.net(motion), motion, names.motion, sample.motion_cells, _ABSORBED
        )
        series = rows.series(sample.output, x)
        changes = series[-1][:, 1:]
        for later in reversed(series[:-1]):
            changes = quasi_difference(later[:, 1:], changes)
        require_independent(rows.net(changes), changes, names.inputs + names.controls, _ABSORBED)
        equation = DynamicGMM(
            series,
            take(every.values, rows.current),
            rows.net,
            terms=motion[:, kept] if len(kept) else None,
            restriction=restriction.values if restriction.binds else None,
        )
        _require_instruments(equation)
        return cls(sample, terms, restriction, z.names, rows, kept, equation)

    @property
    def names(self) -> tuple[str, ...]:
        """Of beta."""
        return self.sample.names.inputs + self.sample.names.controls

    @property
    def cluster(self) -> Ints:
        """(n,)."""
        return self.sample.cluster[self.rows.current]

    @property
    def clusters(self) -> int:
        return int(self.sample.cluster.max()) + 1

    def two_step(self, first: DynamicMinimum) -> tuple[DynamicGMM, DynamicMinimum]:
        """From a minimum of two-stage least squares to that with efficient, clustered weights."""
        if not self.equation.excess_instruments:
            return self.equation, first
        sample = self.sample
        moments = self.equation.cluster_moments(first.point, self.cluster, self.clusters)
        moments = sample.weights.as_copies(moments, sample.cluster, sample.firm)
        efficient = self.equation.reweighted(moments)
        if efficient.weighting.shape[1] < moments.shape[1]:  # too few clusters to weigh them
            return self.equation, first
        return efficient, nearest_minimum(efficient, first.point)


def with_period_effects(sample: Sample) -> Sample:
    """The sample with the periods among its categorical controls, unless those imply them."""
    if any(determines(codes, sample.time) for codes in sample.effects.T):
        return sample
    return replace(sample, effects=np.column_stack([sample.effects, sample.time]))


def _require_instruments(equation: DynamicGMM) -> None:
    if equation.excess_instruments >= 0:
        return
    motion = equation.rows.terms.shape[1]
    raise DataError(
        f"The coefficients and the persistence need {equation.size - motion} instruments, and "
        f"only {equation.z.shape[1] - motion} vary independently. instruments= replaces the "
        "defaults, so list them all.",
        reason="Too few instruments vary independently",
    )
