"""The first stages of many bootstrap draws, each solved from its Gram matrix of one table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._core.arrays import Array, Ints, Mask, columns, determines, transposed
from ...._core.sample import Sample
from ...markov.stage import MarkovStage
from ..first_stage import FirstStage
from .grams import ClusterGrams, dummies_of, is_regular, solvable

_DRAWS_A_PASS = 5  # over the table, which may be too long to stay in the processor's cache


@dataclass(frozen=True)
class DrawnFirstStages:
    """The first stages of B draws, for a table of T columns."""

    gram: Array  # (B, T, T) of the table
    linear: Array  # (B, .) the coefficients that the first stage reports itself
    maps: Array  # (B, k + 2, T) from a row of the table to v, standardized, and then the shock
    regular: Mask  # (B,) the draws that are far from singular

    @property
    def rows(self) -> Array:
        """(B,): each draw's number of rows with a proxy, weighted."""
        return self.gram[:, 0, 0]


class FirstStageTable:
    """The columns whose cross products a draw's first stage needs, in this order:

    1. X, the design: a constant, dummies, the polynomial, and last the linear terms.
    2. y, output.
    3. The second stage's k terms.
    4. The proxy, and then the state inputs and controls, given which it is checked.
    """

    def __init__(self, sample: Sample, first: FirstStage, stage: MarkovStage) -> None:
        self._coordinates = stage.coordinates
        dated = any(determines(codes, sample.time) for codes in sample.shifter_effects.T)
        periods = sample.time[:, None] if dated else sample.effects[:, :0]
        proxied = sample.proxied
        dummies, ends = dummies_of([sample.effects, periods, sample.shifter_effects], proxied)
        design = columns(dummies, first.design(sample))

        # Where things lie in the table. The first two include the constant.
        self._controls = slice(1 + ends[0])
        self._controls_and_periods = slice(1 + ends[1])
        self._output = 1 + design.shape[1]
        self._linear = self._output - first.linear.shape[1]  # where those terms start
        self._proxy = self._output + stage.net.shape[1]

        terms = stage.net[:, 1:]
        proxy = sample.proxies[:, 0]
        table = columns(design, sample.output, terms, proxy, sample.state, sample.controls)
        table = np.nan_to_num(table - table[proxied].mean(axis=0), copy=False)
        self._table = columns(np.ones(len(sample)), table)
        self.width = self._table.shape[1]
        weights = sample.weights.times(np.ones(len(sample))) * proxied
        self._grams = ClusterGrams(np.ascontiguousarray(self._table), weights, sample.cluster)

    def solve(self, counts: Array) -> DrawnFirstStages:
        """For draws that hold each cluster so many times (B, G)."""
        gram = self._grams(counts)
        x = slice(self._output)
        y = self._output
        regular = is_regular(gram[:, x, x])
        x_x = solvable(gram[:, x, x], regular)
        beta = np.linalg.solve(x_x, gram[:, x, [y]])[..., 0]

        # The level is X beta without its linear terms, and the shock is y - X beta.
        origin = self._coordinates.origin
        maps = np.zeros((len(gram), len(origin) + 2, self.width))
        maps[:, 0, : self._linear] = beta[:, : self._linear]
        maps[:, -1, x] = -beta
        maps[:, -1, y] = 1
        # In the fit's own coordinates, v is (level - terms'origin, terms'axes) / sd.
        maps[:, :-1, y + 1 : self._proxy] = np.vstack([-origin, self._coordinates.axes.T])

        # Each is net of the draw's own mean and effects of the controls.
        d = self._controls
        effects = np.linalg.solve(x_x[:, d, d], gram[:, d] @ transposed(maps))
        maps[..., d] -= transposed(effects)
        return DrawnFirstStages(gram, beta[:, self._linear :], maps / self._coordinates.sd, regular)

    def variables(self, drawn: DrawnFirstStages) -> Iterator[Array]:
        """For each draw in turn, (k + 2, N): v and the shock on every row."""
        passes = -(-len(drawn.maps) // _DRAWS_A_PASS)
        for maps in np.array_split(drawn.maps, passes):
            yield from np.tensordot(maps, self._table.T, 1)

    def proxy_grams(self, drawn: DrawnFirstStages, draws: Ints) -> Array:
        """(draws, k + 2, k + 2): the Gram matrix of the proxy and v.

        It is net of the state inputs, the controls and any period effects of the first stage.
        """
        gram = drawn.gram[draws]
        given = np.r_[self._controls_and_periods, self._proxy + 1 : self.width]
        net = gram - gram[..., given] @ np.linalg.solve(gram[:, given][..., given], gram[:, given])
        maps = np.zeros_like(drawn.maps[draws])
        maps[:, 0, self._proxy] = 1
        maps[:, 1:] = drawn.maps[draws, :-1]
        return maps @ net @ transposed(maps)
