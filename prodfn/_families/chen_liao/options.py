"""The options of chen_liao."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from ..._core.arrays import Mask
from ..._core.records import record
from ..._core.sample import Needs, Sample
from ..._errors import FormulaError, require_choice, require_whole
from ..._results.family import Family
from .groups import too_small

_INPUTS = "log(L) + log(M) | log(K) | log(EL) + log(EM)"


@record("family chen_liao")
@dataclass(frozen=True)
class ChenLiao(Family):
    """Chen and Liao (2022): each product's technology, with the firm's input allocation inferred.

    Parameters
    ----------
    technology
        "cobb-douglas" or "ces".
    common
        What all products share: any of "technology" (its substitution too), "substitution" and
        "demand", the elasticity.
    pool_sets
        Whether a product has one technology whatever else the firm makes.
    output
        "quantity", or "revenue" if product revenue is the whole left side.
    min_obs
        The fewest firm-years with a lag that a product set needs, or a product if sets are pooled.
        The rows of smaller ones are left out and reported.
    """

    technology: str = "cobb-douglas"
    common: tuple[str, ...] = ()
    pool_sets: bool = False
    output: str = "quantity"
    min_obs: int = 50

    _name: ClassVar[str] = "chen_liao"
    _title: ClassVar[str] = "Chen-Liao multi-product"
    _needs: ClassVar[Needs] = Needs(
        f"log(Q) | log(R) ~ {_INPUTS}",
        "spending",
        revenue=True,
        revenue_required=True,
        products=True,
    )

    def __post_init__(self) -> None:
        if self.technology == "translog":
            raise FormulaError(
                "chen_liao cannot use a translog technology: it is not concave everywhere, so an "
                'optimal allocation of inputs need not exist (Section 3.4.2). Use "ces".'
            )
        require_choice("technology", self.technology, ["cobb-douglas", "ces"])
        require_choice("output", self.output, ["quantity", "revenue"])
        require_choice("pool_sets", self.pool_sets, [False, True])
        require_whole("min_obs", self.min_obs, 10)
        given: object = self.common
        words = list(given) if isinstance(given, (tuple, list, set, frozenset)) else [given]
        choices = ["technology", "substitution", "demand"]
        for word in words:
            require_choice("common", word, choices)
        object.__setattr__(self, "common", tuple(word for word in choices if word in words))

    def _requirements(self) -> Needs:
        if self.output == "quantity":
            return self._needs
        example = f"log(R) ~ {_INPUTS}"
        return replace(self._needs, example=example, revenue=False, revenue_required=False)

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        return too_small(sample, self.pool_sets, self.min_obs)
