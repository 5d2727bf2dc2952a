"""What a fit in several steps reports about each of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.arrays import Array
from ..._diagnostics.check import REJECTED, Test
from ..._inference.gmm import WEAK_F, weakly_moved


def singular_values(slopes: Array) -> Array:
    """Of a Jacobian whose columns are scaled to length one."""
    gram = slopes.T @ slopes
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    return np.sqrt(np.maximum(np.linalg.eigvalsh(gram / np.outer(lengths, lengths)), 0))


def full_rank(slopes: Array) -> bool:
    return bool(np.isfinite(slopes).all() and singular_values(slopes)[0] > 1e-6)


@dataclass
class InputPriceChecks:
    """Diagnostics, lines of the summary and doubts, gathered step by step."""

    diagnostics: Diagnostics = field(default_factory=dict)
    facts: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    singular: list[float] = field(default_factory=list)  # of every step's Jacobian

    def step(
        self,
        name: str,
        strength: Mapping[str, float],
        test: Test | None,
        wide: Collection[str] = (),
    ) -> None:
        """The intervals of the terms in `wide` hold up where their instruments are weak."""
        strength = {label: float(f) for label, f in strength.items()}
        found = {"first_stage_f": strength, "overidentification": test}
        self.diagnostics.setdefault("steps", {})[name] = found
        label = f"{name.replace('_', ' ').capitalize()} step"
        weakest = min(strength, key=lambda key: np.nan_to_num(strength[key]))
        which = f" (the lowest, {weakest})" if len(strength) > 1 else ""
        shown = "over a million" if strength[weakest] > 1e6 else f"{strength[weakest]:,.1f}{which}"
        self.facts.append((label, f"first-stage F {shown}"))
        if test is not None and test.statistic >= 0:
            self.facts.append(("", f"over-identification {test}"))
        if weak := weakly_moved({k: f for k, f in strength.items() if k not in wide}):
            self.doubts.append(
                f"Identification is weak in the {label.lower()}, for {weak}, where F "
                f"should pass {WEAK_F:.0f}. These estimates and all that build on them may be "
                "biased, and their intervals too narrow."
            )
        if test is not None and test.pvalue < REJECTED:
            self.doubts.append(
                f"The over-identifying restrictions of the {label.lower()} are rejected ({test}), "
                "so an instrument or the model is probably wrong."
            )

    def rank(self, restrictions: int) -> None:
        """Grieco, Li and Zhang's Proposition 2. Each normalization pins one more parameter."""
        values = np.array(self.singular)
        rank = int((values > 1e-6).sum()) + restrictions
        count = len(values) + restrictions
        least = float(values.min())
        self.diagnostics |= {"rank": rank, "rank_required": count, "least_singular_value": least}
        self.facts.append(("Rank check", f"{rank} of {count}; least singular value {least:.2g}"))
        if rank < count:
            self.doubts.append(
                f"The rank condition fails ({rank} of {count}): other parameter values fit these "
                "data equally well. The ratios of inputs and of spending must vary across firms."
            )
