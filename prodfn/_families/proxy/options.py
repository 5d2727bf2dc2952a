"""Options that several families share."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.restriction import Restriction
from ..._core.sample import Needs, Sample
from ..._errors import DataError, FormulaError, require_positive
from ..._inference.hypothesis import REJECTED, wald
from ..._inference.sandwich import covariance
from ..._results.family import PointFamily

# What op, lp, acf and wooldridge ask for.
PROXY_NEEDS = Needs(
    "log(VA) ~ log(L) | log(K) | log(M)",
    "proxy",
    frozenset({"controls", "motion", "instruments", "first_stage"}),
    optional_proxy=True,
    traits=True,
    responsive="free",
)


def require_exit(value: object) -> None:
    if not isinstance(value, (str, bool, type(None))):
        raise FormulaError(
            f"exit must be a column's name, True or None, not a {type(value).__name__}."
        )


@dataclass(frozen=True)
class Restrictable(PointFamily):
    """A family on which returns to scale can be imposed."""

    returns_to_scale: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.returns_to_scale, bool):
            raise FormulaError("returns_to_scale takes a number: 1.0 for constant returns.")
        require_positive("returns_to_scale", self.returns_to_scale)
        if self.returns_to_scale is not None:
            object.__setattr__(self, "returns_to_scale", float(self.returns_to_scale))

    @property
    def _imposed_returns(self) -> float | None:
        return self.returns_to_scale

    def _test_returns(
        self, sample: Sample, restriction: Restriction
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        """Diagnostics and doubts from Wald's test of the restriction on a fit without it."""
        if not restriction.binds:
            return {}, ()
        try:
            free = replace(self, returns_to_scale=None)._solve(sample).estimate().params
        except (DataError, np.linalg.LinAlgError):  # the restriction is what identifies the model
            return {}, ()
        gaps = restriction.gaps()
        spread = covariance(free.influence @ gaps.matrix.T)
        test = wald("the imposed returns to scale", gaps(free.values), spread)
        if not test.pvalue < REJECTED:
            return {"imposed_returns": test}, ()
        lifted = self._call(returns_to_scale=None)
        total = free.values[: len(sample.names.inputs)] @ sample.names.real_inputs
        return {"imposed_returns": test}, (
            f"The data reject the imposed returns to scale ({test}): without the restriction they "
            f"are {total:.2f} at the mean inputs. Compare with {lifted}.",
        )
