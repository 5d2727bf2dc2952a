"""acf's choice among roots, with one more to rule out.

With the output price among the terms, the demand curve solves the moment conditions too: every
elasticity is near zero, and what passes for productivity is the demand shifter. The proxy rises
with it, so only its returns to scale give it away.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

from ..._core.markov import Candidate
from ..roots import Root, RootFinder

_LEAST_RETURNS = 0.3


@dataclass(frozen=True)
class _Root(Root):
    @property
    def _shortfall(self) -> float:
        return max(_LEAST_RETURNS - float(self.elasticities.sum()), 0)

    @property
    def admissible(self) -> bool:
        return super().admissible and not self._shortfall

    @property
    def spurious(self) -> bool:
        return super().spurious or bool(self._shortfall)

    def faults(self) -> list[str]:
        low = [f"returns to scale are below {_LEAST_RETURNS}"] if self._shortfall else []
        return super().faults() + low


class Finder(RootFinder):
    def _assess(self, candidate: Candidate) -> Root:
        root = super()._assess(candidate)
        return _Root(**{field.name: getattr(root, field.name) for field in fields(root)})
