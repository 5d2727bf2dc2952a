"""The cluster bootstrap."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._core.arrays import Array, Ints, centered, complete
from .._core.sample import Sample
from .._diagnostics.arguments import RandomSeed, require_whole, require_workers, whole_seed
from .._diagnostics.doubt import Doubt, Doubts
from .._diagnostics.errors import DataError, reason_for
from .._diagnostics.wording import counted
from .._records import record
from .parallel import run

_MOST_DRAWS = 10**6
_MOST_FAILED = 0.05  # the share of draws that may fail without a warning
ATTEMPTS = 5  # at drawing one of several groups, before the draw fails for all
ONE_CLUSTER = "Give each firm one value of cluster=, such as its first."


def require_reps(reps: object, fewest: int) -> None:
    require_whole("reps", reps, fewest, _MOST_DRAWS)


@record("draws")
@dataclass(frozen=True)
class Draws:
    values: Array  # (reps, p), NaN on a draw that failed
    failures: dict[str, int]  # how many failed for each reason

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    @property
    def outcome(self) -> str:
        return f"{counted(len(self.values), 'draw')}, {self.failed:,} failed"

    def covariance(self, part: slice) -> Array:
        values = self.values[:, part]
        kept = values[complete(values)]
        if len(kept) < 2:
            return np.full((values.shape[1],) * 2, np.nan)
        return centered(kept).T @ centered(kept) / (len(kept) - 1)

    def dominated(self, count: int) -> dict[int, float]:
        """The columns, among the first `count`, whose spread is thrice what their quartiles imply.

        Each comes with the standard deviation of a normal distribution with those quartiles.
        """
        kept = self.values[complete(self.values[:, :count]), :count]
        if len(kept) < 20:
            return {}
        robust = np.subtract(*np.quantile(kept, [0.75, 0.25], axis=0)) / 1.349
        wild = (kept.std(axis=0) > 3 * robust) & (robust > 1e-12)
        return {int(j): float(robust[j]) for j in np.flatnonzero(wild)}


def failed_draws(failed: int, reps: int, harm: str, draws: str = "bootstrap draws") -> Doubts:
    """The doubt if too many draws failed. `harm` goes on from "failed", with its punctuation."""
    if not failed > _MOST_FAILED * reps:
        return ()
    wording = "{failed} of {reps} {draws} failed{harm}"
    return (Doubt("failed-draws", wording, failed=failed, reps=reps, draws=draws, harm=harm),)


def split_firms(sample: Sample) -> str:
    """What to say if firms lie in several clusters, or nothing."""
    moves = (sample.firm[1:] == sample.firm[:-1]) & (sample.cluster[1:] != sample.cluster[:-1])
    count = len(np.unique(sample.firm[1:][moves]))
    return f"the cluster changes within {counted(count, 'firm')}" if count else ""


def split_clusters(problem: str, inference: str) -> Doubt:
    """`problem` is what `split_firms` found, and `inference` what suffers from it."""
    wording = "The {inference} ignore part of the serial correlation, since {problem}. {remedy}"
    return Doubt(
        "split-clusters", wording, inference=inference, problem=problem, remedy=ONE_CLUSTER
    )


def attempt_of(draw: int, attempt: int) -> int:
    """The number of the draw that stands in for one that has failed `attempt` times."""
    return draw + attempt * _MOST_DRAWS


class ClusterPicker:
    """Picks clusters with replacement, each within its stratum. `ranks` order them by data."""

    def __init__(self, ranks: Ints, seed: int, strata: Ints | None = None) -> None:
        self._seed = seed
        # A pick is a place in this order of the clusters: by stratum, and then by their data.
        order = np.argsort(ranks)
        strata = np.zeros(len(order), dtype=np.intp) if strata is None else strata
        self._order = order[np.argsort(strata[order], kind="stable")]
        # Each place is filled from its own stratum's range of places.
        strata = strata[self._order]
        low = strata.searchsorted(strata)
        high = strata.searchsorted(strata, "right")
        # One range for all gives the same picks, sooner.
        self._low: Ints | int
        self._high: Ints | int
        self._low, self._high = (low, high) if low.any() else (0, len(order))

    def _picks(self, draw: int) -> Ints:
        rng = np.random.default_rng([self._seed, draw])
        return rng.integers(self._low, self._high, len(self._order))

    def counts(self, draw: int) -> Ints:
        """How often the draw holds each cluster."""
        return np.bincount(self._order[self._picks(draw)], minlength=len(self._order))


class Resampler(ClusterPicker):
    """Draws a sample's whole clusters. Each firm must lie in one cluster."""

    def __init__(self, sample: Sample, seed: int, strata: Ints | None = None) -> None:
        if problem := split_firms(sample):
            reason = f"The bootstrap draws whole firms, but {problem}"
            raise DataError(f"{reason}. {ONE_CLUSTER}", reason=reason)
        super().__init__(sample.cluster_ranks(), seed, strata)
        self._sample = sample
        self._rows = np.argsort(sample.cluster, kind="stable")
        sizes = np.bincount(sample.cluster)
        self._sizes = sizes[self._order]
        self._starts = (np.cumsum(sizes) - sizes)[self._order]

    def __call__(self, draw: int) -> Sample:
        return self.chosen(np.sort(self._picks(draw)))

    def repeated(self, counts: Ints) -> Sample:
        """The sample that holds each cluster so many times."""
        return self.chosen(np.repeat(np.arange(len(counts)), counts[self._order]))

    def chosen(self, picks: Ints) -> Sample:
        """The sample made of these clusters, each copy counted as new firms."""
        sizes = self._sizes[picks]
        cluster = np.repeat(np.arange(len(picks)), sizes)
        offsets = self._starts[picks] - (np.cumsum(sizes) - sizes)
        rows = self._rows[np.arange(len(cluster)) + offsets[cluster]]
        changes = (np.diff(self._sample.firm[rows]) != 0) | (np.diff(cluster) != 0)
        return self._sample.copies(rows, cluster=cluster, firm=np.r_[0, np.cumsum(changes)])


class Batched(Protocol):
    """A faster way to the same estimates, for `size` draws at a time."""

    @property
    def size(self) -> int: ...

    def __call__(self, counts: Sequence[Ints]) -> Sequence[Array | DataError | None]:
        """From how often each draw holds each cluster. None leaves a draw to the usual way."""


@dataclass(frozen=True)
class _Batch:
    """The work of one batch of draws."""

    resample: Resampler
    estimate: Callable[[Sample], Array]
    batched: Batched | None

    def __call__(self, draws: range) -> list[Array | str]:
        """Each draw's numbers, or why it has none."""
        found: Sequence[Array | DataError | None] = [None] * len(draws)
        if self.batched is not None:
            with suppress(np.linalg.LinAlgError):
                found = self.batched([self.resample.counts(draw) for draw in draws])
        return [self._finish(*pair) for pair in zip(draws, found, strict=True)]

    def _finish(self, draw: int, found: Array | DataError | None) -> Array | str:
        if isinstance(found, DataError):
            return reason_for(found)
        try:
            return self.estimate(self.resample(draw)) if found is None else found
        except DataError as error:
            return reason_for(error)
        except np.linalg.LinAlgError:
            return "The equations are singular"


@dataclass(frozen=True, init=False)
class Resampling:
    """A user's arguments for work that is drawn at random and spread over workers."""

    reps: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    def __init__(
        self, reps: int, seed: RandomSeed, n_jobs: int | None, progress: bool | None
    ) -> None:
        vars(self).update(reps=reps, seed=whole_seed(seed), n_jobs=n_jobs, progress=progress)

    def checked(self, fewest: int) -> Resampling:
        require_reps(self.reps, fewest)
        require_workers(self.n_jobs)
        return self

    def __call__(
        self,
        estimate: Callable[[Sample], Array],
        sample: Sample,
        width: int,
        strata: Ints | None = None,
        batched: Batched | None = None,
    ) -> Draws:
        """Apply `estimate`, which returns `width` numbers or raises DataError, to each draw."""
        work = _Batch(Resampler(sample, self.seed, strata), estimate, batched)
        size = batched.size if batched else 1
        batches = [range(self.reps)[i : i + size] for i in range(0, self.reps, size)]
        done = run(
            work,
            batches,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Bootstrap",
            counts=[len(batch) for batch in batches],
        )
        outcomes = [outcome for batch in done for outcome in batch]
        values = [np.full(width, np.nan) if isinstance(item, str) else item for item in outcomes]
        return Draws(np.array(values), dict(Counter(x for x in outcomes if isinstance(x, str))))
