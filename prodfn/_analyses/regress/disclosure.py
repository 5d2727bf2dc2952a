"""The rule that a saved figure needs enough firms behind it, as it applies to a regression."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.arrays import Array, Ints, Mask, columns
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing
from ..._storage.disclosure.rule import PICKS, firms_by_code, thin_columns, too_few
from .formula import Variables


@dataclass(frozen=True)
class RowsBehind:
    """What counting firms takes, on the rows that the regression used. It is never saved."""

    firm: Ints
    names: tuple[str, ...]  # of the regressors, base levels included, and then of the instruments
    values: Array
    effects: Mapping[str, Ints]

    @classmethod
    def of(cls, found: Variables, rows: Mask, varies: Mask, firm: Ints) -> RowsBehind:
        regressors = found.regressors
        names = (*np.array(regressors.names)[varies].tolist(), *found.instruments.names)
        values = columns(regressors.values[:, varies], found.instruments.values)[rows]
        effects = {name: codes[rows] for name, codes in found.effects.items()}
        return cls(firm[rows], names, values, effects)

    def require_firms(self, least: int) -> None:
        """Refuse a regression that as a whole, or in one coefficient, rests on too few firms."""
        if len(pd.unique(self.firm)) < least:
            raise DataError(
                f"This regression cannot be saved: it rests on {too_few(least)}. Pool them with "
                "similar firms."
            )
        thin = list(thin_columns(self.names, self.values, self.firm, least))
        if thin := thin or list(dict.fromkeys(self._thin_given_effects(least))):
            raise DataError(
                f"This regression cannot be saved: {listing(thin)} rests on {too_few(least)}. Drop "
                "the term or merge its small levels, and regress again."
            )

    def _thin_given_effects(self, least: int) -> Iterator[str]:
        """Under firm effects, a coefficient comes from the firms in which its regressor changes."""
        for effect, codes in self.effects.items():
            count = codes.max() + 1
            firms = firms_by_code(codes, self.firm, count)
            if PICKS.search(effect) and ((firms > 0) & (firms < least)).any():
                yield effect
            for name, x in zip(self.names, self.values.T, strict=True):
                some_value = np.zeros(count)
                some_value[codes] = x
                changes = np.bincount(codes, x != some_value[codes], count) > 0
                if 0 < len(pd.unique(self.firm[changes[codes]])) < least:
                    yield name
