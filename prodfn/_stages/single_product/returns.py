"""Returns to scale as an option, and its test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..._contract.estimate import Estimate, Solution
from ..._contract.family import Family
from ..._core.restriction import Restriction
from ..._core.sample import Sample
from ..._diagnostics.arguments import require_positive
from ..._diagnostics.check import Assumption, Checks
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


IMPOSED_RETURNS = Assumption(
    "imposed-returns",
    "Imposed returns",
    "returns to scale are as imposed",
    key=("imposed_returns",),
    explains=True,
).declared()


def returns_checks(
    family: Options,
    solve: Callable[[Options, Sample], Solution],
    sample: Sample,
    restriction: Restriction,
    restricted: Estimate,
) -> Checks:
    """Wald's test of the restriction, on a fit without it."""
    if not restriction.binds:
        return ()
    try:
        unrestricted = solve(replace(family, returns_to_scale=None), sample).estimate().params
    except (DataError, np.linalg.LinAlgError):  # the restriction is what identifies the model
        return ()
    gaps = restriction.gaps()
    gaps_cov = covariance(unrestricted.influence @ gaps.matrix.T)
    test = wald("the imposed returns to scale", gaps(unrestricted.values), gaps_cov)
    inputs = np.flatnonzero(sample.names.real_inputs)
    check = IMPOSED_RETURNS.tested(
        test,
        "The data reject the imposed returns to scale ({test}): without the restriction they "
        "are {total:.2f} at the mean inputs. Compare with {lifted}.",
        total=unrestricted.values[inputs].sum(),
        lifted=family._call(returns_to_scale=None),
    )
    moves = abs(unrestricted.values - restricted.params.values)
    return (check.moving(moves[inputs].max()),)
