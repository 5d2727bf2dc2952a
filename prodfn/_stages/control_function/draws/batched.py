"""Bootstrap draws of op, lp and acf, many at a time.

A draw is the original rows with other weights. Two weighted Gram matrices hold all that its
estimate needs, and one search then runs on every draw's stand-in rows in step. Categories enter as
dummies. This serves fits with few of those, and leaves any draw that is close to
singular to the general code, whose numbers it reproduces.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...._core.arrays import Array, Ints, Mask, centered, columns, determines, row_blocks
from ...._core.polynomial import monomials, term_count
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...markov.stage import Candidate, MarkovStage, power_names
from ..first_stage import FirstStage
from ..roots.root import Reading, Root, fewer
from ..survival import Survival
from .grams import ClusterGrams, dummies_of, is_regular
from .problems import Problems

_MOST_MONOMIALS = 300
_MOST_DUMMIES = 80
_MOST_CELLS = 2**25
_ROWS_A_BLOCK = 4096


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
        self._root = root
        self._reading = reading
        self._order = order
        self._degree = stage.degree
        _, self._origin, self._axes, self._sd = stage.problem
        self._starts = np.linalg.solve(
            self._axes, (np.vstack([root.b, fewer(starts)]) - self._origin).T
        ).T
        # The controls' dummies, then those that the proxy is checked net of, then the others.
        dated = any(determines(codes, sample.time) for codes in sample.shifter_effects.T)
        blocks = [sample.effects, sample.time[:, None][:, : int(dated)], sample.shifter_effects]
        dummies, ends = dummies_of(blocks, sample.proxied)
        self._controls = 1 + ends[0]
        self._given = 1 + ends[1]
        design = columns(dummies, first.design(sample))
        given = columns(sample.state, sample.controls)
        self._survival = survival
        self._width = 1 + design.shape[1]
        self._linear = first.linear.shape[1]
        self._proxy = sample.names.proxies[0] not in sample.names.state
        # A constant, the first stage's design, output, the terms, the proxy and what it is given.
        rest = columns(design, sample.output, stage.net[:, 1:], sample.proxies[:, 0], given)
        self._proxied = sample.proxied
        rest = np.nan_to_num(rest - rest[self._proxied].mean(axis=0), copy=False)
        self._rows = rows = columns(np.ones(len(sample)), rest)
        self._cluster = sample.cluster
        self._pairs = (stage.pairs.current, stage.pairs.previous)
        self._weights = sample.weights.times(np.ones(len(rows)))
        self._motion = stage.motion.shape[1]
        self._grams = ClusterGrams(
            np.ascontiguousarray(rows), self._weights * self._proxied, sample.cluster
        )
        effects = [sample.effects[rows] for rows in self._pairs]
        others = columns(dummies_of(effects, slice(None))[0], stage.motion)
        instruments = stage.instruments_to_draw
        self._exact = stage.exactly_identified
        self._instrumented = instruments is not None
        self._others = 1 + others.shape[1]
        # What every draw has on the rows with a lag.
        fixed = [] if instruments is None else [instruments]
        self._fixed = columns(*fixed, np.ones(len(others)), centered(others)).T
        width = max(term_count(stage.net.shape[1], stage.degree) + len(self._fixed), rows.shape[1])
        self.size = int(np.clip(2**21 // max(len(sample), width**2), 2, 200))

    def _first_stages(self, counts: Array) -> tuple[Array, Array, Array, Mask]:
        """Each draw's Gram matrix, linear coefficients, and map from a row to (v, shock)."""
        gram = self._grams(counts)
        width = self._width
        k = len(self._origin)
        regular = is_regular(gram[:, :width, :width])
        normal = np.where(regular[:, None, None], gram[:, :width, :width], np.eye(width))
        fitted = np.linalg.solve(normal, gram[:, :width, [width]])[..., 0]
        maps = np.zeros((len(gram), k + 2, gram.shape[1]))
        inside = width - self._linear
        maps[:, 0, :inside] = fitted[:, :inside]
        maps[:, :-1, width + 1 : width + 1 + k] = np.vstack([-self._origin, self._axes.T])
        maps[:, -1, :width] = -fitted
        maps[:, -1, width] = 1
        own = slice(self._controls)
        means = np.linalg.solve(normal[:, own, own], gram[:, own] @ maps.transpose(0, 2, 1))
        maps[..., own] -= means.transpose(0, 2, 1)
        return gram, fitted[:, inside:], maps / self._sd, regular

    def _variables(self, maps: Array) -> Iterator[Array]:
        """Each draw's v and shock on every row. A long table is read once for several draws."""
        for some in np.array_split(maps, -(-len(maps) // 5)):
            yield from np.tensordot(some, self._rows.T, 1)

    def _second_gram(self, count: Array, v: Array) -> Array:
        """Of lagged v's monomials, v, the instruments or the shock, and the law's other terms."""
        current, previous = self._pairs
        copies = count.take(self._cluster)
        weights = self._weights * copies
        if not self._proxied.all():  # on the other rows the shock stays in the level
            v[0] += v[-1] * ~self._proxied
            v[-1] *= self._proxied
            v[:-1] -= np.average(v[:-1], axis=1, weights=weights)[:, None]
        weights = weights.take(current)
        used = np.flatnonzero(weights > 0)
        powers = None
        if self._survival:
            chance = self._survival.probit.with_counts(copies)
            # Zeros make the draw singular, which leaves it to the general code.
            lagged = (0 * v[0] if chance is None else chance).take(previous)
            powers = centered(monomials(lagged[:, None], self._degree)).T
        gram = np.zeros(())
        for some in row_blocks(max(len(used), 1), _ROWS_A_BLOCK):
            rows = used[some]
            now = v[: len(v) - self._instrumented].take(current.take(rows), axis=1)
            before = v[:-1].take(previous.take(rows), axis=1)
            block = monomials(before.T, self._degree, now.T, self._fixed.take(rows, axis=1).T).T
            if powers is not None:
                block[-self._degree :] = powers.take(rows, axis=1)
            block *= np.sqrt(weights.take(rows))
            gram = gram + block @ block.T
        return gram

    def __call__(self, counts: Sequence[Ints]) -> list[Array | DataError | None]:
        copies = np.array(counts, dtype=float)
        others = self._others
        first, linear, maps, regular = self._first_stages(copies)
        second = np.array(list(map(self._second_gram, copies, self._variables(maps))))
        problems = Problems(second, others, len(self._origin), self._degree, self._instrumented)
        draws = np.flatnonzero(regular & problems.regular)
        check = self._proxy_gram(first, maps, draws)

        def roots(draws: Ints, starts: Array) -> dict[int, list[Root]]:
            """By draw, the solutions that the starts lead to."""
            which = draws.repeat(len(starts))
            u, solves = problems.search(np.tile(starts, (len(draws), 1)), which, self._exact)
            u = u[solves]
            which = which[solves]
            c = np.hstack([np.ones((len(u), 1)), -u])
            gram = check[which]
            spread = np.einsum("bi,bij,bj->b", c, gram[:, 1:, 1:], c) * gram[:, 0, 0]
            correlation = (gram[:, 0, 1:] * c).sum(axis=1) / np.sqrt(spread)
            b = self._origin + u @ self._axes.T
            noise = 3 / np.sqrt(first[which, 0, 0])
            found: dict[int, list[Root]] = {i: [] for i in draws.tolist()}
            for i, one, r, least in zip(which.tolist(), b, correlation, noise, strict=True):
                found[i].append(self._assess(Candidate(one, np.nan, np.nan, True), r, least))
            return found

        outcomes: list[Array | DataError | None] = [None] * len(counts)
        near = roots(draws, self._starts[:1])
        if isinstance(earlier := self._root, Root):
            lost = [i for i, own in near.items() if not (own and own[0].continues(earlier))]
            for i, found in roots(np.array(lost, dtype=np.intp), self._starts[1:]).items():
                try:
                    near[i] = [earlier.counterpart(near.pop(i) + found)]
                except DataError as error:
                    outcomes[i] = error
        solved = np.array([i for i, own in near.items() if own], dtype=np.intp)
        if len(solved):
            b = np.array([near[i][0].b for i in solved])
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
            at = self._width + 1 + len(self._origin)
            gram = gram[draws]
            given = np.r_[: self._given, at + 1 : gram.shape[1]]
            left = gram - gram[..., given] @ np.linalg.solve(
                gram[:, given][..., given], gram[:, given]
            )
            picks = np.roll(maps[draws], 1, axis=1)
            picks[:, 0] = np.eye(gram.shape[1])[at]
            out[draws] = picks @ left @ picks.transpose(0, 2, 1)
        return out
