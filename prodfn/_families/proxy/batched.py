"""Bootstrap draws of op, lp and acf, many at a time.

A draw is the original rows with other weights. Two weighted Gram matrices hold all that its
estimate needs, and one search then runs on every draw's stand-in rows in step. Categories enter as
dummies. This serves fits with few of those, and leaves any draw that is close to
singular to the general code, whose numbers it reproduces.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array, Ints, Mask, centered, columns, determines
from ..._core.innovation import expanded_powers, profiled
from ..._core.linear import independent
from ..._core.markov import Candidate, MarkovStage, power_names
from ..._core.polynomial import monomials, term_count
from ..._core.sample import Sample
from ..._core.search import ZERO, descend_all, polish
from ..._errors import DataError
from .first_stage import FirstStage
from .roots import Reading, Root, fewer
from .survival import Survival

_MOST_MONOMIALS = 130
_MOST_DUMMIES = 80
_MOST_CELLS = 2**25
_SINGULAR = 1e-8


class BatchedDraws:
    @staticmethod
    def serves(sample: Sample, first: FirstStage, stage: MarkovStage) -> bool:
        codes = np.hstack([sample.effects, sample.shifter_effects])
        dummies = int(codes.max(axis=0).sum()) + stage.motion.shape[1]
        plain = dummies <= _MOST_DUMMIES and (not sample.names.effects or sample.proxied.all())
        size = term_count(stage.net.shape[1], stage.degree)
        cells = len(sample) * (size + first.width + 2 * dummies)
        small = size <= _MOST_MONOMIALS and cells <= _MOST_CELLS
        if sample.exit is not None:  # each draw's own powers take the place of the last columns
            whole = stage.motion_names[-stage.degree :] == power_names("P(exit)", stage.degree)
            plain = plain and whole and not sample.names.shifter_effects
        return bool(plain) and small and stage.net.shape[1] > 1

    def __init__(
        self,
        sample: Sample,
        first: FirstStage,
        stage: MarkovStage,
        root: Root | Candidate,
        starts: Array,
        order: Ints,
        reading: Reading | None,
        survival: Survival | None,
    ) -> None:
        """`order` sorts the first stage's coefficients and the second's into `params`."""
        self._root, self._reading, self._order, self._degree = root, reading, order, stage.degree
        _, self._origin, self._axes, self._sd = stage.problem
        self._starts = np.linalg.solve(
            self._axes, (np.vstack([root.b, fewer(starts)]) - self._origin).T
        ).T
        # The controls' dummies, then those that the proxy is checked net of, then the others.
        dated = any(determines(codes, sample.time) for codes in sample.shifter_effects.T)
        blocks = [sample.effects, sample.time[:, None][:, : int(dated)], sample.shifter_effects]
        dummies, ends = _dummies(blocks, sample.proxied)
        self._controls, self._given = 1 + ends[0], 1 + ends[1]
        design = columns(dummies, first.design(sample))
        given, self._survival = columns(sample.state, sample.controls), survival
        self._width, self._linear = 1 + design.shape[1], first.linear.shape[1]
        self._proxy = sample.names.third[0] not in sample.names.state
        # A constant, the first stage's design, output, the terms, the proxy and what it is given.
        rest = columns(design, sample.output, stage.net[:, 1:], sample.third[:, 0], given)
        self._proxied = sample.proxied
        rest = np.nan_to_num(rest - rest[self._proxied].mean(axis=0), copy=False)
        self._rows = np.ascontiguousarray(columns(np.ones(len(sample)), rest))
        self._cluster, self._pairs = sample.cluster, (stage.pairs.current, stage.pairs.previous)
        effects = [sample.effects[rows] for rows in self._pairs]
        others = columns(_dummies(effects, slice(None))[0], stage.motion)
        self._others = np.ascontiguousarray(columns(np.ones(len(others)), centered(others)))
        self._weights, self._motion = sample.weights, stage.motion.shape[1]
        self._instruments, self._exact = stage.instruments_to_draw, stage.exactly_identified
        self.size = int(np.clip(2**19 // len(sample), 2, 100))

    def _first_stages(self, counts: Sequence[Ints]) -> tuple[Array, Array, Array, Mask]:
        """Each draw's Gram matrix, linear coefficients, and map from a row to (v, shock)."""
        grams = []
        for count in counts:
            weights = self._weights.times(count[self._cluster] * self._proxied)
            rows = np.flatnonzero(weights)
            block = self._rows.take(rows, axis=0) * np.sqrt(weights[rows])[:, None]
            grams.append(block.T @ block)
        gram, width, k = np.array(grams), self._width, len(self._origin)
        regular = _regular(gram[:, :width, :width])
        normal = np.where(regular[:, None, None], gram[:, :width, :width], np.eye(width))
        fitted = np.linalg.solve(normal, gram[:, :width, [width]])[..., 0]
        maps, inside = np.zeros((len(gram), k + 2, gram.shape[1])), width - self._linear
        maps[:, 0, :inside] = fitted[:, :inside]
        maps[:, :-1, width + 1 : width + 1 + k] = np.vstack([-self._origin, self._axes.T])
        maps[:, -1, :width], maps[:, -1, width] = -fitted, 1
        own = slice(self._controls)
        means = np.linalg.solve(normal[:, own, own], gram[:, own] @ maps.transpose(0, 2, 1))
        maps[..., own] -= means.transpose(0, 2, 1)
        return gram, fitted[:, inside:], maps / self._sd, regular

    def _second_gram(self, count: Ints, to_v: Array) -> Array:
        current, previous = self._pairs
        weights = self._weights[current].times(count[self._cluster[current]])
        used, v = np.flatnonzero(weights), to_v @ self._rows.T
        if not self._proxied.all():  # on the other rows the shock stays in the level
            v[0] += v[-1] * ~self._proxied
            v[-1] *= self._proxied
            every = self._weights.times(count[self._cluster])
            v[:-1] -= np.average(v[:-1], axis=1, weights=every)[:, None]
        now, before = v.take(current[used], axis=1).T, v[:-1].take(previous[used], axis=1).T
        extra = now[:, -1] if self._instruments is None else self._instruments.take(used, axis=0)
        block = columns(
            self._others.take(used, axis=0), monomials(before, self._degree), now[:, :-1], extra
        )
        if self._survival:
            chance, end = (
                self._survival.probit.with_counts(count[self._cluster]),
                self._others.shape[1],
            )
            # Zeros make the draw singular, which leaves it to the general code.
            lagged = 0 * v[0] if chance is None else chance
            block[:, end - self._degree : end] = centered(
                monomials(lagged[previous[used], None], self._degree)
            )
        block *= np.sqrt(weights[used])[:, None]
        return block.T @ block

    def __call__(self, counts: Sequence[Ints]) -> list[Array | DataError | None]:
        first, linear, maps, regular = self._first_stages(counts)
        second = np.array([self._second_gram(*pair) for pair in zip(counts, maps, strict=True)])
        instrumented, others = self._instruments is not None, self._others.shape[1]
        problems = _Problems(second, others, len(self._origin), self._degree, instrumented)
        draws = np.flatnonzero(regular & problems.regular)
        check = self._proxy_gram(first, maps, draws)

        def roots(draws: Ints, starts: Array) -> list[list[Root]]:
            which = draws.repeat(len(starts))
            u, solves = problems.search(np.tile(starts, (len(draws), 1)), which, self._exact)
            c, gram = np.hstack([np.ones((len(u), 1)), -u]), check[which]
            spread = np.einsum("bi,bij,bj->b", c, gram[:, 1:, 1:], c) * gram[:, 0, 0]
            correlation = (gram[:, 0, 1:] * c).sum(axis=1) / np.sqrt(spread)
            b, noise = self._origin + u @ self._axes.T, 3 / np.sqrt(first[which, 0, 0])
            found = [
                self._assess(Candidate(one, np.nan, np.nan, ok), r, least)
                for one, ok, r, least in zip(b, solves, correlation, noise, strict=True)
            ]
            return [found[i : i + len(starts)] for i in range(0, len(found), len(starts))]

        outcomes: list[Array | DataError | None] = [None] * len(counts)
        near = {i: one for i, (one,) in zip(draws, roots(draws, self._starts[:1]), strict=True)}
        if isinstance(earlier := self._root, Root):
            lost = np.array([i for i in near if not near[i].continues(earlier)], dtype=np.intp)
            for i, found in zip(lost, roots(lost, self._starts[1:]), strict=True):
                try:
                    near[i] = earlier.counterpart([near.pop(i), *found])
                except DataError as error:
                    outcomes[i] = error
        solved = np.array([i for i in near if near[i].candidate.solves], dtype=np.intp)
        if len(solved):
            b = np.array([near[i].b for i in solved])
            law, slopes = problems.law(np.linalg.solve(self._axes, (b - self._origin).T).T, solved)
            params = np.hstack([linear[solved], b])[:, self._order]
            values = np.hstack(
                [
                    params,
                    law / self._sd ** np.arange(self._degree),
                    self._sd * slopes[:, others - self._motion :],
                ]
            )
            for i, row in zip(solved, values, strict=True):
                outcomes[i] = row
        return outcomes

    def _assess(self, candidate: Candidate, correlation: float, noise: float) -> Root:
        if (reading := self._reading) is None:
            return Root(candidate, np.zeros(0), correlation, noise)
        b = candidate.b
        spread = reading.spread(reading.values(b)) if reading.spread else 0.0
        return Root(candidate, reading.elasticities(b), correlation, noise, spread=spread)

    def _proxy_gram(self, gram: Array, maps: Array, draws: Ints) -> Array:
        """Of the proxy and v, given the state inputs and controls. NaN if there is no check."""
        out = np.full((len(gram), *maps.shape[1:2] * 2), np.nan)
        if self._proxy and isinstance(self._root, Root):
            at, gram = self._width + 1 + len(self._origin), gram[draws]
            given = np.r_[: self._given, at + 1 : gram.shape[1]]
            left = gram - gram[..., given] @ np.linalg.solve(
                gram[:, given][..., given], gram[:, given]
            )
            picks = np.roll(maps[draws], 1, axis=1)
            picks[:, 0] = np.eye(gram.shape[1])[at]
            out[draws] = picks @ left @ picks.transpose(0, 2, 1)
        return out


class _Problems:
    """Each draw's second stage, on stand-in rows made from its Gram matrix."""

    def __init__(self, gram: Array, others: int, k: int, degree: int, instrumented: bool) -> None:
        """The first `others` columns, from the constant on, are taken out of the rest."""
        count, cross = np.maximum(gram[:, :1, :1], 1), gram[:, :others, others:]
        self.regular = _regular(gram[:, :others, :others])
        normal = np.where(self.regular[:, None, None], gram[:, :others, :others], np.eye(others))
        self._on_others = np.linalg.solve(normal, cross).transpose(0, 2, 1)
        gram = (gram[:, others:, others:] - self._on_others @ cross) / count
        lagged = term_count(k + 1, degree)
        now, extra = slice(lagged, lagged + k + 1), slice(lagged + k + 1, None)
        self.regular &= _regular(gram[:, now, now]) & _regular(gram[:, extra, extra])
        self.regular &= count[:, 0, 0] > 2 * gram.shape[1]
        gram[~self.regular] = np.eye(gram.shape[1])
        # An instrument may be one of the other columns, so the matrix needs a trace of a ridge.
        root = np.linalg.cholesky(gram * (1 + 1e-13 * np.eye(gram.shape[1])))
        self._monomials, self._now, self._degree = root[:, :lagged], root[:, now], degree
        self._shock = root[:, -1]
        self._z = np.linalg.qr(root[:, extra].transpose(0, 2, 1))[0] if instrumented else None

    def profiled(self, u: Array, which: Ints) -> tuple[Array, Array, Array]:
        c = np.hstack([np.ones((len(u), 1)), -u])
        powers = expanded_powers(c, self._monomials[which], self._degree)
        return profiled(c, self._now[which], *powers)

    def law(self, u: Array, which: Ints) -> tuple[Array, Array]:
        """The coefficients of the powers of lagged productivity, and of the other columns."""
        c, rho = np.hstack([np.ones((len(u), 1)), -u]), self.profiled(u, which)[2]
        lagged, now = np.split(self._on_others[which], [self._monomials.shape[1]], axis=1)
        powers = expanded_powers(c, lagged, self._degree)[0]
        return rho, (c[:, None] @ now[:, : c.shape[1]] - rho[:, None] @ powers)[:, 0]

    def _residuals(self, u: Array, which: Ints) -> tuple[Array, Array]:
        xi, slopes, _ = self.profiled(u, which)
        if self._z is None:
            return xi + self._shock[which], slopes
        return (xi[:, None] @ (z := self._z[which]))[:, 0], slopes @ z

    def search(self, starts: Array, which: Ints, exact: bool) -> tuple[Array, Mask]:
        """Where each start leads in the draw `which`, and whether that solves the problem."""
        if not len(starts):
            return starts, which > 0

        def residuals(u: Array, start: Ints) -> tuple[Array, Array]:
            return self._residuals(u, which[start])

        points, values, _ = descend_all(residuals, starts, steps=30 if exact else 100)
        if exact:
            return points, values < ZERO
        points, _, converged = polish(residuals, points, values)
        return points, converged


def _dummies(blocks: Sequence[Ints], rows: Mask | slice) -> tuple[Array, Ints]:
    """Those that add to a constant and to earlier ones on these rows, and where each block ends."""
    each = [
        [(codes == level) * 1.0 for codes in block.T for level in np.unique(codes[rows])[1:]]
        for block in blocks
    ]
    dummies = columns(np.empty((len(blocks[0]), 0)), *(x for block in each for x in block))
    kept = independent((left := centered(dummies[rows])).T @ left)
    return dummies[:, kept], np.searchsorted(kept, np.cumsum([len(block) for block in each]))


def _regular(gram: Array) -> Mask:
    size = np.sqrt(np.maximum(np.diagonal(gram, axis1=1, axis2=2), 0))
    scaled = np.nan_to_num(gram / (size[:, :, None] * size[:, None]), posinf=0, neginf=0)
    varies = (size > _SINGULAR**0.5 * size.max(axis=1, keepdims=True)).all(axis=1)
    return varies & (np.linalg.eigvalsh(scaled)[:, 0] > _SINGULAR)
