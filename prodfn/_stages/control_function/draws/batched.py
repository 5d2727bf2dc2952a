"""Bootstrap draws of op, lp and acf, many at a time.

A draw is the original rows with other weights. Two weighted Gram matrices hold all that its
estimate needs, and one search then runs on all the draws in step. Categories enter as dummies.
This serves fits with few of those, and leaves any draw that is close to singular to the general
code, whose numbers it reproduces.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...._core.arrays import Array, Ints
from ...._core.polynomial import term_count
from ...._core.sample import Sample
from ...._diagnostics.errors import DataError
from ...markov.coordinates import omega_weights
from ...markov.stage import Candidate, MarkovStage, power_names
from ..first_stage import FirstStage
from ..roots.root import ParameterMap, Root, chance_correlation, fewer
from ..survival import Survival
from .first_stages import DrawnFirstStages, FirstStageTable
from .pair_grams import PairGrams
from .problems import DrawProblems

_MOST_MONOMIALS = 300
_MOST_DUMMIES = 80
_MOST_CELLS = 2**25
_CELLS_A_BATCH = 2**21

# From some draws and starts u (S, k): by draw, the solutions that the starts lead to.
_RootSearch = Callable[[Ints, Array], dict[int, list[Root]]]


class BatchedDraws:
    @staticmethod
    def serves(sample: Sample, first: FirstStage, stage: MarkovStage) -> bool:
        """Whether batches can give this fit's draws, and faster than the general code."""
        if stage.net.shape[1] == 1:  # the second stage has no coefficients
            return False
        if sample.names.effects and not sample.proxied.all():
            return False
        if sample.exit is not None:
            # Each draw's own powers take the place of the last columns, so none may have gone.
            whole = stage.motion_names[-stage.degree :] == power_names("P(exit)", stage.degree)
            if not whole or sample.names.shifter_effects:
                return False
        codes = np.hstack([sample.effects, sample.shifter_effects])
        dummies = int(codes.max(axis=0).sum()) + stage.kept_motion.width
        monomials = term_count(stage.net.shape[1], stage.degree)
        cells = len(sample) * (monomials + first.width + 2 * dummies)
        return dummies <= _MOST_DUMMIES and monomials <= _MOST_MONOMIALS and cells <= _MOST_CELLS

    def __init__(
        self,
        sample: Sample,
        first: FirstStage,
        stage: MarkovStage,
        root: Root | Candidate,
        starts: Array,
        order: Ints,
        reading: ParameterMap | None,
        survival: Survival | None,
    ) -> None:
        """`order` sorts the first stage's coefficients and the second's into `params`."""
        self._root = root
        self._reading = reading
        self._order = order
        self._degree = stage.degree
        self._motion_terms = stage.kept_motion.width
        self._exact = stage.exactly_identified
        self._coordinates = stage.coordinates
        self._near_start = stage.coordinates.to_u(root.b[None])
        self._far_starts = stage.coordinates.to_u(fewer(starts))
        is_state = sample.names.proxies[0] in sample.names.state
        self._checks_proxy = isinstance(root, Root) and not is_state
        self._table = FirstStageTable(sample, first, stage)
        self._pair_grams = PairGrams(sample, stage, survival)
        width = max(self._pair_grams.width, self._table.width)
        self.size = int(np.clip(_CELLS_A_BATCH // max(len(sample), width**2), 2, 200))

    def __call__(self, counts: Sequence[Ints]) -> list[Array | DataError | None]:
        """Each draw's parameters and law of motion. None leaves a draw to the general code."""
        copies = np.array(counts, dtype=float)
        first = self._table.solve(copies)
        problems = self._second_stages(copies, first)
        draws = np.flatnonzero(first.regular & problems.regular)
        search = partial(self._roots, first, problems, self._proxy_grams(first, draws))
        solved, failed = self._follow_root(search, draws)
        estimates = self._estimates(first, problems, solved)
        outcomes: dict[int, Array | DataError] = {**failed, **estimates}
        return [outcomes.get(draw) for draw in range(len(counts))]

    def _second_stages(self, copies: Array, first: DrawnFirstStages) -> DrawProblems:
        of_pairs = self._pair_grams
        grams = np.array(list(map(of_pairs, copies, self._table.variables(first))))
        k = len(self._root.b)
        return DrawProblems(grams, of_pairs.others, k, self._degree, of_pairs.instrumented)

    def _proxy_grams(self, first: DrawnFirstStages, draws: Ints) -> Array:
        """(B, k + 2, k + 2): of the proxy and v in these draws. NaN if there is no check."""
        size = first.maps.shape[1]
        grams = np.full((len(first.maps), size, size), np.nan)
        if self._checks_proxy:
            grams[draws] = self._table.proxy_grams(first, draws)
        return grams

    def _follow_root(
        self, search: _RootSearch, draws: Ints
    ) -> tuple[dict[int, Array], dict[int, DataError]]:
        """By draw, b at the counterpart of the fit's root, or else why there is none.

        As in `RootFinder.refit`, a draw looks beside the fit's root, and then anywhere.
        """
        near = search(draws, self._near_start)
        solved = {draw: roots[0].b for draw, roots in near.items() if roots}
        failed: dict[int, DataError] = {}
        earlier = self._root
        if not isinstance(earlier, Root):
            return solved, failed
        lost = [draw for draw, roots in near.items() if not (roots and roots[0].continues(earlier))]
        for draw, roots in search(np.array(lost, dtype=np.intp), self._far_starts).items():
            solved.pop(draw, None)
            try:
                solved[draw] = earlier.counterpart(near[draw] + roots).b
            except DataError as error:
                failed[draw] = error
        return solved, failed

    def _roots(
        self,
        first: DrawnFirstStages,
        problems: DrawProblems,
        proxy_grams: Array,
        draws: Ints,
        starts: Array,
    ) -> dict[int, list[Root]]:
        """By draw, the solutions that the starts lead to."""
        draw = draws.repeat(len(starts))
        u, solves = problems.search(np.tile(starts, (len(draws), 1)), draw, self._exact)
        u = u[solves]
        draw = draw[solves]

        # corr(proxy, omega) = proxy'v c / sqrt(proxy'proxy  c'v'v c)
        c = omega_weights(u)
        gram = proxy_grams[draw]
        variances = np.einsum("bi,bij,bj->b", c, gram[:, 1:, 1:], c) * gram[:, 0, 0]
        correlation = (gram[:, 0, 1:] * c).sum(axis=1) / np.sqrt(variances)
        noise = map(chance_correlation, first.rows[draw].tolist())

        found: dict[int, list[Root]] = {each: [] for each in draws.tolist()}
        roots = map(self._assess, self._coordinates.to_b(u), correlation, noise)
        for each, root in zip(draw.tolist(), roots, strict=True):
            found[each].append(root)
        return found

    def _assess(self, b: Array, correlation: float, noise: float) -> Root:
        candidate = Candidate(b, np.nan, np.nan, True)
        reading = self._reading
        if reading is None:
            return Root(candidate, np.zeros(0), correlation, noise)
        spread = reading.spread(reading.values(b)) if reading.spread else 0.0
        return Root(candidate, reading.elasticities(b), correlation, noise, spread=spread)

    def _estimates(
        self, first: DrawnFirstStages, problems: DrawProblems, solved: dict[int, Array]
    ) -> dict[int, Array]:
        """By draw, the parameters and then the law of motion's coefficients."""
        if not solved:
            return {}
        draws = np.array(list(solved), dtype=np.intp)
        b = np.array(list(solved.values()))
        params = np.hstack([first.linear[draws], b])[:, self._order]
        rho, on_others = problems.law(self._coordinates.to_u(b), draws)
        gamma = on_others[:, on_others.shape[1] - self._motion_terms :]
        law = self._coordinates.law_in_units(rho, gamma)
        return dict(zip(solved, np.hstack([params, law]), strict=True))
