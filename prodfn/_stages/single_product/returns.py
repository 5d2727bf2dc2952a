"""Returns to scale as an option, and its test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..._contract.estimate import Diagnostics, Solution
from ..._contract.family import Family
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_positive
from ..._diagnostics.check import REJECTED
from ..._diagnostics.errors import DataError
from ..._inference.gmm import covariance
from ..._inference.hypothesis import wald


@dataclass(frozen=True)
class Restrictable(Family):
    """A family on which returns to scale can be imposed."""

    returns_to_scale: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_positive("returns_to_scale", self.returns_to_scale)
        if self.returns_to_scale is not None:
            object.__setattr__(self, "returns_to_scale", float(self.returns_to_scale))

    @property
    def _imposed_returns(self) -> float | None:
        return self.returns_to_scale


Options = TypeVar("Options", bound=Restrictable)


def restriction_report(
    family: Options,
    solve: Callable[[Options, Sample], Solution],
    sample: Sample,
    restriction: Restriction,
) -> tuple[Diagnostics, tuple[str, ...]]:
    """Diagnostics and doubts from Wald's test of the restriction on a fit without it."""
    if not restriction.binds:
        return {}, ()
    try:
        free = solve(replace(family, returns_to_scale=None), sample).estimate().params
    except (DataError, np.linalg.LinAlgError):  # the restriction is what identifies the model
        return {}, ()
    gaps = restriction.gaps()
    spread = covariance(free.influence @ gaps.matrix.T)
    test = wald("the imposed returns to scale", gaps(free.values), spread)
    if not test.pvalue < REJECTED:
        return {"imposed_returns": test}, ()
    lifted = family._call(returns_to_scale=None)
    total = free.values[: len(sample.names.inputs)] @ sample.names.real_inputs
    return {"imposed_returns": test}, (
        f"The data reject the imposed returns to scale ({test}): without the restriction they "
        f"are {total:.2f} at the mean inputs. Compare with {lifted}.",
    )
