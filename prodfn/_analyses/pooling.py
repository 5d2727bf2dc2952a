"""What the fits give row by row, pooled over groups, with draws that fit each model again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from .._contract.estimate import JointRefit, Model, Refit, agreeing_refits
from .._core.arrays import Array, Ints, Mask, columns, complete
from .._core.sample import Sample
from .._data.design.weights import read_weights
from .._diagnostics.errors import DataError
from .._diagnostics.warn import warn
from .._inference.bootstrap import ATTEMPTS, Resampler, Resampling, attempt_of, failed_draws
from .._inference.parallel import run, steady_arithmetic
from .fits import Member

FEWEST_DRAWS = 20

# (N, k) from a model, its sample and the user's variables (N, q). A row with a NaN does not count.
Measure = Callable[[Model, Sample, Array], Array]


@dataclass(frozen=True)
class PooledRows:
    """A measure on the rows that have it."""

    values: Array  # (N, k)
    count: Array  # (N,) how many firms a row stands for
    period: Ints  # (N,)
    cell: Ints  # (N,) the period within a fit
    rows: Ints  # (N,) positions in the table

    @classmethod
    def joined(cls, parts: Sequence[PooledRows]) -> PooledRows:
        names = [each.name for each in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def only(self, kept: Mask | Ints) -> PooledRows:
        return PooledRows(*(getattr(self, each.name)[kept] for each in fields(self)))


@dataclass(frozen=True)
class _MeasureOfFit:
    """A measure on any sample of one fit.

    The last columns of `sample.extras` carry the user's variables and the other fields of
    `PooledRows`, so that a bootstrap draw resamples them with the rest.
    """

    refit: Refit
    measure: Measure
    width: int  # of the user's variables

    def as_fitted(self, sample: Sample) -> Sample:
        return replace(sample, extras=sample.extras[:, : -self.width - 4])

    def __call__(self, sample: Sample, model: Model | None = None) -> PooledRows:
        _, given, count, codes = np.hsplit(sample.extras, [-self.width - 4, -4, -3])
        sample = self.as_fitted(sample)
        values = self.measure(model or self.refit(sample).model_alone(), sample, given)
        found = PooledRows(values, count[:, 0], *codes.T.astype(np.intp))
        return found.only(complete(values) & (found.count > 0))


@dataclass(frozen=True)
class _PooledDraw:
    """One draw of every fit. Dropping it for one group's failure would soon leave none."""

    fits: Sequence[tuple[_MeasureOfFit, Resampler]]
    statistic: Callable[[PooledRows], Array]

    def __call__(self, draw: int) -> tuple[Array | None, set[int]]:
        """The statistic, and the fits whose first attempt failed."""
        parts = []
        failed = set()
        agreed = agreeing_refits(
            {
                i: (work.refit, work.as_fitted(resample(attempt_of(draw, 0))))
                for i, (work, resample) in enumerate(self.fits)
                if isinstance(work.refit, JointRefit)
            }
        )
        for i, (own, resample) in enumerate(self.fits):
            work = replace(own, refit=agreed.get(i, own.refit))
            for attempt in range(ATTEMPTS if len(self.fits) > 1 else 1):
                try:
                    parts.append(work(resample(attempt_of(draw, attempt))))
                    break
                except (DataError, np.linalg.LinAlgError):
                    failed.add(i)
            else:
                return None, failed
        return self.statistic(PooledRows.joined(parts)), failed


class Pooling:
    """A measure over all the fits. `given` has the user's variables on the rows that each used."""

    def __init__(self, members: Sequence[Member], measure: Measure, given: Sequence[Array]) -> None:
        designs = [member.fit._design for member in members]
        labels = {time: label for design in designs for time, label in design.time_labels.items()}
        times = np.array(sorted(labels))
        self.periods = pd.Index([labels[time] for time in times], name=designs[0].time)
        self._members = members
        self._fits = []
        parts = []
        for i, (member, design, own) in enumerate(zip(members, designs, given, strict=True)):
            fit = member.fit
            spec = fit._specification
            assert fit._refit is not None
            sample = design.sample
            used = design.rows.order[design.usable]
            count = read_weights(fit._table, spec.keys, spec.weights)[used]
            count = count * design.own[design.usable]
            period = times.searchsorted(np.array(sample.names.times)[sample.time])
            cell = i * len(times) + period
            extras = columns(sample.extras, own, count, period, cell, member.rows[used])
            sample = replace(sample, extras=extras)
            work = _MeasureOfFit(fit._refit, measure, own.shape[1])
            self._fits.append((work, sample))
            with steady_arithmetic():
                parts.append(work(sample, fit._model))
            if not len(parts[-1].rows):
                raise DataError(
                    "No row has both a markup and a weight. Name revenue= and spending= in "
                    "levels, and check that the elasticities are positive."
                )
        self.rows = PooledRows.joined(parts)

    def with_draws(self, statistic: Callable[[PooledRows], Array], resampling: Resampling) -> Array:
        """(1 + draws, p): the data's own statistic, and then each draw's, or NaN."""
        fits = []
        for i, (member, (work, sample)) in enumerate(zip(self._members, self._fits, strict=True)):
            seed = resampling.seed * len(self._fits) + i
            fits.append((work, Resampler(sample, seed, member.fit.family._strata(sample))))
        with steady_arithmetic():
            own = statistic(self.rows)
        done = run(
            _PooledDraw(fits, statistic),
            range(resampling.reps),
            n_jobs=resampling.n_jobs,
            progress=resampling.progress,
            label="Bootstrap",
        )
        failed = max(Counter(i for _, each in done for i in each).values(), default=0)
        whose = "draws of one group's fit" if len(fits) > 1 else "draws of the fit"
        warn(*failed_draws(failed, len(done), ", so intervals may be too narrow.", draws=whose))
        return np.array([own, *(np.full(len(own), np.nan) if x is None else x for x, _ in done)])


def with_intervals(values: Array, name: str, index: pd.Index, alpha: float) -> pd.DataFrame:
    """From the data's own values, followed by each draw's."""
    draws = pd.DataFrame(values[1:])
    lower, upper = draws.quantile([alpha / 2, 1 - alpha / 2]).to_numpy()
    table = {name: values[0], "std_err": draws.std().to_numpy(), "lower": lower, "upper": upper}
    return pd.DataFrame(table, index=index)
