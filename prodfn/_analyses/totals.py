"""Sums by period of what a model gives row by row, with draws that fit the model again."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._contract.estimate import Model, Refit
from .._core.arrays import Array, columns, complete, group_sums
from .._core.sample import Sample
from .._data.design.weights import read_weights
from .._diagnostics.arguments import require_alpha
from .._diagnostics.errors import DataError
from .._diagnostics.warn import warn
from .._inference.bootstrap import Draws, Resampling, failed_draws
from .._inference.parallel import steady_arithmetic
from .fits import OneFit

FEWEST_DRAWS = 20


class Measure(ABC):
    """What is added up."""

    @abstractmethod
    def __call__(self, model: Model, sample: Sample, given: Array) -> Array:
        """(N, k) from the user's variables (N, q). A row with a NaN does not count."""

    def pooled(self, sums: Array) -> Array:
        """One fit's sums (periods, k), in the form that adds up over fits."""
        return sums


@dataclass(frozen=True)
class Summand:
    """One fit, and the user's variables on the rows that it used."""

    fit: OneFit
    given: Array


@dataclass(frozen=True)
class _Sums:
    """The measure's sums and the number of rows, by period, on any sample.

    The last columns of `sample.extras` carry the user's variables, how many firms a row stands for
    and the period's code, so that a bootstrap draw resamples them with the rest.
    """

    refit: Refit
    measure: Measure
    width: int
    periods: int

    def __call__(self, sample: Sample, model: Model | None = None) -> Array:
        own, given, count, period = np.hsplit(sample.extras, [-self.width - 2, -2, -1])
        sample = replace(sample, extras=own)
        values = self.measure(model or self.refit(sample).estimate().model, sample, given)
        known = complete(values) & (count[:, 0] > 0)
        values = values * count
        codes = period[known, 0].astype(np.intp)
        sums = self.measure.pooled(group_sums(values[known], codes, self.periods))
        return columns(sums, np.bincount(codes, minlength=self.periods)).ravel()


@dataclass(frozen=True)
class Totals:
    """For the periods that have rows."""

    periods: pd.Index
    rows: Array
    sums: Array  # (1 + draws, periods, k), the data's own first

    @classmethod
    def of(cls, summands: Sequence[Summand], measure: Measure, resampling: Resampling) -> Totals:
        designs = [summand.fit._design for summand in summands]
        labels = {time: label for design in designs for time, label in design.time_labels.items()}
        times = np.array(sorted(labels))
        reps = resampling.checked(FEWEST_DRAWS).reps
        sums = np.zeros((1 + reps, 1))
        failed = 0
        for i, summand in enumerate(summands):
            own_seed = replace(resampling, seed=resampling.seed * len(summands) + i)
            own, draws = _sums_and_draws(summand, measure, times, own_seed)
            # Dropping a whole draw for one group's failure would soon leave none.
            good = draws.values[complete(draws.values)]
            filled = np.resize(good if len(good) else np.nan, draws.values.shape)
            sums = sums + np.vstack([own, filled])
            failed = max(failed, draws.failed)
        whose = "draws of one group's fit" if len(summands) > 1 else "draws of the fit"
        warn(*failed_draws(failed, reps, ", so intervals may be too narrow.", draws=whose))
        found = sums.reshape(1 + reps, len(times), -1)
        index = pd.Index([labels[time] for time in times], name=designs[0].time)
        seen = found[0, :, -1] > 0
        return cls(index[seen], found[0, seen, -1].astype(int), found[:, seen, :-1])

    def means(self, name: str, alpha: float) -> pd.DataFrame:
        """Where the sums are of a weight times a value, and of the weight."""
        with np.errstate(all="ignore"):
            ratios = self.sums[..., 0] / self.sums[..., 1]
        return with_intervals(ratios, name, self.periods, alpha).assign(rows=self.rows)


def _sums_and_draws(
    summand: Summand, measure: Measure, times: Array, resampling: Resampling
) -> tuple[Array, Draws]:
    """One fit's sums for each of `times`, and the same on each bootstrap draw."""
    fit = summand.fit
    design = fit._design
    sample = design.sample
    spec = fit._specification
    assert fit._refit is not None
    period = times.searchsorted(np.array(sample.names.times)[sample.time])
    count = read_weights(fit._table, spec.keys, spec.weights)[design.rows.order] * design.own
    extras = columns(sample.extras, summand.given, count[design.usable], period)
    sample = replace(sample, extras=extras)
    work = _Sums(fit._refit, measure, summand.given.shape[1], len(times))
    with steady_arithmetic():
        own = work(sample, fit._model)
        if not own.any():
            raise DataError(
                "No row has both a markup and a weight. Name revenue= and spending= in "
                "levels, and check that the elasticities are positive."
            )
        return own, resampling(work, sample, len(own), fit.family._strata(sample))


def with_intervals(values: Array, name: str, index: pd.Index, alpha: float) -> pd.DataFrame:
    """From the data's own values, followed by each draw's."""
    require_alpha(alpha)
    draws = pd.DataFrame(values[1:])
    lower, upper = draws.quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
    table = {name: values[0], "std_err": draws.std().to_numpy(), "lower": lower, "upper": upper}
    return pd.DataFrame(table, index=index)
