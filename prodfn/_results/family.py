"""What a family declares, and what it hands back."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Protocol

from .._core.arrays import Array, Ints, Mask
from .._core.motion import LawOfMotion
from .._core.sample import Needs, Sample
from .._families.proxy.neighbors import Neighbor, Situation

SEE_ALTERNATIVES = "Compare the fits under neighboring assumptions in .alternatives()."


class Model(Protocol):
    """A fitted model as a function of any sample. Each method gives NaN where it is undefined.

    It goes into saved files, so it is a frozen dataclass of arrays, numbers, text, tuples and
    other such dataclasses. A model with markups of its own adds `markups(sample)`, and
    `log_revenue(sample)` if a row's own revenue may not be in the sample. One that fits its
    categorical effects on subsets of the rows lists them in `effect_rows(sample)`, so that saving
    can withhold an effect that rests on one firm.
    """

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of productivity on offer. "net" and "total" are always among them."""

    def productivity(self, sample: Sample, kind: str) -> Array: ...

    def predict(self, sample: Sample) -> Array: ...

    def elasticities(self, sample: Sample) -> Array: ...

    def forecast(self, sample: Sample, motion: Array, horizon: int) -> Array:
        """`motion` holds the law of motion's terms as they will stand next period."""


@dataclass(frozen=True)
class Block:
    """Named estimates and each cluster's influence on them."""

    names: tuple[str, ...]
    values: Array  # (p,)
    influence: Array  # (G, p)


@dataclass(frozen=True)
class Motion:
    coefficients: Block
    law: LawOfMotion | None  # None where productivity is a vector
    rows: int  # those that have a lag


@dataclass(frozen=True)
class Estimate:
    params: Block
    model: Model
    motion: Motion | None
    start: Any = None  # what a bootstrap draw needs to follow this solution
    raw_params: Array | None = None  # where they differ from params
    converged: bool = True
    instruments: tuple[str, ...] = ()
    diagnostics: dict[str, Any] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    explained: bool = False  # whether the first doubt would account for implausible estimates
    roots: tuple[dict[str, Any], ...] | None = None
    mean_elasticities: bool = True  # whether params start with these, one for each input
    facts: tuple[tuple[str, str], ...] = ()  # further lines of the summary, as (label, text)
    working: Any = None  # what later analyses need beyond the sample; it is never saved


class Solution(Protocol):
    """Point estimates. The rest costs more, and a bootstrap draw does without it.

    A solution may add `batched()`, which returns a `bootstrap.Batched` or None.
    """

    def point(self) -> tuple[Array, dict[str, float]]:
        """The parameters, and the law of motion's coefficients by name."""

    def estimate(self) -> Estimate: ...


@dataclass(frozen=True)
class Family:
    """An estimator with its options."""

    _name: ClassVar[str]
    _title: ClassVar[str]
    _needs: ClassVar[Needs]
    # What a doubt ends in when it has no better remedy.
    _remedy: ClassVar[str] = "Compare with another family in prodfn.table."

    @property
    def _imposed_returns(self) -> float | None:
        return None

    def _label(self) -> str:
        """As a summary shows it: every option that has a value."""
        ordered = sorted(fields(self), key=lambda each: bool(each.kw_only))
        own = ((each.name, getattr(self, each.name)) for each in ordered)
        options = ", ".join(f"{name}={value!r}" for name, value in own if value is not None)
        return f"{type(self).__name__}({options})"

    def _takes(self, option: str) -> bool:
        return any(each.name == option for each in fields(self))

    def _call(self, **changes: object) -> str:
        """The code for this family with these options changed and the user's others kept."""
        defaults = {each.name: each.default for each in fields(self)}
        own = changes | {name: getattr(self, name) for name in defaults if name not in changes}
        options = ", ".join(f"{k}={_code(x)}" for k, x in own.items() if x != defaults[k])
        return f"{type(self).__name__}({options})"

    def _requirements(self) -> Needs:
        """`_needs`, as this instance's options change them."""
        return self._needs

    def _neighbors(self, at: Situation) -> Iterator[Neighbor]:
        """The specifications that `alternatives()` tries."""
        return iter(())

    def _screen(self, sample: Sample) -> dict[str, Mask]:
        """Complete rows that the family cannot use all the same, by reason."""
        return {}


def _code(value: object) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | dict) else repr(value)


@dataclass(frozen=True)
class PointFamily(Family, ABC):
    """A family that has a point estimate."""

    @abstractmethod
    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        """Given an earlier estimate's `start`, follow that solution or raise DataError."""

    def _strata(self, sample: Sample) -> Ints | None:
        """For each cluster, a group within which the bootstrap draws. None for one group."""
        return None
