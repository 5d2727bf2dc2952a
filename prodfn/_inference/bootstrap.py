"""The cluster bootstrap."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array, Ints, centered, complete
from .._core.sample import Sample
from .._errors import DataError
from .parallel import run


@dataclass(frozen=True)
class Draws:
    values: Array  # (reps, p), NaN on a draw that failed
    failures: dict[str, int]  # how many failed for each reason

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    def covariance(self, part: slice) -> Array:
        values = self.values[:, part]
        kept = values[complete(values)]
        if len(kept) < 2:
            return np.full((values.shape[1],) * 2, np.nan)
        return centered(kept).T @ centered(kept) / (len(kept) - 1)

    def dominated(self, count: int) -> dict[int, float]:
        """Those of the first `count` columns whose spread is thrice what their quartiles imply."""
        kept = self.values[complete(self.values[:, :count]), :count]
        if len(kept) < 20:
            return {}
        robust = np.subtract(*np.quantile(kept, [0.75, 0.25], axis=0)) / 1.349
        wild = (kept.std(axis=0) > 3 * robust) & (robust > 1e-12)
        return {int(j): float(robust[j]) for j in np.flatnonzero(wild)}


class Resampler:
    """Draws whole clusters with replacement. Each firm must lie in one cluster."""

    def __init__(self, sample: Sample, seed: int, strata: Ints | None = None) -> None:
        self._sample, self._seed = sample, seed
        self._rows = np.argsort(sample.cluster, kind="stable")
        sizes = np.bincount(sample.cluster)
        starts = np.cumsum(sizes) - sizes
        # Clusters are ranked by their data, so that renaming them does not change the draws.
        variables = [*sample.inputs.T, sample.output]
        rank = np.lexsort([np.maximum.reduceat(x[self._rows], starts) for x in variables])
        strata = np.zeros(len(rank), dtype=np.intp) if strata is None else strata
        rank = rank[np.argsort(strata[rank], kind="stable")]
        self._sizes, self._starts, strata = sizes[rank], starts[rank], strata[rank]
        self._low, self._high = strata.searchsorted(strata), strata.searchsorted(strata, "right")

    def __call__(self, draw: int) -> Sample:
        generator = np.random.default_rng([self._seed, draw])
        return self.chosen(np.sort(generator.integers(self._low, self._high)))

    def chosen(self, picks: Ints) -> Sample:
        """The sample made of these clusters, each copy counted as new firms."""
        sizes = self._sizes[picks]
        cluster = np.repeat(np.arange(len(picks)), sizes)
        offsets = self._starts[picks] - (np.cumsum(sizes) - sizes)
        rows = self._rows[np.arange(len(cluster)) + offsets[cluster]]
        changes = (np.diff(self._sample.firm[rows]) != 0) | (np.diff(cluster) != 0)
        return self._sample.copies(rows, cluster=cluster, firm=np.r_[0, np.cumsum(changes)])


@dataclass(frozen=True)
class _Draw:
    resample: Resampler
    estimate: Callable[[Sample], Array]

    def __call__(self, draw: int) -> Array | str:
        try:
            return self.estimate(self.resample(draw))
        except DataError as error:
            return str(error).split(". ")[0].split(":")[0].rstrip(".")
        except np.linalg.LinAlgError:
            return "The equations are singular"


def bootstrap(
    estimate: Callable[[Sample], Array],
    resampler: Resampler,
    width: int,
    *,
    reps: int,
    n_jobs: int,
    progress: bool | None,
) -> Draws:
    """Apply `estimate`, which returns `width` numbers or raises DataError, to `reps` draws."""
    work = _Draw(resampler, estimate)
    outcomes = run(work, range(reps), n_jobs=n_jobs, progress=progress, label="Bootstrap")
    values = [np.full(width, np.nan) if isinstance(item, str) else item for item in outcomes]
    return Draws(np.array(values), dict(Counter(x for x in outcomes if isinstance(x, str))))
