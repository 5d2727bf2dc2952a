"""What a demand step hands to the revenue equation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array, Ints
from ..._inference.gmm import WEAK_F
from ..._stages.input_prices.checks import InputPriceChecks


class MarkupSchedule(ABC):
    """Each group's inverse markup a, as a function of its slope b and of a few roots.

    A root is a markup, or a factor on all markups. The revenue equation estimates those that are
    NaN in `fixed`, within `bounds`. If `movable`, it may also move b within its errors.
    """

    group: Ints  # (N,)
    b: Array  # (groups,)
    fixed: Array  # (roots,)
    bounds: tuple[float, float]
    movable: bool

    @property
    @abstractmethod
    def root_labels(self) -> list[str]:
        """The parameter that each root stands for."""

    @abstractmethod
    def guesses(self) -> list[float]:
        """Starting values for the roots."""

    @abstractmethod
    def inverse_markups(self, roots: Array, b: Array) -> Array: ...

    @abstractmethod
    def jacobians(self, roots: Array, b: Array) -> tuple[Array, Array]:
        """The derivatives of a in the roots (groups, roots), and in its own b (groups,)."""

    @abstractmethod
    def on_b(self, roots: Array) -> Array:
        """(G, groups): the influence on b."""

    @abstractmethod
    def influence(self, roots: Array, b: Array, checks: InputPriceChecks) -> Array:
        """(G, groups): that on a, with the estimated roots held fixed. It reports to `checks`."""

    def _can_lean(self, b: Array, groups: Sequence[int], strength: Array) -> bool:
        """Where b moves in the revenue step, a few weak groups lean on the others."""
        weak_rows = np.isin(self.group, np.array(groups)[~(strength >= WEAK_F)])
        return bool((b != self.b).any() and weak_rows.mean() < 0.5)
