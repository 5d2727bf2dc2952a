"""What a fit in several steps reports about each of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._contract.estimate import Diagnostics
from ..._core.linear import LEAST_SINGULAR_VALUE
from ..._diagnostics.check import Assumption, Check, Test, doubts_of
from ..._diagnostics.doubt import Doubt, Doubts
from ..._inference.gmm import WEAK_F, weakly_moved
from ..instruments import overidentification


def _in_words(step: str) -> str:
    return step.replace("_", " ")


def _moments_of(step: str) -> Assumption:
    return Assumption(
        f"{step.replace('_', '-')}-moments",
        f"{_in_words(step).capitalize()} moments",
        f"the moment conditions of the {_in_words(step)} step hold",
        key=("steps", step, "overidentification"),
    ).declared()


_STEPS = ("transformation", "demand", "revenue", "materials_price", "productivity", "spillover")
_MOMENTS_OF = {step: _moments_of(step) for step in _STEPS}


@dataclass
class InputPriceChecks:
    """Diagnostics, lines of the summary, doubts and checks, gathered step by step.

    A family hands all four over in its estimate. `doubts` has those of the failed checks too.
    """

    diagnostics: Diagnostics = field(default_factory=dict)
    facts: list[tuple[str, str]] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    singular: list[float] = field(default_factory=list)  # singular values of every step's Jacobian

    def add(self, check: Check) -> None:
        self.checks.append(check)
        self.doubts += doubts_of([check])

    def add_cause(self, check: Check) -> None:
        """Add the check of the first step, whose failure would account for the later steps'."""
        if check.doubt is not None:
            explained = doubts_of(self.checks)
            self.doubts = [doubt for doubt in self.doubts if doubt not in explained]
            self.checks = [each.quiet() for each in self.checks]
        self.add(check)

    def step(
        self,
        name: str,
        strength: Mapping[str, float],
        test: Test | None,
        wide: Collection[str] = (),
    ) -> None:
        """Record a GMM step's first-stage F statistics and its test of over-identification.

        The intervals of the terms in `wide` hold up where their instruments are weak.
        """
        strength = {term: float(f) for term, f in strength.items()}
        steps = self.diagnostics.setdefault("steps", {})
        steps[name] = {"first_stage_f": strength, "overidentification": test}
        step = f"{_in_words(name)} step"
        self.facts.append((step.capitalize(), _lowest_f(strength)))
        weak = _weak_step(step, {term: f for term, f in strength.items() if term not in wide})
        self.doubts += weak
        if test is not None and test.statistic >= 0:
            advice = "an instrument or the model is probably wrong."
            check = overidentification(
                test, advice, of=f" of the {step}", assumption=_MOMENTS_OF[name]
            )
            self.add(check.without_power() if weak else check)

    def rank(self, restrictions: int) -> None:
        """Grieco, Li and Zhang's Proposition 2. Each normalization pins one more parameter."""
        values = np.array(self.singular)
        rank = int((values > LEAST_SINGULAR_VALUE).sum()) + restrictions
        count = len(values) + restrictions
        least = float(values.min())
        self.diagnostics |= {"rank": rank, "rank_required": count, "least_singular_value": least}
        self.facts.append(("Rank check", f"{rank} of {count}; least singular value {least:.2g}"))
        if rank < count:
            wording = (
                "The rank condition fails ({rank} of {count}): other parameter values fit these "
                "data equally well. The ratios of inputs and of spending must vary across firms."
            )
            self.doubts.append(Doubt("rank-condition", wording, rank=rank, count=count))


def _lowest_f(strength: Mapping[str, float]) -> str:
    weakest = min(strength, key=lambda term: np.nan_to_num(strength[term]))
    if strength[weakest] > 1e6:
        return "first-stage F over a million"
    which = f" (the lowest, {weakest})" if len(strength) > 1 else ""
    return f"first-stage F {strength[weakest]:,.1f}{which}"


def _weak_step(step: str, strength: Mapping[str, float]) -> Doubts:
    if not (weak := weakly_moved(strength)):
        return ()
    wording = (
        "Identification is weak in the {step}, for {terms}, where F should pass {least:.0f}. These "
        "estimates and all that build on them may be biased, and their intervals too narrow."
    )
    return (Doubt("weak-instruments", wording, step=step, terms=weak, least=WEAK_F),)
