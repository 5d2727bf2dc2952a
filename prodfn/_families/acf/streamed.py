"""The second stage of a tall panel, made from the sample a block at a time and never held.

Where every lag is the row just above, rows i and i + 1 form pair i, and a block of pairs is two
views of one block of rows. Two rows that are no true pair count as zeros. This serves the search
and the estimate of a fit with no categorical controls, weights, exit or motion terms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..._core.absorb import Absorber, Effects
from ..._core.arrays import Array, Mask, columns, complete
from ..._core.linear import Blocks, Columns, floored, gram, independent, whitening
from ..._core.pairs import Pairs
from ..._core.sample import Sample
from ..._diagnostics.errors import DataError
from ..._stages.markov.innovation import StandInRows, stands_in
from ..._stages.markov.stage import MarkovStage, power_names

_LEAST_ROWS = 2**18
_SOME = 2048  # rows that give a rough center

Variables = Callable[[slice], tuple[Array, Array]]  # the level and the terms on these rows
Instruments = Callable[[slice, slice], Array]  # from the earlier and the later rows of pairs


class _Padded(Absorber):
    """A constant, for true rows that lie among rows of zeros."""

    def __init__(self, true: Mask) -> None:
        super().__init__(np.empty((np.count_nonzero(true), 0), dtype=np.intp))
        self.rows = len(true)


@dataclass(frozen=True)
class _Made:
    """A matrix whose rows are made when they are asked for."""

    make: Columns
    shape: tuple[int, int]

    def __getitem__(self, rows: slice) -> Array:
        return self.make(rows)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> Array:
        return self.make(slice(0, len(self)))


@dataclass(frozen=True)
class Tangent:
    """The linear problem at some b, on the true pairs."""

    rho: Array  # the law's coefficients
    center: Array  # the means of the instruments, the powers and productivity
    basis: Array  # makes the centered instruments orthonormal
    gram: Array  # of the instruments so made, the powers, and how the innovation falls with b
    falls: Array  # the means of the last


class StreamedStage(MarkovStage):
    @classmethod
    def of(
        cls, sample: Sample, make: Variables, z: Instruments, degree: int
    ) -> StreamedStage | None:
        """None for any other fit, and for one that has a fault for `MarkovStage` to name."""
        plain = sample.sampling is None and sample.exit is None and not sample.lagged_controls
        if len(sample) < _LEAST_ROWS or not plain or sample.effects.size or sample.motion.size:
            return None
        if sample.back.max() != 1 or not sample.proxied.all():
            return None
        paired = sample.back[1:] > 0
        if sample.instruments is not None:
            paired &= complete(sample.instruments[1:])
        width = 1 + make(slice(0, 1))[1].shape[1]
        count = int(np.count_nonzero(paired))
        if width < 2 or 4 * count < len(sample) or not stands_in(count, width, degree):
            return None
        try:
            stage = cls(sample, make, z, degree, paired)
            return stage if stage._is_regular() else None
        except (DataError, np.linalg.LinAlgError):
            return None

    def __init__(
        self, sample: Sample, make: Variables, z: Instruments, degree: int, paired: Mask
    ) -> None:
        self._make = make
        self._z = z
        self.paired = paired
        self._gaps = sample.instruments is not None
        self.degree = degree
        self.cluster = sample.cluster
        self.shock = self.selection = None
        self.motion = sample.motion[1:]
        self.motion_names = power_names("lag(productivity)", degree)
        self.absorber = Absorber(sample.effects)
        none = np.zeros(0, dtype=np.intp)
        self.pairs = Pairs(none, none, _Padded(paired))
        self._last: tuple[slice, Array, Array] | None = None

        self._center = columns(*make(slice(0, _SOME))).mean(axis=0)
        self._gram = (blocks := Blocks(self._net, self.absorber, keep=False)).gram()[0]
        self._center = self._center + blocks.effects[0]
        self._effects = [Effects(float(mean), ()) for mean in self._center]
        self.net = cast(Array, _Made(self._net, (len(sample), len(self._center))))

        self._z_center = np.zeros(1)
        some = slice(start := int(paired.argmax()), start + _SOME)
        self._z_center = self.centered_instruments(some)[paired[some]].mean(axis=0)
        shape = len(paired), len(self._z_center)
        self.instruments = cast(Array, _Made(self._paired_instruments, shape))

    def _is_regular(self) -> bool:
        """Whether the terms and the instruments are enough, and each far from collinear."""
        rows = self._stand_ins
        k = len(self._center) - 1
        terms, z = np.split(rows.now[1:], [k])
        axes, sd = self.problem[2:]
        terms = np.linalg.solve(axes.T / sd, terms)
        spread = np.diag(self._gram)[1:] / len(self.net), (z**2).sum(axis=1)
        means = self._center[1:], self._z_center
        return len(z) >= k and all(
            len(independent(gram(x.T), 100 * floored(*size))) == len(x)
            for x, *size in zip((terms, z), spread, means, strict=True)
        )

    @property
    def _stand_ins(self) -> StandInRows:
        return cast(StandInRows, self.problem[0].rows)

    def _net(self, rows: slice) -> Array:
        level, terms = self._make(rows)
        net = np.empty((len(level), len(self._center)), order="F")
        np.subtract(level, self._center[0], out=net[:, 0])
        np.subtract(terms, self._center[1:], out=net[:, 1:])
        return net

    def block(self, pairs: slice) -> tuple[Array, Array]:
        """The net variables on these pairs' rows, and a one for each true pair (pairs, 1)."""
        if (last := self._last) is None or last[0] != pairs:
            start, stop, _ = pairs.indices(len(self.paired))
            marks = self.paired[pairs, None].astype(float)
            last = self._last = pairs, self._net(slice(start, stop + 1)), marks
        return last[1:]

    def now(self, rows: slice) -> Array:
        net, marks = self.block(rows)
        return net[1:] * marks

    def before(self, rows: slice) -> Array:
        net, marks = self.block(rows)
        return net[:-1] * marks

    def centered_instruments(self, pairs: slice) -> Array:
        """Roughly so. They are finite, but mean nothing where there is no true pair."""
        start, stop, _ = pairs.indices(len(self.paired))
        z = self._z(slice(start, stop), slice(start + 1, stop + 1)) - self._z_center
        if self._gaps:
            z[~self.paired[pairs]] = 0
        return z

    def _paired_instruments(self, pairs: slice) -> Array:
        z = self.centered_instruments(pairs)
        z *= self.block(pairs)[1]
        return z

    def tangent(self, b: Array) -> Tangent:
        """From the stand-in rows, which measure productivity in units of `sd`."""
        _, origin, axes, sd = self.problem
        rows = self._stand_ins
        c = np.r_[1, -np.linalg.solve(axes, b - origin)]
        powers, slopes = (part[0] for part in rows.powers(c[None]))
        now, z = np.split(rows.now, [len(c)])
        units = sd ** np.arange(1, self.degree + 1)
        count = self.pairs.absorber.count
        rho = np.linalg.solve(gram(powers.T), powers @ (c @ now))
        falls = sd * np.linalg.solve(axes.T, now[1:] + np.tensordot(rho, slopes, 1))
        basis = whitening(count * gram(z.T))
        of_powers, of_slopes, of_now = rows.means(c)
        return Tangent(
            rho * sd / units,
            np.r_[of_now[len(c) :], units * of_powers, sd * c @ of_now[: len(c)]],
            basis,
            count * gram(np.vstack([basis.T @ z, units[:, None] * powers, falls]).T),
            sd * np.linalg.solve(axes.T, of_now[1 : len(c)] + rho @ of_slopes),
        )

    def motion_coefficients(self, b: Array) -> Array:
        return self.tangent(b).rho
